"""The pencil C(3 lag) v = rho C(lag) v on the slow coordinates, solved at doubling lags.

Noise and missing features lower a mode's autocorrelation by a factor that does not depend on the
lag. The pencil cancels it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtri, stdtrit

from ranndy.kinetics.projection import N_BLOCKS, Projection
from ranndy.parallel import parallel_map

# Standard errors by which a correlation must exceed zero before the pencil may divide by it.
# The slowest mode needs fewer: it was confirmed on held-out data, and is not one among many.
_CLEAR_OF_ZERO, _SLOWEST_CLEAR_OF_ZERO = 6, 3
DIED_AWAY = 0.01  # what is left of a mode after two lags, below which it cannot be measured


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
        return self.pulls / np.clip(self.decays, DIED_AWAY, 1) / (2 * self.lag)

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


def ladder(projection: Projection, weights: np.ndarray | None, within: np.ndarray) -> list[Rung]:
    # A window of three lags must fit into a run with room to spare, and into a block.
    longest = max(min(projection.longest_run / 4, len(projection.coordinates) / N_BLOCKS / 3), 1)
    lags = [2**power for power in range(int(np.log2(longest)) + 1) if projection.longest_run > 3]
    rungs, alive = [], projection.n_slow
    sums = parallel_map(lambda lag: _correlations(projection, lag, weights), lags)
    for lag, blocks in zip(lags, sums, strict=True):
        rung = _rung(lag, within.T @ blocks @ within, alive, projection.threshold / 2)
        rungs.append(replace(rung, vectors=within @ rung.vectors))
        # What is left of a mode that has died away is noise, which could pass for a slow one.
        slowest_lives = int((rungs[-1].decays[:1] > DIED_AWAY).any())
        alive = max(int(np.sum(rungs[-1].rates * 2 * lag < 1)), slowest_lives)
    return rungs
