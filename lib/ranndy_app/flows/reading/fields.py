"""From a velocity field in a CF data set to the tracks of particles that are released in it."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ranndy.errors import InputError, abridged
from ranndy.limits import require_memory
from ranndy_app.flows.advection import Region, VelocityField, advect, seed_particles
from ranndy_app.flows.reading.clock import TimeAxis, times_of
from ranndy_app.flows.reading.conventions import (
    is_eastward,
    metres_in,
    position_names,
    seconds_in,
    space_of,
    speed_parts,
    standard_name,
    unit_of,
    valid_values,
    variable_for,
)
from ranndy_app.flows.reading.request import FlowRequest
from ranndy_app.flows.reading.tracks import Tracks
from ranndy_app.flows.search import require_room
from ranndy_app.flows.space import EARTH_RADIUS_KM, Space
from ranndy_app.units import counted

_SAVED_TIMES = 33
_METRES_PER_DEGREE = 1e3 * EARTH_RADIUS_KM * np.pi / 180
_NEAREST_POLE = 0.01  # the least cosine of a latitude
_FASTEST_WIND, _FASTEST_CURRENT = 250, 20  # m/s
_APART, _LEAST_FILL = 10, 9  # a value so many times larger than any other is a fill value
_MOST_EMPTY = 2  # times in a row, across which the field is interpolated
_OR_TRACKS = "or give the tracks that a tool such as Parcels computes."


def _axes(dataset: Any, u: Any, v: Any) -> list[Any]:
    """The variables of time, y and x."""
    if set(u.dims) != set(v.dims):
        raise InputError(
            f"{u.name} and {v.name} lie on staggered grids. Interpolate them to one, {_OR_TRACKS}"
        )
    lines = {n: a for n, a in dataset.variables.items() if a.ndim == 1 and a.dims[0] in u.dims}
    time, positions = variable_for("time", lines), position_names(lines)
    if not positions or lines[positions[0]].dims == lines[positions[1]].dims:
        raise InputError(
            f"{u.name} has no axes of longitude and latitude, or of x and y: its grid may be "
            f"curvilinear. Regrid it, {_OR_TRACKS}"
        )
    if time is None or dataset[time].size < 2:
        raise InputError(
            f"{u.name} is given at one time only. Give the field at two or more, which for a "
            "steady flow are copies."
        )
    axes = [dataset[name] for name in (time, *positions[::-1])]
    used = [axis.dims[0] for axis in axes]
    if others := [str(dim) for dim in u.dims if dim not in used and u.sizes[dim] > 1]:
        raise InputError(
            f"{u.name} also varies along {abridged(others)}. Choose one level and save it, as with "
            f"xarray's isel({others[0]}=0)."
        )
    return axes


def _nodes(axis: Any, period: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Its rising values and their places. A cut across the seam is joined, and repeats go."""
    values = axis.values.astype(float)
    if not np.isfinite(values).all() or np.ptp(values) == 0:
        raise InputError(f"The axis {axis.name} has missing values, or only one. Mend it.")
    nodes, places = np.unique(np.unwrap(values, period=period) if period else values, True)
    if not period:
        return nodes, places
    once = nodes < nodes[0] + period - np.diff(nodes).min() / 2
    nodes, places = nodes[once], places[once]
    gaps = np.diff(nodes, prepend=nodes[-1] - period)
    first = gaps.argmax() if gaps.max() > 2 * max(gaps[0], np.median(gaps)) else 0
    return np.r_[nodes[first:] - period * bool(first), nodes[:first]], np.roll(places, -first)


def _axis_metres(space: Space) -> float | None:
    is_angle = space.sphere or space.unit == "degree"
    return _METRES_PER_DEGREE if is_angle else metres_in(space.unit or "")


