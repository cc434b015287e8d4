"""Runs: arrays of (frames, features) that are only ever read in slices."""

import mmap
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ranndy.data.columns import Columns, column_names, in_order
from ranndy.errors import InputError
from ranndy.parallel import parallel_map, slices

_NUMBERS_PER_READ = 2**18  # stays in the cache


class LazyRun(ABC):
    """A run that produces its rows on demand."""

    shape: tuple[int, int]

    @abstractmethod
    def rows(self, start: int, stop: int) -> np.ndarray: ...

    def take(self, indices: np.ndarray) -> np.ndarray:
        """The rows at rising `indices`, which lie near each other."""
        return self.rows(indices[0], indices[-1] + 1)[indices - indices[0]]

    def __len__(self) -> int:
        return self.shape[0]


Run = np.ndarray | LazyRun


class JoinedRun(LazyRun):
    """Consecutive pieces, seen as one run."""

    def __init__(self, pieces: Sequence[Run]) -> None:
        self.pieces = pieces
        self.starts = np.cumsum([0, *map(len, pieces)])
        self.shape = (int(self.starts[-1]), pieces[0].shape[1])

    def rows(self, start: int, stop: int) -> np.ndarray:
        first = int(np.searchsorted(self.starts, start, side="right")) - 1
        last = int(np.searchsorted(self.starts, stop))
        parts = [
            read_rows(piece, slice(max(start - offset, 0), min(stop - offset, len(piece))))
            for piece, offset in zip(self.pieces[first:last], self.starts[first:], strict=False)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def take(self, indices: np.ndarray) -> np.ndarray:
        cuts = np.searchsorted(indices, self.starts)
        parts = [
            read_rows(self.pieces[own], indices[cuts[own] : cuts[own + 1]] - self.starts[own])
            for own in np.flatnonzero(np.diff(cuts)).tolist()
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


class RunPart(LazyRun):
    """Some columns of a run's first `length` frames, which stay on disk until they are read."""

    def __init__(self, run: Run, length: int, columns: slice | list[int] = slice(None)) -> None:
        self.run, self.columns = run, columns
        self.shape = length, len(np.arange(run.shape[1])[columns])

    def rows(self, start: int, stop: int) -> np.ndarray:
        return read_rows(self.run, slice(start, stop))[:, self.columns]

    def take(self, indices: np.ndarray) -> np.ndarray:
        return read_rows(self.run, indices)[:, self.columns]


def read_rows(run: Run, rows: slice | np.ndarray) -> np.ndarray:
    if isinstance(run, LazyRun):
        return run.rows(rows.start, rows.stop) if isinstance(rows, slice) else run.take(rows)
    mapping: Any = run
    while isinstance(mapping, np.memmap):
        mapping = mapping.base
    if not hasattr(mapping, "madvise") or getattr(run, "mode", None) == "c":
        return np.asarray(run[rows])
    copy = np.array(run[rows])
    mapping.madvise(mmap.MADV_DONTNEED)  # or every page read so far stays resident
    return copy


def rows_per_read(n_features: int) -> int:
    return max(_NUMBERS_PER_READ // n_features, 1)


def read_chunks(run: Run) -> Iterator[tuple[int, np.ndarray]]:
    """Yield (first row, rows) through the whole run."""
    for rows in slices(len(run), rows_per_read(run.shape[1])):
        yield rows.start, read_rows(run, rows)


def take_rows(
    runs: Sequence[Run],
    indices: np.ndarray,
    convert: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> np.ndarray:
    """The frames at rising `indices`, counted through all runs."""
    joined = JoinedRun(runs)
    size = rows_per_read(joined.shape[1])
    # A mapped file is resident around each row that is read, so a read spans only so much of it.
    breaks = np.flatnonzero(
        np.diff(indices // (32 * size)) | np.diff(np.arange(len(indices)) // size)
    )
    parts = parallel_map(
        lambda near: convert(joined.take(near)),
        np.split(indices, breaks + 1),
        8 * len(indices) * joined.shape[1],
    )
    return np.concatenate(list(parts))


def spread_rows(runs: Sequence[Run], count: int) -> np.ndarray:
    """At most `count` frames, evenly spread from the first to the last."""
    total = sum(map(len, runs))
    return take_rows(runs, np.linspace(0, total - 1, min(count, total)).astype(int))


def is_set_of_runs(data: Any) -> bool:
    if isinstance(data, list | tuple):
        return any(hasattr(item, "shape") and len(item.shape) > 0 for item in data)
    return len(getattr(data, "shape", ())) == 3


def as_run(data: Any, name: str, columns: Columns = None) -> Run:
    if isinstance(data, LazyRun):
        return data
    data = in_order(data, columns, name)
    remedy = "Give an array of real numbers with the shape (frames, features)."
    if hasattr(data, "tocsr") or np.ma.is_masked(data):
        raise InputError(f"{name} is sparse or has masked values. {remedy}")
    try:
        array = data if isinstance(data, np.memmap) else np.asarray(data)
        array = array.astype(float) if array.dtype == object else array
    except (TypeError, ValueError):
        raise InputError(f"{name} is not a regular array of numbers. {remedy}") from None
    if array.dtype.kind == "c":
        raise InputError(f"Complex data not supported: {name} holds {array.dtype}. {remedy}")
    if array.dtype.kind not in "fiub":
        raise InputError(f"{name} holds values of type {array.dtype}. {remedy}")
    if array.ndim not in (1, 2) or array.shape[1:] == (0,):
        raise InputError(f"{name} has the shape {array.shape}. {remedy}")
    return array[:, None] if array.ndim == 1 else array


def as_runs(data: Any, name: str = "X", columns: Columns = None) -> list[Run]:
    """One array, or a list of them, as runs with the same features, in the order of `columns`."""
    columns = columns or column_names(data)
    if is_set_of_runs(data):
        runs = [as_run(run, f"Run {index} of {name}", columns) for index, run in enumerate(data)]
    else:
        runs = [as_run(data, name, columns)]
    if not any(map(len, runs)):
        raise InputError(f"{name} holds no frames. Give an array of (frames, features).")
    for index, run in enumerate(runs):
        if run.shape[1] != runs[0].shape[1]:
            raise InputError(
                f"Run {index} of {name} has {run.shape[1]} features and run 0 has "
                f"{runs[0].shape[1]}. Give every run the same features, as (frames, features)."
            )
    return runs


def require_finite(chunk: np.ndarray, first_row: int, name: str) -> None:
    if not np.isfinite(chunk).all():
        row, column = np.argwhere(~np.isfinite(chunk))[0]
        raise InputError(
            f"{name} holds {chunk[row, column]} (NaN or infinity) at frame {first_row + row}, "
            f"feature {column}. Leave out that feature, or split the run at that frame."
        )


def require_finite_runs(runs: Sequence[Run], names: Sequence[str]) -> None:
    for run, name in zip(runs, names, strict=True):
        for start, chunk in read_chunks(run):
            require_finite(chunk, start, name)
