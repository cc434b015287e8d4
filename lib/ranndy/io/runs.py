"""Cutting the input into runs in which every frame truly follows the one before."""

from bisect import bisect_left
from itertools import pairwise
from pathlib import Path

import numpy as np

from ranndy.io.clock import STEP_TOLERANCE, resolution
from ranndy.io.filenames import format_of
from ranndy.io.survey import Survey

Span = tuple[int, int, int]


def split_runs(
    survey: Survey, times: list[np.ndarray | None]
) -> tuple[list[list[Span]], list[str]]:
    """The unbroken runs as (file, start, stop) spans of kept frames, and warnings about the cuts.

    `times` holds what `extract` returned for each file.
    """
    runs: list[list[Span]] = []
    warnings: list[str] = []
    previous: int | None = None  # the file that holds the last kept frame of the open run
    for index, n_frames in enumerate(survey.n_frames):
        if not survey.follows[index]:
            previous = None
        if n_frames == 0:
            continue
        joined = previous is not None and _continues(survey, times, previous, index, warnings)
        cuts = _cuts(survey, index, times[index], warnings)
        for start, stop in pairwise([0, *cuts, n_frames]):
            if start > 0 or not joined:
                runs.append([])
            runs[-1].append((index, start, stop))
        previous = index
    return runs, warnings


def _irregular(times: np.ndarray, step: float, stride: int) -> np.ndarray:
    """The frames that do not come one stride after their predecessor."""
    errors = np.abs(np.diff(times.astype(float)) - stride * step)
    # The step is itself measured, so its error grows with the stride.
    tolerance = step * (STEP_TOLERANCE + 1e-6 * stride) + resolution(times)[1:]
    return np.flatnonzero(~(errors <= tolerance)) + 1


def _continues(
    survey: Survey, times: list[np.ndarray | None], earlier: int, later: int, warnings: list[str]
) -> bool:
    before, after = times[earlier], times[later]
    steps = (survey.clock_steps[index] for index in (earlier, later, *range(earlier)))
    step = next(filter(None, steps), None)
    if before is None or after is None or step is None:
        return True
    if len(_irregular(np.array([before[-1], after[0]]), step, survey.stride)) == 0:
        return True
    warnings.append(
        f"{Path(survey.files[earlier]).name} ends at time {before[-1]:.9g} and "
        f"{Path(survey.files[later]).name} starts at {after[0]:.9g}, so the run is cut there."
    )
    return False


def _cuts(survey: Survey, index: int, times: np.ndarray | None, warnings: list[str]) -> list[int]:
    name, step = Path(survey.files[index]).name, survey.clock_steps[index]
    if times is not None and step is not None:
        cuts = _irregular(times, step, survey.stride).tolist()
        if cuts:
            before, after = times[cuts[0] - 1], times[cuts[0]]
            count = "a gap or overlap" if len(cuts) == 1 else f"{len(cuts):,} gaps or overlaps"
            warnings.append(
                f"{name} has {count} in time, first from {before:.9g} to {after:.9g}. No pair of "
                "frames spans one."
            )
        if format_of(name) != ".npz":  # a restart that lost no time breaks nothing
            return cuts
    else:
        cuts = []
        if survey.restarts[index] and format_of(name) != ".npz":
            warnings.append(f"{name} repeats its header, so it is cut into runs there.")
    kept = survey.kept_frames(index)
    marked = {bisect_left(kept, restart) for restart in survey.restarts[index]}
    return sorted({*cuts, *marked} - {0, len(kept)})
