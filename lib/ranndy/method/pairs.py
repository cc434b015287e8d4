"""Time-lagged pairs of frames. No pair crosses from one run into another."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ranndy.checks import whole_number
from ranndy.data.columns import Columns, column_names
from ranndy.data.frames import (
    JoinedRun,
    Run,
    as_runs,
    read_chunks,
    read_rows,
    require_finite_runs,
    take_rows,
)
from ranndy.data.statistics import Statistics, measure
from ranndy.errors import DataWarning, InputError


@dataclass(frozen=True)
class Series:
    """Pair t joins frame t of run `before` with frame t + `shift` of run `after`."""

    before: int
    after: int
    shift: int
    n_pairs: int


@dataclass(frozen=True)
class Sample:
    """Pairs held in memory, in time order: pair i is (frames[first[i]], frames[second[i]])."""

    frames: np.ndarray
    first: np.ndarray
    second: np.ndarray


@dataclass(frozen=True)
class Pairs:
    runs: list[Run]
    names: list[str]
    series: list[Series]
    weights: np.ndarray | None = None
    """(pairs, 2): the equilibrium weights of both frames, with a mean of 1. None if all equal."""
    columns: Columns = None

    @cached_property
    def n_pairs(self) -> int:
        return sum(series.n_pairs for series in self.series)

    @property
    def n_features(self) -> int:
        return self.runs[0].shape[1]

    @cached_property
    def statistics(self) -> Statistics:
        return measure(self.runs, self.names)

    def require_finite(self) -> None:
        require_finite_runs(self.runs, self.names)

    def sample(
        self, encode: Callable[[np.ndarray], np.ndarray], max_pairs: int | None = None
    ) -> Sample:
        """All pairs, or at most `max_pairs` spread evenly over the data, with encoded frames."""
        starts = np.cumsum([0, *map(len, self.runs)])
        ends = np.cumsum([series.n_pairs for series in self.series])
        count = min(max_pairs or self.n_pairs, self.n_pairs)
        chosen = np.arange(count) * self.n_pairs // count
        owner = np.searchsorted(ends, chosen, side="right")
        time = chosen - np.r_[0, ends][owner]
        first = time + np.array([starts[s.before] for s in self.series])[owner]
        second = time + np.array([starts[s.after] + s.shift for s in self.series])[owner]
        # Asking for the indices too selects a merge sort, which is quick on two rising halves.
        needed, _, position = np.unique(np.r_[first, second], True, True)
        return Sample(take_rows(self.runs, needed, encode), position[:count], position[count:])


def make_pairs(X: Any, Y: Any, lag: int, columns: Columns = None) -> Pairs:
    """Pairs `lag` frames apart within the runs X, or else row by row from X and Y."""
    if isinstance(X, Pairs):
        return X
    whole_number("lag", lag)
    columns = columns or column_names(X)
    runs = as_runs(X, "X", columns)
    if _looks_like_coordinates(X):
        warnings.warn(
            f"X has the shape {X.shape}, and is read as {len(X):,} runs of 3 features. If it is "
            "(frames, atoms, 3), give distances or torsions, or X.reshape(len(X), -1) of "
            "superposed frames. If they are runs, give list(X).",
            DataWarning,
            stacklevel=4,
        )
    pairs = _lagged(runs, lag) if Y is None else _given(runs, as_runs(Y, "Y", columns), lag)
    return replace(pairs, columns=columns)


def _looks_like_coordinates(X: Any) -> bool:
    """Threes, with more runs than frames in each, or with runs more alike than their frames."""
    if not isinstance(X, np.ndarray) or X.shape[2:] != (3,) or min(X.shape) < 2:
        return False
    across, along = (np.abs(np.diff(X[:20, :200].astype(float), axis=a)).mean() for a in (0, 1))
    return len(X) > X.shape[1] or bool(2 * across < along)


def _lagged(runs: list[Run], lag: int) -> Pairs:
    usable = [index for index, run in enumerate(runs) if len(run) > lag]
    if not usable:
        if max(map(len, runs)) == 1:
            raise InputError(
                "The longest run has only one sample, and a pair needs two. Check that arrays are "
                "(frames, features)."
            )
        raise InputError(
            f"The lag is {lag} frames and the longest run has only {max(map(len, runs))}. "
            "Use a shorter lag, and check that arrays are (frames, features)."
        )
    if len(usable) < len(runs):
        warnings.warn(
            f"{len(runs) - len(usable)} of {len(runs)} runs are not longer than the lag of "
            f"{lag} frames and are left out.",
            DataWarning,
            stacklevel=4,
        )
    kept = [runs[index] for index in usable]
    series = [Series(index, index, lag, len(run) - lag) for index, run in enumerate(kept)]
    return Pairs(kept, [f"Run {index}" for index in usable], series)


def _given(befores: list[Run], afters: list[Run], lag: int) -> Pairs:
    shapes = [[run.shape for run in side] for side in (befores, afters)]
    if shapes[0] != shapes[1]:
        raise InputError(
            f"X has the shape {', '.join(map(str, shapes[0]))} and Y has "
            f"{', '.join(map(str, shapes[1]))}. Give one row of Y for each row of X."
        )
    runs: list[Run] = []
    names, series = [], []
    for number, (before, after) in enumerate(zip(befores, afters, strict=True)):
        index, length = len(runs), len(before)
        prefix = f"Run {number} of " if len(befores) > 1 else ""
        if _is_shifted(before, after, lag):  # one run after all, so its frames are evaluated once
            runs.append(JoinedRun([before, read_rows(after, slice(length - lag, length))]))
            names.append(f"{prefix}X followed by the end of Y")
            series.append(Series(index, index, lag, length))
        elif length:
            runs += [before, after]
            names += [f"{prefix}X", f"{prefix}Y"]
            series.append(Series(index, index + 1, 0, length))
    return Pairs(runs, names, series)


def _is_shifted(before: Run, after: Run, lag: int) -> bool:
    if len(before) <= lag or not isinstance(before, np.ndarray):
        return False
    return all(
        np.array_equal(chunk, read_rows(after, slice(start, start + len(chunk))))
        for start, chunk in read_chunks(before[lag:])
    )