def _conversion(name: Any, unit: str | None, space: Space, clock: TimeAxis) -> float:
    """To the axes' unit, or to degrees of a great circle, per unit of time."""
    if not (unit or space.unit or clock.unit):
        return 1.0
    if not (parts := speed_parts(unit or "")):
        has = f"the unknown unit {unit!r}" if unit else "no unit"
        raise InputError(f"The velocity {name} has {has}. Give one, as in --velocity-unit m/s.")
    if not (seconds := seconds_in(clock.unit or "")):
        has = f"the unknown unit {clock.unit!r}" if clock.unit else "no unit"
        raise InputError(f"The time has {has}. Set its attribute `units`, such as to days.")
    metres = metres_in(parts[0]) or _METRES_PER_DEGREE * space.sphere
    if not metres or not (axis_metres := _axis_metres(space)):
        raise InputError(
            f"The velocity is in {unit}, but x and y have {space.unit or 'no unit'}. Set their "
            "attribute `units` to one that fits, such as m or km."
        )
    return metres / axis_metres * seconds / parts[1]


def _require_possible(part: Any, values: np.ndarray, unit: str | None, on_earth: bool) -> None:
    sizes = np.nan_to_num(np.abs(values))
    fastest, (length, seconds) = sizes.max(), speed_parts(unit or "") or ("", 1)
    limit = _FASTEST_CURRENT if "sea_" in standard_name(part) else _FASTEST_WIND
    is_too_fast = on_earth and fastest * (metres_in(length) or 0) / seconds > limit
    is_fill = fastest > max(_LEAST_FILL, _APART * sizes[sizes < fastest].max(initial=0) or np.inf)
    if is_too_fast or is_fill:
        raise InputError(
            f"{part.name} reaches {fastest:g}{f' {unit}' * bool(unit)}, which is no speed of this "
            "flow. Declare a fill value in `_FillValue` or `valid_range`, or mend the unit."
        )


def _filled_times(times: np.ndarray, velocity: np.ndarray, clock: TimeAxis) -> np.ndarray:
    """Among rising times, the places of those that have any data, each once."""
    filled = np.flatnonzero(np.isfinite(velocity).all(axis=-1).any(axis=(1, 2)))
    for before, after in pairwise(filled):
        if times[before] == times[after]:
            if not np.allclose(velocity[before], velocity[after], atol=0, equal_nan=True):
                raise InputError(
                    f"There are two different fields at {clock.text(times[after])}, as where "
                    "forecasts overlap. Keep one, as with xarray's drop_duplicates."
                )
        elif np.unique(times[before:after]).size > _MOST_EMPTY + 1:
            raise InputError(
                f"The field is empty between {clock.text(times[before])} and "
                f"{clock.text(times[after])}. Fill it in, or choose a --window on one side."
            )
    if len(np.unique(times[filled])) < 2:
        raise InputError("The field has data at fewer than two times. Check the file and --window.")
    return filled[np.unique(times[filled], return_index=True)[1]]


def _on_projection(field: VelocityField, lon_lat: np.ndarray, eastward: bool) -> np.ndarray:
    """The rates of x and y, from speeds over the ground and each node's longitude and latitude."""
    points = Space.earth().embed(lon_lat) * 1e3 / _axis_metres(field.space)
    along_y, along_x = np.gradient(points, field.y, field.x, axis=(0, 1))
    if not eastward:
        return field.velocity / np.linalg.norm(np.stack([along_x, along_y], axis=-1), axis=-2)
    lon = np.radians(lon_lat[..., 0])
    east = np.stack([-np.sin(lon), np.cos(lon), 0 * lon], axis=-1)
    north = np.cross(points / np.linalg.norm(points, axis=-1, keepdims=True), east)
    jacobian = np.stack([east, north], axis=-2) @ np.stack([along_x, along_y], axis=-1)
    return np.einsum("yxij,tyxj->tyxi", np.linalg.inv(jacobian), field.velocity)


