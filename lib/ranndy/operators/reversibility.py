"""Signs in a time series that no reversible dynamics can give.

Under detailed balance no feature leads another, and a feature's mean squared change never falls
as the lag grows. What goes round breaks the first, and what swings back breaks the second.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ranndy.bases.encoder import Encoder
from ranndy.core.frames import Run, read_rows
from ranndy.core.statistics import measure

MOST_FEATURES = 12
"""More would give too many pairs to test."""
FEWEST_PERIODS = 6
"""Fewer swings than these come about by chance."""
_BLOCKS, _FEWEST_BLOCKS = 24, 10
_MOST_WINDOWS = 2048  # per lag
_QUICK_FRAMES, _QUICK_NUMBERS = 2**14, 2**19


@dataclass(frozen=True)
class Series:
    """A few standardized features, run after run."""

    values: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, runs: Sequence[Run], periodic: Mapping[int, float] | None, most: int) -> "Series":
        """The first `most` frames of the runs. An angle gives its cosine and sine."""
        parts = []
        for run in runs:
            if most > 0 and len(run):
                parts.append(read_rows(run, slice(0, min(len(run), most))))
                most -= len(run)
        joined = np.concatenate(parts)
        values = Encoder.fit(measure([joined]), periodic)(joined, np.float64)
        return cls(values - values.mean(axis=0), np.array([len(part) for part in parts]))

    @cached_property
    def _left(self) -> np.ndarray:
        return np.repeat(np.cumsum(self.lengths), self.lengths) - np.arange(len(self.values))

    def windows(self, length: int, every: int = 1) -> np.ndarray:
        """The first frames of stretches of this length that lie within one run."""
        return every * np.flatnonzero(self._left[::every] >= length)


def _lags(series: Series) -> list[int]:
    longest = min(series.lengths.max() / 3, len(series.values) / (2 * FEWEST_PERIODS))
    return [lag for lag in sorted({round(2 ** (k / 2)) for k in range(60)}) if lag <= longest]


def _chance(series: Series, lag: int, faintest: float) -> float:
    """Student's test over blocks, with Bonferroni's factor for the features and their pairs."""
    x = series.values
    starts = series.windows(2 * lag + 1, max(lag // 4, len(x) // _MOST_WINDOWS) | 1)
    count = int(np.clip(len(x) // (3 * lag), _FEWEST_BLOCKS, _BLOCKS))
    if len(starts) < 2 * count:
        return np.inf
    starts = starts[: len(starts) // count * count].reshape(count, -1)
    first, middle, last = x[starts], x[starts + lag], x[starts + 2 * lag]
    lead = (first - last).mT @ middle
    lead = (lead - lead.mT)[:, *np.triu_indices(x.shape[1], 1)]
    swing = np.sum(((middle - first) ** 2 + (last - middle) ** 2) / 2 - (last - first) ** 2, axis=1)
    signs = np.hstack([lead * np.sign(lead.sum(axis=0)), swing]) / (2 * starts.shape[1])
    mean, error = signs.mean(axis=0), signs.std(axis=0, ddof=1) / count**0.5
    score = np.max(np.where(mean > faintest, mean / (error + 1e-12), 0))
    if score < 2:
        return np.inf
    from scipy.special import stdtr

    return float(stdtr(count - 1, -score)) * x.shape[1] ** 2


def irreversible_lags(series: Series, chance: float, faintest: float) -> list[int]:
    """The lags with a sign of at least `faintest`, as a correlation.

    Reversible dynamics gives any with a probability below `chance`.
    """
    lags = _lags(series)
    return [lag for lag in lags if _chance(series, lag, faintest) * len(lags) < chance]


def is_irreversible(runs: Sequence[Run], periodic: Mapping[int, float] | None) -> bool:
    """A quick look, at the first frames of a few evenly spread features."""
    width = runs[0].shape[1]
    series = Series.of(runs, periodic, min(_QUICK_FRAMES, _QUICK_NUMBERS // width))
    columns = np.unique(np.linspace(0, series.values.shape[1] - 1, MOST_FEATURES).astype(int))
    return bool(irreversible_lags(Series(series.values[:, columns], series.lengths), 0.01, 0.1))
