"""Choosing the lag: implied timescales over a range of lags, and quick pilot fits at many."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ranndy.data.frames import as_runs
from ranndy.errors import DataWarning
from ranndy.estimators.koopman import Koopman
from ranndy.method.random_network import RandomNetwork
from ranndy.parallel import parallel_map
from ranndy_app.kinetics.pilots import run_pilots
from ranndy_app.kinetics.projection import Projection, project
from ranndy_app.kinetics.relaxation import relaxation
from ranndy_app.kinetics.thresholds import CLEAR_GROWTH, PLATEAU_GROWTH, SLOW_EIGENVALUE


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
