"""Applying a fitted function to new frames, a chunk at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ranndy.data.columns import Columns
from ranndy.data.frames import Run, as_runs, is_set_of_runs, read_rows, require_finite
from ranndy.errors import InputError
from ranndy.parallel import own_threads, parallel_map, slices

Function = Callable[[np.ndarray], np.ndarray]


def require_features(found: int, expected: int) -> None:
    if found != expected:
        raise InputError(
            f"The data has {found} features and the model was fitted on {expected}. "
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
