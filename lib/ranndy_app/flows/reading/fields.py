"""A gridded velocity field from a data set, and the tracks of particles released in it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ranndy.errors import InputError, abridged
from ranndy.limits import require_memory
from ranndy_app.flows.advection import Region, VelocityField, advect, seed_particles
from ranndy_app.flows.reading.cf_tracks import position_names, times_of
from ranndy_app.flows.reading.clock import Clock
from ranndy_app.flows.reading.conventions import (
    metres_in,
    seconds_in,
    space_of,
    speed_parts,
    unit_of,
    variable_for,
)
from ranndy_app.flows.reading.request import FlowRequest
from ranndy_app.flows.reading.tracks import Tracks
from ranndy_app.flows.space import EARTH_RADIUS_KM, Space
from ranndy_app.reading.cf_names import matching

_SAVED_TIMES = 33
_HUGE = 1e19  # an unmarked fill value
_METRES_PER_DEGREE = 1e3 * EARTH_RADIUS_KM * np.pi / 180
_NEAREST_POLE = 0.01  # the least cosine of a latitude


def velocity_names(dataset: Any, chosen: Sequence[str] | None) -> list[Any]:
    """None for tracks, even if they carry their velocities."""
    names = list(chosen or (variable_for(role, dataset.data_vars) for role in "uv"))
    if len(names) != 2 or not all(name in dataset.data_vars for name in names):
        return []
    positions = position_names(dataset)
    along_tracks = positions and dataset[positions[0]].dims == dataset[names[0]].dims
    return [] if along_tracks else names


def _axes(dataset: Any, u: Any, v: Any) -> tuple[Any, Any, Any]:
    """The variables of time, y and x."""
    if u.dims != v.dims:
        raise InputError(
            f"{u.name} and {v.name} lie on staggered grids. Interpolate them to one grid, or give "
            "the tracks that a tool such as Parcels computes."
        )
    lines = {
        n: own for n, own in dataset.variables.items() if own.ndim == 1 and own.dims[0] in u.dims
    }
    time, positions = variable_for("time", lines), position_names(dataset[list(lines)])
    if not positions or lines[positions[0]].dims == lines[positions[1]].dims:
        raise InputError(
            f"{u.name} has no axes of longitude and latitude, or of x and y: its grid may be "
            "curvilinear. Regrid it, or give the tracks that a tool such as Parcels computes."
        )
    if time is None or dataset[time].size < 2:
        raise InputError(
            f"{u.name} is given at one time only. Give the field at two or more, which for a "
            "steady flow are copies."
        )
    axes = dataset[time], dataset[positions[1]], dataset[positions[0]]
    used = [axis.dims[0] for axis in axes]
    if others := [str(dim) for dim in u.dims if dim not in used and u.sizes[dim] > 1]:
        raise InputError(
            f"{u.name} also varies along {abridged(others)}. Choose one level and save it, as with "
            f"xarray's isel({others[0]}=0)."
        )
    return axes


def _rising(name: Any, values: np.ndarray) -> slice:
    steps = np.diff(values)
    if len(values) < 2 or not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(f"The axis {name} neither rises nor falls throughout. Sort it.")
    return slice(None, None, 1 if steps[0] > 0 else -1)


def _per_axis_unit(
    name: Any, unit: str | None, space: Space, clock: Clock, y: np.ndarray
) -> np.ndarray:
    """(y, 1, 2): what turns the velocities into the axes' units per unit of time."""
    if not (unit or space.unit or clock.unit):
        return np.ones((1, 1, 2))
    if not (parts := speed_parts(unit or "")):
        has = f"the unknown unit {unit!r}" if unit else "no unit"
        raise InputError(f"The velocity {name} has {has}. Give one, as in --velocity-unit m/s.")
    if not (seconds := seconds_in(clock.unit or "")):
        has = f"the unknown unit {clock.unit!r}" if clock.unit else "no unit"
        raise InputError(f"The time has {has}. Set its attribute `units`, such as to days.")
    metres, factor = metres_in(parts[0]), seconds / parts[1] * np.ones((len(y), 1, 2))
    if space.sphere and metres:
        factor[:, 0, 0] /= np.maximum(np.cos(np.radians(y)), _NEAREST_POLE)
        return factor * metres / _METRES_PER_DEGREE
    if space.sphere:
        return factor
    if not metres or not (axis_metres := metres_in(space.unit or "")):
        raise InputError(
            f"The velocity is in {unit}, but x and y have {space.unit or 'no unit'}. Set their "
            "attribute `units` to one that fits, such as m or km."
        )
    return factor * metres / axis_metres


