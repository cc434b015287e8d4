"""Averages, free energies and decays of any quantity, under the one kinetic model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ranndy.intervals import Estimate
from ranndy.parallel import slices
from ranndy_app.kinetics.equilibrium import FRAMES_PER_PASS, Equilibrium
from ranndy_app.kinetics.transition_network import TransitionNetwork

_NEGLIGIBLE = 1e-3  # of a quantity's variance


def bin_of(values: Sequence[np.ndarray], edges: Sequence[np.ndarray]) -> np.ndarray:
    """Each frame's bin, counted through the grid, and -1 outside it or for NaN."""
    places = np.zeros(len(values[0]), np.int32)
    for rows in slices(len(places), FRAMES_PER_PASS):
        for column, ends in zip(values, edges, strict=True):
            bins = np.searchsorted(ends[:-1], column[rows], side="right") - 1
            inside = (bins >= 0) & (column[rows] <= ends[-1]) & (places[rows] >= 0)
            places[rows] = np.where(inside, places[rows] * (len(ends) - 1) + bins, -1)
    return places


def free_energy(
    equilibrium: Equilibrium, values: Sequence[np.ndarray], edges: Sequence[np.ndarray]
) -> Estimate:
    """Minus the logarithm of the density, in kT above the lowest bin. NaN in an empty one."""
    sizes = np.prod(np.meshgrid(*map(np.diff, edges), indexing="ij"), axis=0)
    density = equilibrium.sums(bin_of(values, edges), sizes.size) / sizes.ravel()
    energies = np.log(density.max(axis=1, keepdims=True) / np.where(density > 0, density, np.nan))
    return equilibrium.estimate(energies.reshape(-1, *sizes.shape))


class StateMeans(NamedTuple):
    """Both are (1 + replicates, states)."""

    means: np.ndarray
    shares: np.ndarray

    @property
    def overall(self) -> np.ndarray:
        """NaN if no state has a population, or if one that has lacks a mean."""
        terms = np.where(self.shares > 0, self.means * self.shares, 0)
        return np.where(self.shares.any(axis=1), terms.sum(axis=1), np.nan)


def state_means(
    equilibrium: Equilibrium, labels: np.ndarray, values: np.ndarray, shares: np.ndarray
) -> StateMeans:
    """Frames whose value is NaN are left out of their state's mean."""
    known, count = np.where(np.isnan(values), -1, labels), shares.shape[1]
    sums, sizes = equilibrium.sums(known, count, values), equilibrium.sums(known, count)
    return StateMeans(sums / np.where(sizes > 0, sizes, np.nan), shares)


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
    rates, sizes = (np.take_along_axis(terms, order, axis=1) for terms in (-values, sizes))
    rates[:, 0] = 0
    return Exponentials(rates, sizes)


class WithinStates:
    """What motion inside the states adds to a correlation. The chain knows nothing of it."""

    def __init__(
        self,
        equilibrium: Equilibrium,
        labels: np.ndarray,
        starts: np.ndarray,
        values: np.ndarray,
        means: StateMeans,
    ) -> None:
        self.equilibrium, self.labels = equilibrium, labels
        self.starts, self.values = starts, values
        self.means, self.centre = np.nan_to_num(means.means[0]), means.overall[0]
        self.between = float(means.shares[0] @ (self.means - self.centre) ** 2)
        self.longest = int(np.diff(starts).max()) // 2

    def at(self, lag: int) -> np.ndarray:
        """(1 + replicates,)"""
        equilibrium, size = self.equilibrium, self.equilibrium.factors.shape[1]
        sums = np.zeros((3, size))
        for rows in slices(len(self.labels) - lag, FRAMES_PER_PASS):
            later = slice(rows.start + lag, rows.stop + lag)
            first, second = (self.means[self.labels[side]] for side in (rows, later))
            now, then = self.values[rows] - first, self.values[later] - second
            weights = equilibrium.weights[rows] * ~np.isnan(now * then)
            for end in self.starts[(self.starts > rows.start) & (self.starts < later.stop)]:
                weights[max(end - lag - rows.start, 0) : end - rows.start] = 0
            crossed = now * (second - self.centre) + (first - self.centre) * then
            for total, terms in zip(sums, (1, now * then, crossed), strict=True):
                total += np.bincount(equilibrium.groups[rows], np.nan_to_num(weights * terms), size)
        pairs, within, crossed = sums @ equilibrium.factors.T
        # The replicates of the states' means already carry the scatter of the crossed terms.
        return within / pairs + crossed[0] / pairs[0]

    def horizon(self) -> float:
        """The lag from which it is lost in its error. Infinite if the runs end before that."""
        least, lag, was_lost = _NEGLIGIBLE * (self.at(0)[0] + self.between), 1, False
        while lag <= self.longest:
            correlation = self.at(lag)
            is_lost = abs(correlation[0]) <= max(2 * correlation[1:].std(), least)
            if is_lost and was_lost:  # once may be where an oscillation passes through zero
                return lag
            lag, was_lost = 2 * lag, is_lost
        return lag if was_lost else np.inf
