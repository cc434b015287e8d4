"""Choosing the lag: implied timescales over a range of lags, and quick pilot fits at many."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ranndy.bases.automatic.basis import AutoBasis
from ranndy.data.frames import Run, as_runs
from ranndy.data.statistics import measure
from ranndy.errors import DataWarning, InputError, RankError
from ranndy.estimators.transfer_operators import Koopman
from ranndy.method.moments import moments_of
from ranndy.method.pairs import make_pairs
from ranndy.method.random_network import RandomNetwork
from ranndy.method.solves import Truncation, symmetric_spectrum
from ranndy.parallel import parallel_map
from ranndy_app.kinetics.projection import (
    Projection,
    confirmed_eigenvalues,
    noise_level,
    project,
    slow_coordinates,
)
from ranndy_app.kinetics.relaxation import relaxation
from ranndy_app.kinetics.thresholds import (
    CLEAR_GROWTH,
    PLATEAU_GROWTH,
    SHORT_LAG_SHARE,
    SLOW_EIGENVALUE,
)

COMPONENT_STEPS = (6, 12, 24)
"""Each is tried once the one before is all slow. A person reads no more states than the last."""
LEAN_NEURONS = 96
"""Enough to find states and to correct timescales. More would only refine the modes' shapes."""
_PILOT_PAIRS, _PILOT_NUMBERS = 20_000, 2**24
_LAGS_PER_DATA = 100  # with fewer independent pairs, a pilot finds only chance


@dataclass(frozen=True)
class ImpliedTimescales:
    lags: np.ndarray
    timescales: np.ndarray
    """(lags, modes)"""
    intervals: np.ndarray
    """(lags, modes, 2)"""

    @property
    def resolved(self) -> np.ndarray:
        """The lags at which the slowest process has not yet died away."""
        return self.timescales[:, 0] * -np.log(SLOW_EIGENVALUE) > self.lags

    def growth(self, lag: int, reach: int = 4) -> float:
        """By what factor the slowest timescale rises from `lag` to at most `reach` times it."""
        slowest = self.timescales[:, 0]
        ahead = slowest[(self.lags > lag) & (self.lags <= reach * lag) & self.resolved]
        here = np.interp(lag, self.lags, slowest)
        return float(ahead.max() / here) if len(ahead) and 0 < here < np.inf else 1.0

    def shortfall(self, lag: int) -> str | None:
        """Why the slowest timescale at `lag` is only a lower bound, if it is."""
        growth = self.growth(lag)
        if growth > CLEAR_GROWTH:
            return f"the slowest grows by {growth - 1:.0%} at up to four times this lag"
        return None

    @property
    def suggested_lag(self) -> int:
        """The first lag after which the slowest timescale grows by less than a tenth."""
        return next(int(lag) for lag in self.lags if self.growth(lag, reach=16) < PLATEAU_GROWTH)


def _doubling_lags(projection: Projection) -> list[int]:
    lag, slowest = projection.model.lag, projection.model.timescales_[0]
    longest = max(lag, min(max(16 * lag, 2 * slowest), projection.longest_run // 4))
    steps = np.maximum(np.round(lag * 2.0 ** np.arange(-4, 30)), 1)
    return [int(step) for step in np.unique(steps) if step <= longest]


def implied_timescales(
    projection: Projection, lags: Sequence[int] | None = None, *, level: float = 0.95
) -> ImpliedTimescales:
    """Solve again at each lag, with the slow coordinates as the basis.

    Parameters
    ----------
    projection : What `project` returned.
    lags : In frames. By default they double, from a sixteenth of the model's lag to beyond the
        slowest timescale.
    level : The confidence level of the intervals.

    Returns
    -------
    ImpliedTimescales : The `lags`, and at each the modes' `timescales` and `intervals`.
    """
    lags = _doubling_lags(projection) if lags is None else sorted(set(lags))
    n_components, linear = projection.model.n_components, RandomNetwork((), direct_link=True)

    def at(lag: int) -> tuple[np.ndarray, np.ndarray]:
        model = Koopman(lag=lag, n_components=n_components, basis=linear).fit(projection.runs)
        return model.timescales_, model.timescale_intervals(level)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # short runs drop out as the lag grows
        timescales, intervals = zip(*parallel_map(at, lags), strict=True)
    return ImpliedTimescales(np.array(lags), np.array(timescales), np.array(intervals))


def suggest_lag(
    runs: Any, *, periodic: Mapping[int, float] | None = None, random_state: int | None = 0
) -> int:
    """The lag from which the slowest implied timescale has reached its plateau.

    Parameters
    ----------
    runs : One (frames, features) array, or a list of them.
    periodic : {column: period} for the features that are angles.
    random_state : The seed of the pilot fits, which find the modes.

    Returns
    -------
    int : In frames. At this lag `Koopman.timescales_` can be read.
    """
    runs = as_runs(runs)
    pilot = run_pilots(runs, periodic, random_state).best
    slow = relaxation(project(pilot, runs))
    return ImpliedTimescales(*slow.plain_by_lag()).suggested_lag if len(slow.timescales) else 1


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
    """Once something slow shows, a lag gets a search only if a small random network gains."""
    lags, count = pilot_lags(runs), min(_PILOT_PAIRS, _PILOT_NUMBERS // runs[0].shape[1])

    @lru_cache(1)
    def pairs_at(lag: int) -> tuple[np.ndarray, np.ndarray]:
        sample = make_pairs(runs, None, lag).sample(np.asarray, count)
        return sample.frames[sample.first], sample.frames[sample.second]

    @cache
    def pilot(lag: int, *, searched: bool) -> Koopman:
        rough = RandomNetwork((LEAN_NEURONS,), direct_link=True, periodic=periodic)
        basis = AutoBasis(periodic=periodic, max_neurons=LEAN_NEURONS) if searched else rough
        model = Koopman(
            lag=lag, n_components=COMPONENT_STEPS[0], basis=basis, random_state=random_state
        )
        try:
            return fit_within_rank(model, make_pairs(*pairs_at(lag), lag))
        except InputError:
            measure(runs)  # names a bad value by its place in the runs, not in the sample
            raise

    def is_beaten(short: int, long: int) -> bool:
        """A network that was not searched for gains by overfitting too, so a search confirms it."""
        rivals = (pilot(long, searched=searched) for searched in (not any_slow, True))
        incumbent = pilot(short, searched=True)
        return all(_misses_something(incumbent, rival, *pairs_at(long)) for rival in rivals)

    best, any_slow = 0, False
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the last fit has them
        for place, lag in enumerate(lags):
            rival = pilot(lag, searched=not any_slow)
            while best < place and is_beaten(lags[best], lag):
                best += 1
            n_slow = len(confirmed_eigenvalues(rival))
            any_slow = any_slow or n_slow > 0
            # Correlations only fall, so a lone mode has no rival that a longer lag could bring out.
            if any_slow and n_slow <= 1:
                break
        return Pilots(pilot(lags[best], searched=True), lags[: place + 1])
