"""Timescales without the projection error.

Noise and missing features lower a mode's autocorrelation by a factor that does not depend on the
lag, which the pencil C(3 lag) v = rho C(lag) v cancels. It is solved at doubling lags. Each mode
takes the most precise estimate that no longer lag contradicts.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtri, stdtrit

from ranndy.checks import fraction
from ranndy.core.timescales import timescales
from ranndy.kinetics.projection import N_BLOCKS, SLOW_EIGENVALUE, Projection, confirmed_eigenvalues
from ranndy.parallel import parallel_map

_FEW_EVENTS = 4  # even three events leave a timescale within about this factor
_SURELY_SLOW = np.exp(-1)  # an eigenvalue whose timescale is longer than the lag
# Standard errors by which a correlation must exceed zero before the pencil may divide by it.
# The slowest mode needs fewer: it was confirmed on held-out data, and is not one among many.
_CLEAR_OF_ZERO, _SLOWEST_CLEAR_OF_ZERO = 6, 3
_DIED_AWAY = 0.01  # what is left of a mode after two lags, below which it cannot be measured
# Over a window this share of its timescale, faster processes no longer pass for the mode's decay.
_SHORTEST_WINDOW = 1 / 16
# A longer lag contradicts a shorter one if it is slower with this confidence, and by this share.
_CONTRADICTION, _NEGLIGIBLE = 0.999, 0.05
# Error estimates are noisy themselves, so a longer lag must be this much more precise to be used.
_WORTH_A_LONGER_LAG = 1.25


def _clear_of_zero(modes: np.ndarray | int) -> np.ndarray:
    return np.where(modes, _CLEAR_OF_ZERO, _SLOWEST_CLEAR_OF_ZERO)


@dataclass(frozen=True)
class Rung:
    """The pencil at one lag, for the modes that are still correlated at that lag."""

    lag: int
    plain: np.ndarray
    """(coordinates,): the eigenvalues of C(lag) against C(0)."""
    vectors: np.ndarray
    """(coordinates, modes)"""
    as_solved: np.ndarray
    """(modes,): the decay over two lags."""
    decays: np.ndarray
    """The same, less the spread that sorting noisy values brings."""
    pulls: np.ndarray
    """(blocks, modes): how far leaving out each block moves a decay."""
    n_blocks: np.ndarray
    """(modes,): over how many blocks each is spread, in effect. A rare state shows in few."""
    autocorrelations: np.ndarray
    """(2, coordinates): of the model's own modes, at one and at three lags. They are 0 for a mode
    that shows in under half of the blocks, where a single visit can give any value."""

    @property
    def rates(self) -> np.ndarray:
        return self.rate_of(self.decays)

    @property
    def rate_pulls(self) -> np.ndarray:
        return self.pulls / np.clip(self.decays, _DIED_AWAY, 1) / (2 * self.lag)

    @property
    def errors(self) -> np.ndarray:
        return np.linalg.norm(self.rate_pulls, axis=0)

    def rate_of(self, decays: np.ndarray) -> np.ndarray:
        return -np.log(np.maximum(decays, 1e-9)) / (2 * self.lag)

    def is_clear(self, mode: int) -> bool:
        return bool(self.decays[mode] > _clear_of_zero(mode) * np.linalg.norm(self.pulls[:, mode]))

    def critical(self, mode: int, level: float) -> float:
        return float(stdtrit(max(self.n_blocks[mode] - 1, 2), (1 + level) / 2))

    def rate_bounds(self, mode: int, level: float) -> np.ndarray:
        """Errors are near normal in the log of a rate, unless noise could hide the rate itself."""
        rates = np.sort(self.rate_of(np.array([self.as_solved[mode], self.decays[mode]])))
        reach = self.critical(mode, level) * self.errors[mode]
        # Any of the modes that may be equal to this one could have been sorted into its place.
        rivals = np.sum(np.abs(self.rates - self.rates[mode]) <= 2 * reach)
        reach = self.critical(mode, 1 - (1 - level) / rivals) * self.errors[mode]
        if rates[0] <= reach / 2:
            return np.array([0, max(rates[1], 0) + 2 * reach])
        # A few visits can agree by chance. How unevenly they fill the blocks shows their number.
        counting = ndtri((1 + level) / 2) * np.sqrt(
            max(1 / self.n_blocks[mode] - 1 / N_BLOCKS, 0) / 2
        )
        return rates * np.exp(np.maximum(reach / rates, counting) * [-1, 1])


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
            for mode in np.flatnonzero(rung.decays[: len(row)] > _DIED_AWAY).tolist():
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


def _correlations(projection: Projection, lag: int, weights: np.ndarray | None) -> np.ndarray:
    """(blocks, 3, n, n): centred sums at 0, 1 and 3 lags, all from the same windows."""
    size = projection.coordinates.shape[1] + 1
    sums = np.zeros((N_BLOCKS, 3, size, size))
    for block, frames, inside in projection.stretches(3 * lag):
        values = np.ones((4, np.count_nonzero(inside), size))
        for step in range(4):
            values[step, :, 1:] = projection.read(frames, step * lag)[inside]
        first, second, third, last = values
        start, end = values[::3] if weights is None else values[::3] * weights[frames][inside, None]
        sums[block, 0] += (start.T @ first + end.T @ last) / 2
        sums[block, 1] += (start.T @ second + end.T @ third) / 2
        sums[block, 2] += start.T @ last
    total = sums[:, 0].sum(axis=0)
    centring = np.vstack([-total[0, 1:] / total[0, 0], np.eye(size - 1)])
    return centring.T @ (sums + sums.mT) @ centring / (2 * total[0, 0])


def _unsorted(values: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Stein's correction: noise pushes close eigenvalues apart, by an amount that it reveals."""
    gaps, couplings = values[:, None] - values, np.sum(noise**2, axis=0)
    corrected = values - 2 * np.sum(couplings * gaps / (gaps**2 + couplings + 1e-300), axis=1)
    weights = 1 / np.maximum(couplings.diagonal(), 1e-30)
    return isotonic_regression(corrected, weights=weights, increasing=False).x


