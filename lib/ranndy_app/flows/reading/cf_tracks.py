"""Tracks from a data set of CF's trajectories: rectangular, as Parcels writes them, or ragged."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ranndy.errors import InputError, abridged
from ranndy.limits import require_memory
from ranndy_app.flows.reading.clock import Clock, read_times
from ranndy_app.flows.reading.conventions import space_of, unit_of, variable_for
from ranndy_app.flows.reading.tracks import Tracks, from_rows, mask_invalid
from ranndy_app.reading.cf_names import matching


def times_of(variable: Any) -> tuple[np.ndarray, Clock]:
    calendar = str(variable.attrs.get("calendar", "standard")).lower()
    return read_times(variable.values, unit_of(variable), calendar)


def position_names(dataset: Any) -> list[Any]:
    """Longitude and latitude, or else x and y, or none."""
    pairs = (("lon", "lat"), ("x", "y"))
    found = ([variable_for(role, dataset.variables) for role in pair] for pair in pairs)
    return next((names for names in found if None not in names), [])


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
    own = {name: own for name, own in dataset.variables.items() if own.dims == (dimension,)}
    marked = [name for name in own if own[name].attrs.get("cf_role") == "trajectory_id"]
    names = marked or matching("id", own)
    return own[names[0]].values if names else np.arange(dataset.sizes[dimension])


def _ragged(dataset: Any, rows: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each row's particle, and the particles' ids."""
    for name, own in dataset.variables.items():
        if own.attrs.get("sample_dimension") == rows or str(name).lower() in (
            "rowsize",
            "row_size",
        ):
            sizes = np.nan_to_num(own.values).astype(int)
            if sizes.sum() != dataset.sizes[rows] or (sizes < 0).any():
                raise InputError(f"{name} does not add up to the rows of {rows}. Mend the file.")
            return np.repeat(np.arange(len(sizes)), sizes), _ids(dataset, own.dims[0])
        if own.attrs.get("instance_dimension") in dataset.sizes:
            ids = _ids(dataset, own.attrs["instance_dimension"])
            return np.nan_to_num(own.values, nan=-1).astype(int), ids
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
