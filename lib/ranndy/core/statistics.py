"""The one pass that checks every frame and measures each feature."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ranndy.core.frames import Run, read_chunks, require_finite
from ranndy.errors import DataWarning, InputError, RankError

_GLIMPSES = 1000
# The range of a feature's usual values, over its standard deviation. Float32 blurs the second.
_SUSPECT_RANGE, _LOST_RANGE = 1e-2, 1e-4


@dataclass(frozen=True)
class Statistics:
    mean: np.ndarray
    deviation: np.ndarray
    """The standard deviation, exactly 0 for a constant feature."""
    low: np.ndarray
    high: np.ndarray


def _check_extremes(
    statistics: Statistics, glimpses: np.ndarray, runs: Sequence[Run], names: Sequence[str]
) -> None:
    """A fill value or a blown-up frame sets a feature's scale, and flattens its other values."""
    columns = np.flatnonzero(statistics.high - statistics.low > 9 * statistics.deviation)
    columns = columns[statistics.deviation[columns] > 0]
    if not len(columns):
        return
    bottom, top = np.quantile(glimpses[:, columns], [0.01, 0.99], axis=0, method="nearest")
    ranges = np.where(top > bottom, (top - bottom) / statistics.deviation[columns], np.inf)
    if ranges.min() >= _SUSPECT_RANGE:
        return
    column = columns[np.argmin(ranges)]
    extreme = max(
        statistics.low[column],
        statistics.high[column],
        key=lambda value: abs(value - statistics.mean[column]),
    )
    name, frame = next(
        (name, start + row)
        for name, run in zip(names, runs, strict=True)
        for start, chunk in read_chunks(run)
        for row in np.flatnonzero(chunk[:, column] == extreme)
    )
    message = (
        f"{name} holds {extreme:.3g} at frame {frame}, feature {column}, which dwarfs that "
        "feature's usual values. If it is a fault, split the run there; if not, rescale the "
        "feature, as with a logarithm."
    )
    if ranges.min() < _LOST_RANGE:
        raise InputError(message)
    warnings.warn(message, DataWarning, stacklevel=3)


def measure(runs: Sequence[Run], names: Sequence[str] | None = None) -> Statistics:
    count, width = 0, runs[0].shape[1]
    mean, squares = np.zeros(width), np.zeros(width)
    low, high = np.full(width, np.inf), np.full(width, -np.inf)
    names = names or [f"Run {index}" for index in range(len(runs))]
    step, glimpses = max(sum(map(len, runs)) // _GLIMPSES, 1), []
    for name, run in zip(names, runs, strict=True):
        for start, chunk in read_chunks(run):
            require_finite(chunk, start, name)
            glimpses.append(chunk[-count % step :: step].astype(float))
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
    statistics = Statistics(mean, np.where(constant, 0, np.sqrt(squares / count)), low, high)
    _check_extremes(statistics, np.concatenate(glimpses), runs, names)
    return statistics
