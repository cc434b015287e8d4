"""Timescales without the projection error.

Each mode takes the most precise of the pencil's estimates that no longer lag contradicts.
"""

from dataclasses import dataclass

import numpy as np

from ranndy.checks import fraction
from ranndy.core.timescales import timescales
from ranndy.kinetics.pencil import DIED_AWAY, Rung, ladder
from ranndy.kinetics.projection import N_BLOCKS, SLOW_EIGENVALUE, Projection, confirmed_eigenvalues

_FEW_EVENTS = 4  # even three events leave a timescale within about this factor
_NO_TRANSITION = 1 / 12  # of the frames: the most that even seeing none proves, at 95%
_SURELY_SLOW = np.exp(-1)  # an eigenvalue whose timescale is longer than the lag
# Over a window this share of its timescale, faster processes no longer pass for the mode's decay.
_SHORTEST_WINDOW = 1 / 16
# A longer lag contradicts a shorter one if it is slower with this confidence, and by this share.
_CONTRADICTION, _NEGLIGIBLE = 0.999, 0.05
# Error estimates are noisy themselves, so a longer lag must be this much more precise to be used.
_WORTH_A_LONGER_LAG = 1.25


@dataclass(frozen=True)
class Relaxation:
    """The slow processes, from the slowest. Times are in frames."""

    timescales: np.ndarray
    intervals: np.ndarray
    """(modes, 2)"""
    lags: np.ndarray
    """(modes,): at which each was measured."""
    still_rising: np.ndarray
    """(modes,): whether it grew up to the longest lag that the data allows: a lower bound."""
    modes: np.ndarray
    """(coordinates, modes): orthonormal, and the first k span the k slowest processes."""
    rungs: list[Rung]

    def by_lag(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Lags, and (lags, modes) timescales with 95% intervals. NaN once a mode has died away."""
        rates = np.full((len(self.rungs), max(len(self.timescales), 1), 3), np.nan)
        for row, rung in zip(rates, self.rungs, strict=True):
            for mode in np.flatnonzero(rung.decays[: len(row)] > DIED_AWAY).tolist():
                row[mode] = max(rung.rates[mode], 0), *rung.rate_bounds(mode, 0.95)
        with np.errstate(divide="ignore"):
            return np.array([r.lag for r in self.rungs]), 1 / rates[..., 0], 1 / rates[..., [2, 1]]

    def plain_by_lag(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The same without the correction, and without intervals."""
        lags, corrected, intervals = self.by_lag()
        plain = np.zeros_like(corrected)
        for row, rung in zip(plain, self.rungs, strict=True):
            values = np.maximum(rung.plain[: len(row)], 0)
            row[: len(values)] = timescales(values, rung.lag)
        return lags, plain, np.full_like(intervals, np.nan)

    def shortfall(self, lag: int) -> str | None:
        """Why the slowest timescale is only a lower bound, if it is."""
        if self.still_rising[:1].any():
            return "the runs are too short for the slowest to stop growing"
        return None


def _contradicts(later: Rung, earlier: Rung, mode: int) -> bool:
    if not later.is_clear(mode):
        return False
    drop = earlier.rates[mode] - later.rates[mode]
    error = np.linalg.norm(earlier.rate_pulls[:, mode] - later.rate_pulls[:, mode])
    return bool(
        drop > max(later.critical(mode, _CONTRADICTION) * error, _NEGLIGIBLE * earlier.rates[mode])
    )


def _choose(rungs: list[Rung], mode: int) -> tuple[Rung, bool]:
    """The rung to read a mode from, and whether its timescale was still rising at the last."""
    contradicted = [
        index
        for index, rung in enumerate(rungs)
        if any(_contradicts(later, rung, mode) for later in rungs[index + 1 :])
    ]
    first = max(contradicted, default=-1) + 1
    rising = bool(contradicted) and first == len(rungs) - 1
    # A curve that arrives at a rung still climbing is not yet level there, though noise hides it.
    first += (
        bool(contradicted) and not rising and _contradicts(rungs[first], rungs[first - 1], mode)
    )
    level = rungs[first:]
    long_enough = [rung for rung in level if 2 * rung.lag * rung.rates[mode] >= _SHORTEST_WINDOW]
    choices = long_enough or level[-1:]
    # Counting noise grows as the root of a rate, and must not favour a low one.
    errors = np.array([r.errors[mode] / np.sqrt(max(r.rates[mode], 1e-300)) for r in choices])
    best = choices[np.argmax(errors <= _WORTH_A_LONGER_LAG * errors.min())]
    return best, rising


def _uncorrected(projection: Projection, level: float) -> Relaxation:
    """The model's slowest mode as it is, where the runs are too short for the pencil."""
    model, first = projection.model, np.eye(projection.coordinates.shape[1], 1)
    plain, bounds = model.eigenvalues_[1:], model.eigenvalue_intervals()[1]
    pulls = plain[0] * np.ptp(bounds) / 2 * np.ones((1, 1))  # of the square, from a 95% interval
    rung = Rung(
        model.lag,
        plain,
        first,
        plain[:1] ** 2,
        plain[:1] ** 2,
        pulls,
        np.array([N_BLOCKS]),
        np.zeros((2, 0)),
    )
    times, intervals = model.timescales_[:1], model.timescale_intervals(level)[:1]
    return Relaxation(times, intervals, np.array([model.lag]), np.ones(1, bool), first, [rung])


def relaxation(
    projection: Projection,
    weights: np.ndarray | None = None,
    *,
    within: np.ndarray | None = None,
    level: float = 0.95,
) -> Relaxation:
    """The timescales of the slow processes, corrected for noise and missing features.

    `weights`, one per frame of all runs, turn the frames' distribution into that of equilibrium.
    `within`, (coordinates, n), keeps to these combinations of the coordinates.
    """
    fraction("level", level)
    within = np.eye(projection.coordinates.shape[1]) if within is None else within
    rungs = ladder(projection, weights, within)
    rows, modes = [], np.zeros((projection.coordinates.shape[1], 0))
    for mode in range(projection.n_slow):
        usable = [
            rung for rung in rungs if len(rung.decays) > mode and rung.decays[mode] > DIED_AWAY
        ]
        if not any(rung.is_clear(mode) for rung in usable):
            break
        rung, rising = _choose(usable, mode)
        if rung.rates[mode] > -np.log(SLOW_EIGENVALUE):
            break
        rows.append([max(rung.rates[mode], 0), *rung.rate_bounds(mode, level), rung.lag, rising])
        span = np.linalg.qr(rung.vectors[:, : mode + 1])[0]
        new = np.linalg.svd(span - modes @ (modes.T @ span), full_matrices=False)[0][:, 0]
        modes = np.column_stack([modes, new])
    if not rows and (confirmed_eigenvalues(projection.model)[:1] > _SURELY_SLOW).any():
        return _uncorrected(projection, level)
    table = np.array(rows).reshape(-1, 5)
    table = table[np.argsort(table[:, 0], kind="stable")]
    with np.errstate(divide="ignore"):
        times = 1 / table[:, :3]
    times[:, 2] = np.minimum(times[:, 2], _NO_TRANSITION * len(projection.coordinates))
    # A poorly measured mode may really be slower than those before it, and would take their place.
    times[:, 1] = np.maximum(
        times[:, 1], -np.sort(-np.minimum(times[:, 1], _FEW_EVENTS * times[:, 0]))
    )
    return Relaxation(
        times[:, 0], times[:, [2, 1]], table[:, 3].astype(int), table[:, 4] > 0, modes, rungs
    )
