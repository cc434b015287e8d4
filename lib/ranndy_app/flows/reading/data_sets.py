"""From a CF data set: tracks, rectangular or ragged, or those of particles in a velocity field."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ranndy.errors import InputError, abridged
from ranndy.limits import require_memory
from ranndy_app.flows.advection import Region, VelocityField, advect, seed_particles
from ranndy_app.flows.reading.clock import TimeAxis, read_times
from ranndy_app.flows.reading.conventions import (
    metres_in,
    seconds_in,
    space_of,
    speed_parts,
    unit_of,
    variable_for,
)
from ranndy_app.flows.reading.request import FlowRequest
from ranndy_app.flows.reading.tracks import Tracks, from_rows, mask_invalid
from ranndy_app.flows.search import require_room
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
        n: array
        for n, array in dataset.variables.items()
        if array.ndim == 1 and array.dims[0] in u.dims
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
    name: Any, unit: str | None, space: Space, clock: TimeAxis, y: np.ndarray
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
) -> tuple[VelocityField, TimeAxis, tuple[float, float]]:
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
        cut = part.isel(dict(zip(dims, order, strict=True))).isel({dims[0]: needed})
        values = cut.squeeze().transpose(*dims).values[..., : len(x)]
        velocity[..., index] = np.where(np.abs(values) < _HUGE, values, np.nan) * factor
    return VelocityField(x, y, times[needed], velocity, space), clock, (start, end)


def tracks_from_field(dataset: Any, names: list[Any], request: FlowRequest) -> Tracks:
    require_room(request.n_particles)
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


def times_of(variable: Any) -> tuple[np.ndarray, TimeAxis]:
    calendar = str(variable.attrs.get("calendar", "standard")).lower()
    return read_times(variable.values, unit_of(variable), calendar)


def position_names(dataset: Any) -> list[Any]:
    """Longitude and latitude, or else x and y, or none."""
    pairs = (("lon", "lat"), ("x", "y"))
    named = ([variable_for(role, dataset.variables) for role in pair] for pair in pairs)
    return next((names for names in named if None not in names), [])


def _names(dataset: Any, chosen: Sequence[str] | None) -> list[Any]:
    """Of the time and each axis."""
    depth = variable_for("z", dataset.variables)
    names = [variable_for("time", dataset.variables), *position_names(dataset)]
    names = list(chosen or names + [depth] * (depth is not None and len(names) == 3))
    if len(names) not in (3, 4) or not all(name in dataset.variables for name in names):
        raise InputError(
            f"The data set holds {abridged(list(map(str, dataset.variables)), 12) or 'nothing'}, "
            "among which are no tracks and no velocity field. Name them, as in --variables "
            "time,lon,lat for tracks or --variables u,v for a field."
        )
    return names


def _ids(dataset: Any, dimension: Any) -> np.ndarray:
    along = {name: array for name, array in dataset.variables.items() if array.dims == (dimension,)}
    marked = [name for name in along if along[name].attrs.get("cf_role") == "trajectory_id"]
    names = marked or matching("id", along)
    return along[names[0]].values if names else np.arange(dataset.sizes[dimension])


def _ragged(dataset: Any, rows: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each row's particle, and the particles' ids."""
    for name, variable in dataset.variables.items():
        named_so = str(name).lower() in ("rowsize", "row_size")
        if named_so or variable.attrs.get("sample_dimension") == rows:
            sizes = np.nan_to_num(variable.values).astype(int)
            if sizes.sum() != dataset.sizes[rows] or (sizes < 0).any():
                raise InputError(f"{name} does not add up to the rows of {rows}. Mend the file.")
            return np.repeat(np.arange(len(sizes)), sizes), _ids(dataset, variable.dims[0])
        if variable.attrs.get("instance_dimension") in dataset.sizes:
            ids = _ids(dataset, variable.attrs["instance_dimension"])
            return np.nan_to_num(variable.values, nan=-1).astype(int), ids
    ids, owners = np.unique(_ids(dataset, rows), return_inverse=True)
    if len(ids) == len(owners):
        ids, owners = ids[:1], np.zeros_like(owners)
    return owners, ids


def _particle_dimension(dataset: Any, time: Any, dims: tuple[Any, ...]) -> Any:
    others = [dim for dim in dims if dim not in time.dims]
    return (others or matching("id", dims) or dims)[0]


def _values(variable: Any) -> np.ndarray:
    """With NaN outside the valid range, which xarray leaves alone."""
    values, attrs = variable.values, variable.attrs
    low, high = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    values = values.astype(np.result_type(values.dtype, np.float32))
    if not {"scale_factor", "add_offset"} & set(variable.encoding):  # else the range is packed
        values[values < (-np.inf if low is None else float(low))] = np.nan
        values[values > (np.inf if high is None else float(high))] = np.nan
    return values


def tracks_from_dataset(dataset: Any, chosen: Sequence[str] | None, sphere: bool) -> Tracks:
    time, *axes = (dataset[name] for name in _names(dataset, chosen))
    dims, notes = axes[0].dims, []
    if axes[1].dims != dims or len(dims) not in (1, 2) or not set(time.dims) <= set(dims):
        raise InputError(
            f"{axes[0].name} and {axes[1].name} are no tracks, and no velocities were found among "
            f"{abridged(list(map(str, dataset.data_vars)), 12)}. Name them, as in --variables u,v."
        )
    require_memory(4 * sum(axis.nbytes for axis in axes), "These tracks", "Give fewer particles.")
    sphere = sphere or [axis.name for axis in axes[:2]] == [
        variable_for(role, dataset.variables) for role in ("lon", "lat")
    ]
    flat = dataset.attrs.get("parcels_mesh") == "flat"  # its lengths are labelled as degrees
    space = space_of(
        ["x", "y"], [None if flat else unit_of(a) for a in axes[:2]], sphere and not flat
    )
    if len(axes) == 3 and (axes[2].dims != dims or not axes[2].max() > axes[2].min()):
        axes.pop()
    if len(axes) == 3 and space.sphere:
        notes.append(f"{axes.pop().name} varies, but only horizontal positions are used.")
    elif len(axes) == 3:
        units = [None if flat else unit_of(axis) for axis in axes]
        space = space_of([str(axis.name) for axis in axes], units, False)
    if len(dims) == 2:
        first = _particle_dimension(dataset, time, dims)
        axes = [axis.transpose(first, ...) for axis in axes]
        time = time.transpose(first, ..., missing_dims="ignore")
    points, (times, clock) = np.stack([_values(axis) for axis in axes], axis=-1), times_of(time)
    if len(dims) == 1:
        owners, ids = _ragged(dataset, dims[0])
        known = (owners >= 0) & (owners < len(ids))
        tracks = from_rows(owners, ids, np.where(known, times, np.nan), points, space, clock)
        return replace(tracks, notes=(*notes, *tracks.notes))
    ids, steps = _ids(dataset, first), np.diff(times)
    if times.ndim == 1 and ((steps > 0).all() or (steps < 0).all()):
        return Tracks(points, times, space, clock, ids, (*notes, *mask_invalid(points, space)))
    owners = np.repeat(np.arange(len(ids)), points.shape[1])
    times = np.broadcast_to(times, points.shape[:2]).ravel()
    tracks = from_rows(owners, ids, times, points.reshape(len(times), -1), space, clock)
    if (steps < 0).sum() > (steps > 0).sum():  # a run backward in time was seeded at its end
        tracks = replace(tracks, positions=tracks.positions[:, ::-1], times=tracks.times[::-1])
    return replace(tracks, notes=(*notes, *tracks.notes))
