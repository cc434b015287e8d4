"""Time-lagged pairs of frames. No pair crosses from one run into another."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ranndy.checks import whole_number
from ranndy.data.frames import (
    Columns,
    JoinedRun,
    Run,
    as_runs,
    column_names,
    read_chunks,
    read_rows,
    refuse_coordinates,
)
from ranndy.data.streaming import Pairs, Segment
from ranndy.errors import DataWarning, InputError


def make_pairs(X: Any, Y: Any, lag: int, columns: Columns = None) -> Pairs:
    """Pairs `lag` frames apart within the runs X, or else row by row from X and Y."""
    if isinstance(X, Pairs):
        return X
    whole_number("lag", lag)
    columns = columns or column_names(X)
    runs = as_runs(X, "X", columns)
    refuse_coordinates(X)
    pairs = _lagged(runs, lag) if Y is None else _given(runs, as_runs(Y, "Y", columns), lag)
    return replace(pairs, columns=columns)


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
    segments = [Segment(index, index, lag, len(run) - lag) for index, run in enumerate(kept)]
    return Pairs(kept, [f"Run {index}" for index in usable], segments)


def _given(befores: list[Run], afters: list[Run], lag: int) -> Pairs:
    shapes = [[run.shape for run in side] for side in (befores, afters)]
    if shapes[0] != shapes[1]:
        raise InputError(
            f"X has the shape {', '.join(map(str, shapes[0]))} and Y has "
            f"{', '.join(map(str, shapes[1]))}. Give one row of Y for each row of X."
        )
    runs: list[Run] = []
    names, segments = [], []
    for number, (before, after) in enumerate(zip(befores, afters, strict=True)):
        index, length = len(runs), len(before)
        prefix = f"Run {number} of " if len(befores) > 1 else ""
        if _is_shifted(before, after, lag):  # one run after all, so its frames are evaluated once
            runs.append(JoinedRun([before, read_rows(after, slice(length - lag, length))]))
            names.append(f"{prefix}X followed by the end of Y")
            segments.append(Segment(index, index, lag, length))
        elif length:
            runs += [before, after]
            names += [f"{prefix}X", f"{prefix}Y"]
            segments.append(Segment(index, index + 1, 0, length))
    return Pairs(runs, names, segments)


def _is_shifted(before: Run, after: Run, lag: int) -> bool:
    if len(before) <= lag or not isinstance(before, np.ndarray):
        return False
    return all(
        np.array_equal(chunk, read_rows(after, slice(start, start + len(chunk))))
        for start, chunk in read_chunks(before[lag:])
    )
