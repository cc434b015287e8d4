"""The one pass that checks every frame and measures each feature."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ranndy.data.frames import Run, read_chunks, require_finite
from ranndy.errors import DataWarning, RankError


@dataclass(frozen=True)
class Statistics:
    mean: np.ndarray
    deviation: np.ndarray
    """The standard deviation, exactly 0 for a constant feature."""
    low: np.ndarray
    high: np.ndarray


def measure(runs: Sequence[Run], names: Sequence[str] | None = None) -> Statistics:
    count, width = 0, runs[0].shape[1]
    mean, squares = np.zeros(width), np.zeros(width)
    low, high = np.full(width, np.inf), np.full(width, -np.inf)
    for index, run in enumerate(runs):
        for start, chunk in read_chunks(run):
            require_finite(chunk, start, names[index] if names else f"Run {index}")
            # NumPy reduces a few columns far faster when each is contiguous.
            values = np.array(chunk, dtype=float, order="F" if width < 16 else "C")
            low, high = np.minimum(low, values.min(0)), np.maximum(high, values.max(0))
            chunk_mean = values.mean(0)
            values -= chunk_mean
            shift, share = chunk_mean - mean, len(chunk) / (count + len(chunk))
            squares += np.einsum("ij,ij->j", values, values) + shift**2 * count * share
            mean += shift * share
            count += len(chunk)
    constant = high - low <= 4 * np.finfo(float).eps * np.abs(mean)
    if constant.all():
        raise RankError("Every feature is constant. Give features that change from frame to frame.")
    if constant.any():
        listed = ", ".join(map(str, np.flatnonzero(constant)[:10]))
        warnings.warn(
            f"{constant.sum()} of {width} features are constant and are ignored "
            f"(counted from 0: {listed}{', ...' if constant.sum() > 10 else ''}).",
            DataWarning,
            stacklevel=2,
        )
    return Statistics(mean, np.where(constant, 0, np.sqrt(squares / count)), low, high)