def _left_out(residuals: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The jackknife: a block that holds much of a mode's variance hides its own residual."""
    return residuals / np.maximum(1 - shares, 0.01)


def _rung(lag: int, blocks: np.ndarray, most: int, faintest: float) -> Rung:
    same, near, far = blocks.sum(axis=0)
    by_block = np.diagonal(blocks[:, 0], axis1=1, axis2=2)
    widespread = same.diagonal() ** 2 > N_BLOCKS / 2 * np.sum(by_block**2, axis=0)
    lagged = np.array([near.diagonal(), far.diagonal()]) / np.where(
        widespread, same.diagonal(), np.inf
    )
    variances, axes = np.linalg.eigh(same)
    varies = variances > 1e-9 * variances[-1]
    white = axes[:, varies] / np.sqrt(variances[varies])
    plain, turn = (part[..., ::-1] for part in np.linalg.eigh(white.T @ near @ white))
    axes = white @ turn
    own = np.sum(axes * (blocks[:, :2] @ axes), axis=2)
    errors = np.linalg.norm(_left_out(own[:, 1] - plain * own[:, 0], own[:, 0]), axis=0)
    clear = plain > np.maximum(_clear_of_zero(np.arange(len(plain))) * errors, faintest)
    clear[most:] = False
    white = axes[:, clear] / np.sqrt(plain[clear])
    decays, turn = (part[..., ::-1] for part in np.linalg.eigh(white.T @ far @ white))
    vectors = white @ turn
    same, near, far = (vectors.T @ blocks @ vectors).swapaxes(0, 1)
    noise = far - near * (decays[:, None] + decays) / 2
    corrected = _unsorted(decays, noise) if len(decays) else decays
    shares = np.diagonal(same, axis1=1, axis2=2) / same.sum(axis=0).diagonal()
    pulls = _left_out(np.diagonal(noise, axis1=1, axis2=2), shares)
    return Rung(lag, plain, vectors, decays, corrected, pulls, 1 / np.sum(shares**2, 0), lagged)


def _ladder(projection: Projection, weights: np.ndarray | None, within: np.ndarray) -> list[Rung]:
    # A window of three lags must fit into a run with room to spare, and into a block.
    longest = max(min(projection.longest_run / 4, len(projection.coordinates) / N_BLOCKS / 3), 1)
    lags = [2**power for power in range(int(np.log2(longest)) + 1) if projection.longest_run > 3]
    rungs, alive = [], projection.n_slow
    sums = parallel_map(lambda lag: _correlations(projection, lag, weights), lags)
    for lag, blocks in zip(lags, sums, strict=True):
        rung = _rung(lag, within.T @ blocks @ within, alive, projection.threshold / 2)
        rungs.append(replace(rung, vectors=within @ rung.vectors))
        # What is left of a mode that has died away is noise, which could pass for a slow one.
        slowest_lives = int((rungs[-1].decays[:1] > _DIED_AWAY).any())
        alive = max(int(np.sum(rungs[-1].rates * 2 * lag < 1)), slowest_lives)
    return rungs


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
    rungs = _ladder(projection, weights, within)
    rows, modes = [], np.zeros((projection.coordinates.shape[1], 0))
    for mode in range(projection.n_slow):
        usable = [
            rung for rung in rungs if len(rung.decays) > mode and rung.decays[mode] > _DIED_AWAY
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
    # A poorly measured mode may really be slower than those before it, and would take their place.
    times[:, 1] = np.maximum(
        times[:, 1], -np.sort(-np.minimum(times[:, 1], _FEW_EVENTS * times[:, 0]))
    )
    return Relaxation(
        times[:, 0], times[:, [2, 1]], table[:, 3].astype(int), table[:, 4] > 0, modes, rungs
    )
