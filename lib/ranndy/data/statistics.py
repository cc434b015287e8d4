"""The one pass that checks and measures each feature, and the standardization that follows."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from ranndy.checks import positive_number
from ranndy.data.frames import (
    JoinedRun,
    Run,
    read_chunks,
    read_rows,
    require_finite_runs,
    rows_per_read,
)
from ranndy.errors import DataWarning, InputError, RankError
from ranndy.parallel import parallel_map, slices

_SAMPLE_FRAMES = 1000  # they show a feature's usual values, from the 1st to the 99th percentile
_LONG_ROW = 512
_WIDE_RANGE = 9  # in standard deviations; a feature with a narrower range has no far outlier
_LOST_RANGE = 1e-2  # of the standard deviation: a basis cannot resolve usual values that span less
_SMALL_OFFSET = 100  # in standard deviations; rounding such a centre moves it by under 1e-5 of one
_FEW = 16  # NumPy is faster along columns than along rows as short as this


@dataclass(frozen=True)
class Statistics:
    mean: np.ndarray
    deviation: np.ndarray
    """The standard deviation, exactly 0 for a constant feature."""
    low: np.ndarray
    high: np.ndarray


def _check_extremes(
    statistics: Statistics, sample: np.ndarray, runs: Sequence[Run], names: Sequence[str]
) -> None:
    """A fill value or a blown-up frame sets a feature's scale, and flattens its other values."""
    is_wide = statistics.high - statistics.low > _WIDE_RANGE * statistics.deviation
    is_switch = (statistics.low >= 0) & (statistics.high <= 1)  # which is meant to be mostly off
    columns = np.flatnonzero(is_wide & ~is_switch & (statistics.deviation > 0))
    if not len(columns):
        return
    tail = round(0.01 * (len(sample) - 1))
    bottom, top = np.sort(sample.T[columns].astype(float)).T[[tail, -1 - tail]]
    ranges = np.where(top > bottom, (top - bottom) / statistics.deviation[columns], np.inf)
    if ranges.min() >= _LOST_RANGE:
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
    raise InputError(
        f"{name} holds {extreme:.3g} at frame {frame}, feature {column}, which dwarfs that "
        "feature's usual values. If it is a fault, split the run there; if not, rescale the "
        "feature, as with a logarithm."
    )


def _summarize(chunk: np.ndarray) -> np.ndarray:
    """Each feature's mean, squares about the mean, least and greatest value."""
    n_rows, width = chunk.shape
    # NumPy reduces long rows far faster than short ones, so several frames share a row.
    folded = min(max(_LONG_ROW // width, 1), n_rows)
    whole = n_rows - n_rows % folded
    rows, rest = chunk[:whole].reshape(-1, folded * width), chunk[whole:]

    def gather(reduced: np.ndarray, rest: np.ndarray) -> np.ndarray:
        return np.concatenate([reduced.reshape(folded, width), rest])

    low, high = gather(rows.min(0), rest).min(0), gather(rows.max(0), rest).max(0)
    if not np.isfinite([low, high]).all():
        return np.full((4, width), np.nan)
    values = rows.astype(float)
    mean = gather(np.ones(len(values)) @ values, rest).sum(0) / n_rows
    values -= np.tile(mean, folded)
    squares = gather(np.einsum("ij,ij->j", values, values), (rest - mean) ** 2).sum(0)
    return np.array([np.where(low == high, low, mean), squares, low, high])


def measure(runs: Sequence[Run], names: Sequence[str] | None = None) -> Statistics:
    joined = JoinedRun(runs)
    count, width = 0, joined.shape[1]
    mean, squares = np.zeros(width), np.zeros(width)
    low, high = np.full(width, np.inf), np.full(width, -np.inf)
    names = names or [f"Run {index}" for index in range(len(runs))]
    step, samples = max(len(joined) // _SAMPLE_FRAMES, 1), []

    def read(rows: slice) -> tuple[int, np.ndarray, np.ndarray]:
        chunk = read_rows(joined, rows)
        return len(chunk), _summarize(chunk), chunk[-rows.start % step :: step].copy()

    chunks = slices(len(joined), rows_per_read(width))
    for length, summary, sample in parallel_map(read, chunks, len(joined) * width):
        chunk_mean, chunk_squares, chunk_low, chunk_high = summary
        samples.append(sample)
        shift, share = chunk_mean - mean, length / (count + length)
        squares += chunk_squares + shift**2 * count * share
        mean += shift * share
        low, high = np.minimum(low, chunk_low), np.maximum(high, chunk_high)
        count += length
    if np.isnan(low).any():
        require_finite_runs(runs, names)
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
    _check_extremes(statistics, np.concatenate(samples), runs, names)
    return statistics


@dataclass(frozen=True)
class Encoder:
    """z = (x - centre) * factor. A periodic input gives its cosine in place, and a sine at the end.

    Both are multiplied by sqrt(2), for unit variance around the circle.
    """

    centre: np.ndarray
    factor: np.ndarray
    periodic: np.ndarray

    @classmethod
    def fit(
        cls, statistics: Statistics, periods: Mapping[int, float] | None, *, scale: bool = True
    ) -> "Encoder":
        varies = statistics.deviation > 0
        centre = statistics.mean.copy() if scale else np.zeros(len(varies))
        factor = varies / np.where(varies & scale, statistics.deviation, 1)
        periods = {} if periods is None else periods
        if not isinstance(periods, Mapping) or not all(
            isinstance(column, Integral) and 0 <= column < len(centre) for column in periods
        ):
            raise InputError(
                f"periodic is {periods!r}. Map columns from 0 to {len(centre) - 1} to their "
                "periods, such as {0: 6.283}."
            )
        for column, period in periods.items():
            centre[column] = 0
            factor[column] = varies[column] * 2 * np.pi / positive_number("A period", period)
        return cls(centre, factor, np.array(sorted(periods), dtype=int))

    @property
    def width(self) -> int:
        return len(self.centre) + len(self.periodic)

    def __call__(self, x: np.ndarray, dtype: type = np.float32) -> np.ndarray:
        # Centring comes before rounding to float32, so that a large offset costs no digits.
        rounded = x.dtype == dtype and np.abs(self.centre * self.factor).max() < _SMALL_OFFSET
        precision = dtype if rounded else np.float64
        z = np.subtract(x, self.centre.astype(precision), order="F" if x.shape[1] < _FEW else "K")
        z *= self.factor.astype(precision)
        if len(self.periodic):
            angles = z[:, self.periodic]
            z[:, self.periodic] = np.sqrt(2) * np.cos(angles)
            z = np.hstack([z, np.sqrt(2) * np.sin(angles)])
        return z.astype(dtype, copy=False)

    def derivatives(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """z (m, width), and its first and second derivative along each input (m, inputs, width)."""
        z = self(x, np.float64)
        n_inputs = len(self.centre)
        first = np.tile(np.eye(n_inputs, self.width) * self.factor[:, None], (len(x), 1, 1))
        second = np.zeros_like(first)
        for sine, column in enumerate(self.periodic, start=n_inputs):
            rate = self.factor[column]
            first[:, column, column] = -rate * z[:, sine]
            first[:, column, sine] = rate * z[:, column]
            second[:, column, [column, sine]] = -(rate**2) * z[:, [column, sine]]
        return z, first, second
