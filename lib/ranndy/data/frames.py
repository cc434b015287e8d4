"""Runs: arrays of (frames, features) that are checked, read and mapped in slices."""

import mmap
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ranndy.errors import InputError, abridged
from ranndy.parallel import own_threads, parallel_map, slices

_NUMBERS_PER_READ = 2**18  # stays in the cache
Columns = tuple[str, ...] | None
Function = Callable[[np.ndarray], np.ndarray]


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
        return join(parts)

    def take(self, indices: np.ndarray) -> np.ndarray:
        cuts = np.searchsorted(indices, self.starts)
        parts = [
            read_rows(
                self.pieces[piece], indices[cuts[piece] : cuts[piece + 1]] - self.starts[piece]
            )
            for piece in np.flatnonzero(np.diff(cuts)).tolist()
        ]
        return join(parts)


def join(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Concatenate, with no copy of a single part."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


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
        np.diff(indices // (8 * size)) | np.diff(np.arange(len(indices)) // size)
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


def column_names(data: Any) -> Columns:
    """Of a table, or of the first that has them in a list. As in scikit-learn, only text counts."""
    for table in data if isinstance(data, list | tuple) else [data]:
        names = tuple(getattr(table, "columns", ()))
        if names and all(isinstance(name, str) for name in names):
            return names
    return None


def in_order(table: Any, wanted: Columns, name: str) -> Any:
    """The table with its columns in the `wanted` order. An array has no names, and stays."""
    names = column_names([table])
    if wanted is None or names is None or names == wanted:
        return table
    if len(names) == len(wanted) == len(set(names)) and set(names) == set(wanted):
        return table[list(wanted)]
    missing, extra = [n for n in wanted if n not in names], [n for n in names if n not in wanted]
    faults = [f"lacks {abridged(missing, 5)}"] * bool(missing)
    faults += [f"has the unknown {abridged(extra, 5)}"] * bool(extra)
    raise InputError(
        f"{name} {' and '.join(faults) or 'repeats a name'} among its columns. Give the columns "
        f"{abridged(wanted, 5)}."
    )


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


def refuse_coordinates(X: Any) -> None:
    """They come in threes, with more runs than frames, or runs more alike than their frames."""
    if not isinstance(X, np.ndarray) or X.shape[2:] != (3,) or min(X.shape) < 2:
        return
    across, along = (np.abs(np.diff(X[:20, :200].astype(float), axis=a)).mean() for a in (0, 1))
    if len(X) > X.shape[1] or 2 * across < along:
        raise InputError(
            f"X has the shape {X.shape}, as (frames, atoms, 3) do. Give distances or torsions, or "
            "X.reshape(len(X), -1) of superposed frames. If these are runs, give list(X)."
        )


def require_features(n_features: int, expected: int) -> None:
    if n_features != expected:
        raise InputError(
            f"The data has {n_features} features and the model was fitted on {expected}. "
            "Give the same features. Reshape your data if it is not (frames, features)."
        )


def map_run(function: Function, run: Run, name: str = "X", widest: float = np.inf) -> np.ndarray:
    def apply(rows: slice) -> np.ndarray:
        chunk = read_rows(run, rows)
        require_finite(chunk, rows.start, name)
        return function(chunk)

    if not len(run):
        return function(np.zeros((1, run.shape[1])))[:0]
    return np.concatenate(list(parallel_map(apply, slices(len(run), 1024), len(run) * widest)))


def map_frames(
    function: Function, X: Any, n_features: int, columns: Columns = None, widest: float = np.inf
) -> Any:
    """One array for one array, and a list for a list of runs. `accumulate` explains `widest`."""
    runs = as_runs(X, columns=columns)
    require_features(runs[0].shape[1], n_features)
    with own_threads():
        if is_set_of_runs(X):
            return [
                map_run(function, run, f"Run {index}", widest) for index, run in enumerate(runs)
            ]
        return map_run(function, runs[0], widest=widest)
