"""How a quantity relaxes: a sum of the chain's processes, each with its amplitude.

These are the dynamical fingerprints of Noé and others (2011), which experiments measure too.
"""

from typing import NamedTuple

import numpy as np

from ranndy.kinetics.equilibrium import Equilibrium
from ranndy.kinetics.questions import StateMeans
from ranndy.kinetics.transition_network import TransitionNetwork
from ranndy.parallel import slices

_FRAMES_PER_PASS = 2**20
_NEGLIGIBLE = 1e-3  # of a quantity's variance


class Exponentials(NamedTuple):
    """Both are (1 + replicates, states): the constant first, and then from the slowest."""

    rates: np.ndarray
    amplitudes: np.ndarray

    def at(self, lags: np.ndarray) -> np.ndarray:
        """(1 + replicates, lags)"""
        terms = zip(self.rates.T, self.amplitudes.T, strict=True)
        return np.real(sum(size[:, None] * np.exp(-np.outer(rate, lags)) for rate, size in terms))


def exponentials(network: TransitionNetwork, start: np.ndarray, means: np.ndarray) -> Exponentials:
    """The terms of start · exp(lag · generator) · means, for each replicate of all three."""
    values, right = np.linalg.eig(network.generators)
    sizes = (start[:, None] @ right)[:, 0] * np.linalg.solve(right, means[..., None])[..., 0]
    order = np.argsort(-values.real, axis=1, kind="stable")
    rates, sizes = (np.take_along_axis(own, order, axis=1) for own in (-values, sizes))
    rates[:, 0] = 0
    return Exponentials(rates, sizes)


class WithinStates:
    """What motion inside the states adds to a correlation. The chain has none, so it is measured."""

    def __init__(
        self,
        equilibrium: Equilibrium,
        labels: np.ndarray,
        starts: np.ndarray,
        values: np.ndarray,
        means: StateMeans,
    ) -> None:
        self.equilibrium, self.labels, self.starts, self.values = equilibrium, labels, starts, values
        self.means, self.centre = np.nan_to_num(means.means[0]), means.overall[0]
        self.between = float(means.shares[0] @ (self.means - self.centre) ** 2)
        self.longest = int(np.diff(starts).max()) // 2

    def at(self, lag: int) -> np.ndarray:
        """(1 + replicates,)"""
        equilibrium, size = self.equilibrium, self.equilibrium.factors.shape[1]
        sums = np.zeros((3, size))
        for rows in slices(len(self.labels) - lag, _FRAMES_PER_PASS):
            later = slice(rows.start + lag, rows.stop + lag)
            first, second = (self.means[self.labels[own]] for own in (rows, later))
            now, then = self.values[rows] - first, self.values[later] - second
            weights = equilibrium.weights[rows] * ~np.isnan(now * then)
            for end in self.starts[(self.starts > rows.start) & (self.starts < later.stop)]:
                weights[max(end - lag - rows.start, 0) : end - rows.start] = 0
            crossed = now * (second - self.centre) + (first - self.centre) * then
            for total, terms in zip(sums, (1, now * then, crossed), strict=True):
                total += np.bincount(equilibrium.groups[rows], np.nan_to_num(weights * terms), size)
        pairs, own, crossed = sums @ equilibrium.factors.T
        # The replicates of the states' means already carry the scatter of the crossed terms.
        return own / pairs + crossed[0] / pairs[0]

    def horizon(self) -> float:
        """The lag from which it is lost in its error. Infinite if the runs end before that."""
        least, lag = _NEGLIGIBLE * (self.at(0)[0] + self.between), 1
        while lag <= self.longest:
            found = self.at(lag)
            if abs(found[0]) <= max(found[1:].std(), least):
                return 2 * lag
            lag *= 2
        return np.inf
