"""Moments of the dynamics without a bias, from frames that were sampled under it.

With w = exp(bias / kT), the covariance counts a frame by w, and the squared step of a pair by
sqrt(w w'), the ratio of the two dynamics' path weights over a short lag. The modes are the
functions that step least for their variance.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ranndy.data.frames import is_set_of_runs
from ranndy.data.streaming import Pairs
from ranndy.errors import InputError

# Added to each function's squared step. Without it, one excursion of no weight is a slow mode.
_DAMPING = 1e-5
_EQUAL = 1e-6  # weights that differ by less change no digit that the data could show


def effective_count(weights: np.ndarray) -> float:
    """How many equal weights would give a mean as precise (Kish)."""
    scaled = weights / (weights.max(initial=0) or 1)
    return float(scaled.sum() ** 2 / (np.sum(scaled**2) or 1))


def _per_run(given: Any, lengths: list[int]) -> list[np.ndarray]:
    remedy = "Give one weight per frame, as a list of arrays for a list of runs."
    try:
        parts = [np.asarray(run, float) for run in (given if is_set_of_runs(given) else [given])]
    except (TypeError, ValueError):
        raise InputError(f"sample_weight is not an array of numbers. {remedy}") from None
    shapes = [part.shape for part in parts]
    if shapes not in ([(n,) for n in lengths], [(sum(lengths),)], [(len(lengths), max(lengths))]):
        raise InputError(
            f"sample_weight has the shape {', '.join(map(str, shapes[:5]))}, and the runs have "
            f"{', '.join(map(str, lengths[:5]))} frames. {remedy}"
        )
    weights = np.concatenate(parts, axis=None)
    if len(weights) != sum(lengths) or not np.isfinite(weights).all() or weights.min() < 0:
        raise InputError(
            "sample_weight must have a finite weight of at least 0 for each frame. For a bias, "
            "give exp((bias - bias.max()) / kT)."
        )
    return np.split(weights, np.cumsum(lengths)[:-1])


def with_weights(pairs: Pairs, given: Any, lengths: list[int], lag: int | None) -> Pairs:
    """Weigh the frames of runs or, with no `lag`, the rows of X and Y that `pairs` came from."""
    runs = _per_run(given, lengths)
    ends = [np.column_stack([w[:-lag], w[lag:]] if lag else [w, w]) for w in runs]
    weights = np.concatenate(ends)
    if not weights.all(axis=1).any():
        raise InputError("sample_weight is zero in every pair of frames. Give positive weights.")
    if np.ptp(weights) <= _EQUAL * weights.max():
        return pairs
    weights /= weights.max()
    return replace(pairs, weights=weights / weights.mean())


def reweighted_sums(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Reversible `Moments.sums`, in which x y' is x x' less half the squared steps."""
    values = np.ones((2, len(x), 1 + x.shape[1]))
    values[0, :, 1:], values[1, :, 1:] = x, y
    roots = np.sqrt(weights.T / 2)[:, :, None]
    steps = (values[1] - values[0]) * np.sqrt(roots[0] * roots[1])
    weighted = (values * roots).reshape(2 * len(x), -1)
    squares = weighted.T @ weighted
    damping = np.diag(np.r_[0, np.full(x.shape[1], _DAMPING)])
    return np.array([squares, squares - steps.T @ steps - squares[0, 0] * damping])
