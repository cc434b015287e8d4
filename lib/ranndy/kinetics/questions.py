"""Averages and free energies of any quantity, under the one model's equilibrium."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ranndy.kinetics.equilibrium import Equilibrium
from ranndy.kinetics.resampling import Estimate
from ranndy.parallel import slices

_FRAMES_PER_PASS = 2**20


def bin_of(values: Sequence[np.ndarray], edges: Sequence[np.ndarray]) -> np.ndarray:
    """Each frame's bin, counted through the grid, and -1 outside it or for NaN."""
    places = np.zeros(len(values[0]), np.int32)
    for rows in slices(len(places), _FRAMES_PER_PASS):
        for own, ends in zip(values, edges, strict=True):
            bins = np.searchsorted(ends[:-1], own[rows], side="right") - 1
            inside = (bins >= 0) & (own[rows] <= ends[-1]) & (places[rows] >= 0)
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
