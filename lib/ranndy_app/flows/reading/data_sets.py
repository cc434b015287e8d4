"""From a CF data set: tracks, rectangular or ragged, or the names of its velocity field."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ranndy.errors import InputError, abridged
from ranndy.limits import require_memory
from ranndy_app.flows.reading.clock import times_of
from ranndy_app.flows.reading.conventions import (
    position_names,
    space_of,
    unit_of,
    valid_values,
    variable_for,
    velocity_pairs,
)
from ranndy_app.flows.reading.tracks import Tracks, from_rows, mask_invalid
from ranndy_app.reading.cf_names import matching


def velocity_names(dataset: Any, chosen: Sequence[str] | None) -> list[Any]:
    """None for tracks, even if they carry their velocities."""
    positions = position_names(dataset.variables)
    pairs = [
        pair
        for pair in ([chosen] if chosen else velocity_pairs(dataset.data_vars))
        if len(pair) == 2 and set(pair) <= set(dataset.data_vars)
        if not (positions and dataset[positions[0]].dims == dataset[pair[0]].dims)
    ]
    if len(pairs) > 1:
        options = " or ".join(f"--variables {u},{v}" for u, v in pairs)
        raise InputError(f"The data set holds {len(pairs)} velocities. Choose with {options}.")
    return list(pairs[0]) if pairs else []


def _names(dataset: Any, chosen: Sequence[str] | None) -> list[Any]:
    """Of the time and each axis."""
    depth = variable_for("z", dataset.variables)
    names = [variable_for("time", dataset.variables), *position_names(dataset.variables)]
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


def tracks_from_dataset(dataset: Any, chosen: Sequence[str] | None, sphere: bool) -> Tracks:
    time, *axes = (dataset[name] for name in _names(dataset, chosen))
    dims, notes = axes[0].dims, []
    if axes[1].dims != dims or len(dims) not in (1, 2) or not set(time.dims) <= set(dims):
        raise InputError(
            f"{axes[0].name} and {axes[1].name} are no tracks, and no velocities were found among "
            f"{abridged(list(map(str, dataset.data_vars)), 12)}. Name them, as in --variables u,v."
        )
    require_memory(4 * sum(axis.nbytes for axis in axes), "These tracks", "Give fewer particles.")
    mesh = str(dataset.attrs.get("parcels_grid_mesh", dataset.attrs.get("parcels_mesh"))).lower()
    flat = mesh.startswith("flat")  # Parcels labels its lengths as degrees all the same
    named_so = position_names(dataset.variables, [("lon", "lat")]) == [a.name for a in axes[:2]]
    sphere = not flat and (sphere or named_so or mesh.startswith("spherical"))
    space = space_of(["x", "y"], [None if flat else unit_of(a) for a in axes[:2]], sphere)
    if len(axes) == 3 and (axes[2].dims != dims or not axes[2].max() > axes[2].min()):
        axes.pop()
    if len(axes) == 3 and space.sphere:
        notes.append(f"{axes.pop().name} varies, but only horizontal positions are used.")
    elif len(axes) == 3:
        units = [None if flat else unit_of(axis) for axis in axes]
        space = space_of([str(axis.name) for axis in axes], units, False)
    if len(dims) == 2:
        first = ([dim for dim in dims if dim not in time.dims] or matching("id", dims) or dims)[0]
        axes = [axis.transpose(first, ...) for axis in axes]
        time = time.transpose(first, ..., missing_dims="ignore")
    points = np.stack([valid_values(axis) for axis in axes], axis=-1)
    times, clock = times_of(time)
    steps, used = np.diff(times), tuple(own.name for own in (time, *axes))
    if len(dims) == 1:
        owners, ids = _ragged(dataset, dims[0])
        known = (owners >= 0) & (owners < len(ids))
        tracks = from_rows(owners, ids, np.where(known, times, np.nan), points, space, clock)
    elif times.ndim == 1 and (steps > 0).all():
        tracks = Tracks(
            points, times, space, clock, _ids(dataset, first), mask_invalid(points, space)
        )
    else:
        owners = np.repeat(np.arange(len(points)), points.shape[1])
        times, rows = np.broadcast_to(times, points.shape[:2]).ravel(), np.concatenate(points)
        tracks = from_rows(owners, _ids(dataset, first), times, rows, space, clock)
    if (steps < 0).sum() > 2 * (steps > 0).sum():  # a run backward in time was seeded at its end
        tracks = replace(tracks, positions=tracks.positions[:, ::-1], times=tracks.times[::-1])
    return replace(tracks, notes=(*notes, *tracks.notes), variables=used)