def _placed(field: VelocityField, region: Region | None) -> tuple[VelocityField, Region]:
    """The field with its longitudes counted as the region's are, and the region."""
    x, y = field.x, field.y
    if region is None:
        return field, (x[0], x[0] + field.period if field.period else x[-1], y[0], y[-1])
    west, east, south, north = region
    turns = 360 * np.round((west + east - x[0] - x[-1]) / 720) if field.space.sphere else 0
    slack = np.diff(x).max() / 2, np.diff(y).max() / 2  # axes often name the middles of cells
    beside = west < x[0] + turns - slack[0] or east > x[-1] + turns + slack[0]
    if (beside and not field.period) or south < y[0] - slack[1] or north > y[-1] + slack[1]:
        across, up = field.space.names
        raise InputError(
            f"The region reaches outside the field, which covers {across} {x[0]:g} to {x[-1]:g} "
            f"and {up} {y[0]:g} to {y[-1]:g}. Give west, east, south and north within that."
        )
    return replace(field, x=x + turns), region


def read_field(
    dataset: Any, names: list[Any], request: FlowRequest
) -> tuple[VelocityField, Clock, tuple[float, float]]:
    """The part of the field that covers the window, its clock, and the window."""
    u, v = (dataset[name] for name in names)
    time, rows, columns = axes = _axes(dataset, u, v)
    geographic = bool(matching("lon", [columns.name, columns.attrs.get("standard_name")]))
    space = space_of(["x", "y"], [unit_of(columns), unit_of(rows)], request.sphere or geographic)
    space = request.with_periods(space)
    if space.periods[1]:
        raise InputError("Only the first axis of a field can be periodic. Give tracks instead.")
    (times, clock), y, x = times_of(time), rows.values.astype(float), columns.values.astype(float)
    x = np.unwrap(x, period=360) if space.sphere else x
    order = [_rising(a.name, values) for a, values in zip(axes, (times, y, x), strict=True)]
    times, y, x = times[order[0]], y[order[1]], x[order[2]]
    if space.periods[0] and np.isclose(x[-1] - x[0], space.periods[0]):  # the seam is there twice
        x = x[:-1]
    start, end = clock.window(request.window, times)
    needed = slice(times.searchsorted(start, side="right") - 1, times.searchsorted(end) + 1)
    shape = (len(times[needed]), len(y), len(x), 2)
    remedy = "Choose a shorter window, or cut the field down to a wide margin around the region."
    require_memory(16 * np.prod(shape, dtype=float), "This velocity field", remedy)
    dims, velocity = [axis.dims[0] for axis in axes], np.empty(shape, dtype=np.float32)
    for index, part in enumerate((u, v)):
        unit = request.velocity_unit or unit_of(part)
        factor = _per_axis_unit(part.name, unit, space, clock, y)[..., index]
        own = part.isel(dict(zip(dims, order, strict=True))).isel({dims[0]: needed})
        values = own.squeeze().transpose(*dims).values[..., : len(x)]
        velocity[..., index] = np.where(np.abs(values) < _HUGE, values, np.nan) * factor
    return VelocityField(x, y, times[needed], velocity, space), clock, (start, end)


def tracks_from_field(dataset: Any, names: list[Any], request: FlowRequest) -> Tracks:
    field, clock, window = read_field(dataset, names, request)
    field, region = _placed(field, request.box(field.space))
    starts = seed_particles(field, region, request.n_particles, np.random.default_rng(request.seed))
    times = np.linspace(*window, _SAVED_TIMES)
    positions = advect(field, starts, times)
    notes: tuple[str, ...] = ()
    if lost := np.isnan(positions[:, -1, 0]).mean():
        notes = (
            f"{max(lost, 0.001):.1%} of the particles met land, a gap in the data or the edge of "
            "the grid, and count only until then.",
        )
    return Tracks(positions, times, field.space, clock, notes=notes)