def _space(u: Any, rows: Any, columns: Any, lon_lat: list[Any], sphere: bool) -> Space:
    """A rotated pole's degrees count as a plane."""
    is_rotated = standard_name(columns) == "grid_longitude"
    sphere = sphere or variable_for("lon", {columns.name: columns.variable}) is not None
    space = space_of(["x", "y"], [unit_of(columns), unit_of(rows)], sphere)
    if lon_lat and not space.unit:
        raise InputError(f"The grid of {u.name} is curvilinear. Regrid it, {_OR_TRACKS}")
    is_projected = "projection" in standard_name(columns) or "grid_mapping" in u.attrs | u.encoding
    if not lon_lat and (is_rotated or (is_projected and not space.sphere and is_eastward(u))):
        raise InputError(
            f"{u.name} lies on a projected grid, and nothing says where east is on it. Add each "
            "node's longitude and latitude to the file."
        )
    return Space(("x", "y"), (None, None), unit="degree") if is_rotated else space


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
) -> tuple[VelocityField, TimeAxis, int]:
    """The part of the field that covers the window, its clock, and how many times are left out."""
    u, v = (dataset[name] for name in names)
    time, rows, columns = axes = _axes(dataset, u, v)
    dims = [axis.dims[0] for axis in axes]
    maps = {n: a for n, a in dataset.variables.items() if set(a.dims) == set(dims[1:])}
    lon_lat = [maps[name] for name in position_names(maps, [("lon", "lat")])]
    space = request.with_periods(_space(u, rows, columns, lon_lat, request.sphere))
    if space.periods[1]:
        raise InputError("Only the first axis of a field can be periodic. Give tracks instead.")
    (y, at_y), (x, at_x) = _nodes(rows, None), _nodes(columns, space.periods[0])
    times, clock = times_of(time)
    start, end = clock.window(request.window, times)
    known = np.unique(times[~np.isnan(times)])
    first = known[known <= start][-1 - _MOST_EMPTY :][0]
    last = known[known >= end][: 1 + _MOST_EMPTY][-1]
    needed = np.flatnonzero((times >= first) & (times <= last))
    order, shape = times[needed].argsort(), (len(needed), len(y), len(x), 2)
    remedy = "Choose a shorter window, or cut the field down to a wide margin around the region."
    require_memory(24 * np.prod(shape, dtype=float), "This velocity field", remedy)
    times, velocity = times[needed[order]], np.empty(shape, dtype=np.float32)
    for index, part in enumerate((u, v)):
        unit, cut = request.velocity_unit or unit_of(part), part.isel({dims[0]: needed})
        factor = _conversion(part.name, unit, space, clock)
        values = valid_values(cut.squeeze().transpose(*dims))[np.ix_(order, at_y, at_x)]
        _require_possible(part, values, unit, space.sphere or bool(lon_lat))
        velocity[..., index] = values * factor
        if space.sphere and part is u and "degree" not in (speed_parts(unit or "") or ()):
            velocity[..., 0] /= np.maximum(np.cos(np.radians(y)), _NEAREST_POLE)[:, None]
    filled = _filled_times(times, velocity, clock)
    field = VelocityField(x, y, times[filled], velocity[filled], space)
    if lon_lat and not space.sphere:
        places = [valid_values(own.transpose(*dims[1:]))[np.ix_(at_y, at_x)] for own in lon_lat]
        field = replace(field, velocity=_on_projection(field, np.dstack(places), is_eastward(u)))
    return field, clock, len(times) - len(filled)


def tracks_from_field(dataset: Any, names: list[Any], request: FlowRequest) -> Tracks:
    require_room(request.n_particles)
    field, clock, n_left_out = read_field(dataset, names, request)
    field, region = _placed(field, request.box(field.space))
    starts = seed_particles(field, region, request.n_particles, np.random.default_rng(request.seed))
    times = np.linspace(*clock.window(request.window, field.times), _SAVED_TIMES)
    positions, notes = advect(field, starts, times), []
    if n_left_out:
        notes.append(f"Left out as empty or repeated: the field at {counted(n_left_out, 'time')}.")
    if lost := np.isnan(positions[:, -1, 0]).mean():
        notes.append(
            f"{max(lost, 0.001):.1%} of the particles met land, a gap in the data or the edge of "
            "the grid, and count only until then."
        )
    used = [*names, *(axis.name for axis in _axes(dataset, *(dataset[name] for name in names)))]
    return Tracks(positions, times, field.space, clock, None, tuple(notes), tuple(used))
