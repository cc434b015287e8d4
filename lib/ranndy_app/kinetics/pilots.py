"""Choosing the lag and the number of components, from quick fits at many lags."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ranndy.bases.automatic.basis import AutoBasis
from ranndy.data.frames import Run
from ranndy.data.statistics import measure
from ranndy.errors import DataWarning, InputError, RankError
from ranndy.estimators.koopman import Koopman
from ranndy.method.moments import moments_of
from ranndy.method.pairs import make_pairs
from ranndy.method.solves import Truncation, symmetric_spectrum
from ranndy_app.kinetics.projection import confirmed_eigenvalues, noise_level, slow_coordinates
from ranndy_app.kinetics.thresholds import SHORT_LAG_SHARE, SLOW_EIGENVALUE

COMPONENT_STEPS = (6, 12, 24)
"""Each is tried once the one before is all slow. A person reads no more states than the last."""
_PILOT_PAIRS, _PILOT_NUMBERS = 20_000, 2**24
_LAGS_PER_DATA = 100  # with fewer independent pairs, a pilot finds only chance


class Pilots(NamedTuple):
    best: Koopman
    """That of the shortest lag which misses nothing that a longer one finds."""
    lags: list[int]


def fit_within_rank(model: Koopman, *data: Any) -> Koopman:
    """Fit with the model's components, or with as many as the data has distinct values for."""
    while True:
        try:
            return model.fit(*data)
        except RankError as error:
            if error.available < 2:
                raise
            model.set_params(n_components=error.available)


def may_hide_more(model: Koopman) -> bool:
    """Whether even the last mode is slow, and within a factor of ten of the slowest."""
    values = confirmed_eigenvalues(model)
    all_confirmed = len(values) == model.n_components - 1
    return all_confirmed and values[-1] > max(SLOW_EIGENVALUE, values[0] ** 10)


def pilot_lags(runs: Sequence[Run]) -> list[int]:
    """1, 3, 10, 30, ..., for as long as the runs leave enough pairs."""
    longest = min(max(map(len, runs)) / 3, sum(map(len, runs)) / _LAGS_PER_DATA)
    lags = [step * 10**power for power in range(9) for step in (1, 3)]
    return [lag for lag in lags if lag <= max(longest, 1)]


def _misses_something(short: Koopman, long: Koopman, x: np.ndarray, y: np.ndarray) -> bool:
    """Whether, on the pairs of `long`, the modes of `short` clearly fall below its own."""
    if not len(confirmed := confirmed_eigenvalues(long)):
        return False
    sums = moments_of(*slow_coordinates(short, [x, y]), reversible=True)
    # The slowest must come first, to be shown as mode 1. The others need only be there.
    first, every = (
        symmetric_spectrum(moments, Truncation(1e-9)).values[1:]
        for moments in (sums.project(np.eye(len(sums.xx), 2)), sums)
    )
    reached = np.r_[first, every[1:], np.zeros(len(confirmed))][: len(confirmed)]
    short_of = (reached + noise_level(long)) / SHORT_LAG_SHARE
    if not (missed := short_of < confirmed).any():  # which spares the intervals
        return False
    return bool((short_of < long.eigenvalue_intervals()[1 : len(confirmed) + 1, 0])[missed].any())


def run_pilots(
    runs: Sequence[Run], periodic: Mapping[int, float] | None, random_state: int | None
) -> Pilots:
    standing, lags, counts = list[Koopman](), list[int](), list[int]()
    count = min(_PILOT_PAIRS, _PILOT_NUMBERS // runs[0].shape[1])
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the last fit has them
        for lag in pilot_lags(runs):
            sample = make_pairs(runs, None, lag).sample(np.asarray, count)
            x, y = sample.frames[sample.first], sample.frames[sample.second]
            model = Koopman(
                lag=lag,
                n_components=COMPONENT_STEPS[0],
                basis=AutoBasis(periodic=periodic),
                random_state=random_state,
            )
            try:
                fit_within_rank(model, make_pairs(x, y, lag))
            except InputError:
                measure(runs)  # names a bad value by its place in the runs, not in the sample
                raise
            lags.append(lag)
            counts.append(len(confirmed_eigenvalues(model)))
            standing = [short for short in standing if not _misses_something(short, model, x, y)]
            standing.append(model)
            # Correlations only fall, so a lone mode has no rival that a longer lag could bring out.
            if any(counts) and counts[-1] <= 1:
                break
    return Pilots(standing[0], lags)
