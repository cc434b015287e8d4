"""Signs in a time series that no reversible dynamics can give.

Under detailed balance no feature leads another, and a feature's mean squared change never falls
as the lag grows. What goes round breaks the first, and what swings back breaks the second.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtr

from ranndy.data.frames import Run, read_rows, spread_rows
from ranndy.data.statistics import Encoder, measure

MOST_FEATURES = 12
"""More would give too many pairs to test."""
FEWEST_PERIODS = 6
"""Fewer swings than these come about by chance."""
_BLOCKS, _FEWEST_BLOCKS = 48, 10
_WINDOWS = 40  # per lag, over the faintest sign that is sought
_QUICK_FRAMES, _QUICK_NUMBERS = 2**14, 2**21
# `Koopman` warns of a correlation of this size, which reversible data shows with this chance.
_QUICK_FAINTEST, _QUICK_CHANCE = 0.1, 0.01
SAMPLE_FRAMES = 2048
"""They set the features' scales."""


@dataclass(frozen=True)
class Series:
    """A few standardized features, run after run."""

    values: np.ndarray
    lengths: np.ndarray
    coverage: float = 1.0
    """The share of the standardized features' variance that these hold."""

    @classmethod
    def of(cls, runs: Sequence[np.ndarray], encoder: Encoder) -> "Series":
        """All features, in which an angle gives its cosine and sine."""
        values = np.concatenate([encoder(run, np.float64) for run in runs])
        lengths = np.array([len(run) for run in runs])
        return cls(np.ascontiguousarray(values - values.mean(axis=0)), lengths)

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
    starts = series.windows(2 * lag + 1, int(len(x) * faintest / _WINDOWS) | 1)
    count = int(np.clip(len(x) // (3 * lag), _FEWEST_BLOCKS, _BLOCKS))
    if len(starts) < 2 * count:
        return np.inf
    starts = starts[: len(starts) // count * count].reshape(count, -1)
    first, middle, last = (x.take(starts + k * lag, axis=0) for k in range(3))
    lead = (first - last).mT @ middle
    swing = ((middle - first) ** 2 + (last - middle) ** 2) / 2 - (last - first) ** 2
    # Each pair stands in both orders, and the diagonal holds each feature's swing.
    signs = lead - lead.mT + np.eye(x.shape[1]) * (np.ones(starts.shape[1]) @ swing)[:, None]
    signs /= 2 * starts.shape[1]
    mean, error = signs.mean(axis=0), signs.std(axis=0, ddof=1) / count**0.5
    score = np.max(np.where(mean > faintest, mean / (error + 1e-12), 0))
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
    every = -(-width // MOST_FEATURES)
    left, few = min(_QUICK_FRAMES, _QUICK_NUMBERS // width), []
    for run in runs:
        if length := min(len(run), left):
            few.append(read_rows(run, slice(0, length))[:, ::every])
            left -= length
    periods = {k // every: period for k, period in (periodic or {}).items() if k % every == 0}
    series = Series.of(few, Encoder.fit(measure([spread_rows(few, SAMPLE_FRAMES)]), periods))
    return bool(irreversible_lags(series, _QUICK_CHANCE, _QUICK_FAINTEST))
