"""From any input of a flow to its tracks within the region and the window."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray

from ranndy.errors import InputError
from ranndy_app.flows.neighbours import seen
from ranndy_app.flows.reading.data_sets import tracks_from_dataset, velocity_names
from ranndy_app.flows.reading.fields import tracks_from_field
from ranndy_app.flows.reading.request import FlowRequest
from ranndy_app.flows.reading.table_tracks import tracks_from_frame, tracks_from_text
from ranndy_app.flows.reading.tracks import Tracks, mask_invalid
from ranndy_app.flows.space import Space
from ranndy_app.reading.text import first_bytes
from ranndy_app.units import counted

_ZARR_FILES = (".zgroup", ".zmetadata", "zarr.json")
_ENGINES = {b"CDF": "netCDF4", b"\x89HDF": "netCDF4", b"PAR1": "pyarrow"}
_ROUNDING = 1e-9  # of the window


def _parquet(path: str) -> Any:
    """A data set if its columns have attributes, as those of Parcels do. Otherwise a table."""
    from pyarrow import parquet

    def attributes(part: Any) -> dict[str, str]:
        return {key.decode(): text.decode() for key, text in (part.metadata or {}).items()}

    table = parquet.read_table(path)
    if not any("units" in attributes(field) for field in table.schema):
        return table.to_pandas()
    columns = {f.name: ("row", table[f.name].to_numpy(), attributes(f)) for f in table.schema}
    return xarray.Dataset(columns, attrs=attributes(table.schema))


@contextmanager
def _opened(path: str, engine: str) -> Iterator[Any]:
    if not find_spec(engine):
        raise InputError(f"Reading {path} needs {engine}. Run: pip install {engine}")
    try:
        if engine == "pyarrow":
            yield _parquet(path)
            return
        with warnings.catch_warnings(action="ignore"):  # that a zarr store is not consolidated
            dataset = xarray.open_dataset(
                path, engine=engine.lower(), decode_times=False, decode_timedelta=False
            )
        with dataset:
            yield dataset
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        reason = " ".join(str(error).split())
        raise InputError(f"{path} cannot be read ({reason}). Check that it is whole.") from error


def _from_array(array: Any, sphere: bool) -> Tracks:
    try:
        values = np.ma.asarray(array)
        kind = np.float32 if values.dtype == np.float32 else float
        positions = np.asarray(np.ma.filled(values.astype(kind, casting="same_kind"), np.nan))
    except (TypeError, ValueError):
        raise InputError(
            "The particles are no array of real numbers. Give (particles, times, axes), with NaN "
            "where a track is shorter than the others."
        ) from None
    if positions.ndim != 3 or positions.shape[2] not in ((2,) if sphere else (2, 3)):
        raise InputError(
            f"The array has the shape {positions.shape}. Give (particles, times, axes), with two "
            "or three axes, or with longitude and latitude on a sphere."
        )
    n_axes = positions.shape[2]
    space = Space.earth() if sphere else Space(tuple("xyz"[:n_axes]), (None,) * n_axes)
    times = np.arange(positions.shape[1], dtype=float)
    return Tracks(positions, times, space, notes=mask_invalid(positions, space))


def _from_file(path: str, request: FlowRequest) -> Tracks:
    if not Path(path).exists():
        raise InputError(f"{path} does not exist. Check the path.")
    folder = Path(path).is_dir()
    if folder and not any(Path(path, name).exists() for name in _ZARR_FILES):
        raise InputError(f"{path} is a folder, but no zarr store. Give one file, or one store.")
    start = b"" if folder else first_bytes(path, 8)
    engine = next((own for mark, own in _ENGINES.items() if start.startswith(mark)), None)
    if folder or engine:
        with _opened(path, engine or "zarr") as content:
            return read_tracks(content, request)
    if start.startswith(b"PK"):
        raise InputError(f"{path} is a packed archive. Give the array as npy, or the table as CSV.")
    if not start.startswith(b"\x93NUMPY"):
        return _chosen(tracks_from_text(path, request.variables, request.sphere), request)
    try:
        array = np.load(path, mmap_mode="r")
    except (ValueError, EOFError):
        raise InputError(f"{path} is cut short, or holds no numbers. Save it again.") from None
    return _chosen(_from_array(array, request.sphere), request)


def _mask_stranded(positions: np.ndarray) -> int:
    """A particle that has stopped for good no longer follows the flow. Returns how many have."""
    there = seen(positions)
    last = there.shape[1] - 1 - there[:, ::-1].argmax(axis=1)
    at_end = (positions == positions[np.arange(len(last)), last][:, None]).all(axis=-1)
    moves_later = np.logical_or.accumulate((there & ~at_end)[:, ::-1], axis=1)[:, ::-1]
    repeated = (at_end & ~moves_later).cumsum(axis=1, dtype=np.int32) > 1
    positions[repeated] = np.nan
    return int(repeated[:, -1].sum())


def _chosen(tracks: Tracks, request: FlowRequest) -> Tracks:
    """The times within the window. Particles that start outside the region become unseen."""
    if len(tracks.times) < 2:
        raise InputError("The particles are given at fewer than two times. Give at least two.")
    space, notes = request.with_periods(tracks.space), tracks.notes
    start, end = tracks.clock.window(request.window, tracks.times)
    within = np.flatnonzero(abs(2 * tracks.times - start - end) <= (1 + _ROUNDING) * (end - start))
    if len(within) < 2:
        raise InputError("The window holds fewer than two of the saved times. Widen it.")
    window = slice(within[0], within[-1] + 1)
    positions, times = tracks.positions[:, window], tracks.times[window]
    if region := request.box(space):
        low, high = np.reshape(region, (2, 2)).T
        first = positions[np.arange(len(positions)), seen(positions).argmax(axis=1)]
        middle = np.r_[(low + high) / 2, np.zeros(first.shape[1] - 2)]
        first = space.wrap(first, middle)[:, :2]
        outside = ~((first >= low) & (first <= high)).all(axis=1)
        if outside.all():
            raise InputError("No particle starts in the region. Give west, east, south and north.")
        positions[outside] = np.nan
    if stranded := _mask_stranded(positions):
        notes += (f"Counted only until they stop for good: {counted(stranded, 'particle')}.",)
    return replace(tracks, positions=positions, times=times, space=space, notes=notes)


def read_tracks(source: Any, request: FlowRequest) -> Tracks:
    """From a path, an xarray data set, a pandas table or an array. The source is not changed."""
    if isinstance(source, str | os.PathLike):
        return _from_file(os.fspath(source), request)
    if isinstance(source, xarray.Dataset):
        if names := velocity_names(source, request.variables):
            return tracks_from_field(source, names, request)
        return _chosen(tracks_from_dataset(source, request.variables, request.sphere), request)
    if isinstance(source, pd.DataFrame):
        return _chosen(tracks_from_frame(source, request.variables, request.sphere), request)
    return _chosen(_from_array(source, request.sphere), request)
