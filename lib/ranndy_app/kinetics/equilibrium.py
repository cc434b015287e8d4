"""The weight of each frame in equilibrium, and in each replicate of the resampling."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from ranndy.intervals import Estimate, estimate
from ranndy.parallel import slices

FRAMES_PER_PASS = 2**20


@dataclass(frozen=True)
class Equilibrium:
    """In a replicate, a frame's weight is multiplied by the factor of its group."""

    weights: np.ndarray
    """(frames,)"""
    groups: np.ndarray
    """(frames,)"""
    factors: np.ndarray
    """(1 + replicates, groups)"""
    level: float = 0.95

    def sums(self, places: np.ndarray, count: int, values: np.ndarray | None = None) -> np.ndarray:
        """(1 + replicates, count): the weighted sum of the `values` in each place, or the weight.

        A frame with a negative place is in none.
        """
        table = coo_array((self.factors.shape[1], count)).tocsr()
        for rows in slices(len(places), FRAMES_PER_PASS):
            inside = places[rows] >= 0
            terms = self.weights[rows].astype(float) * (1 if values is None else values[rows])
            cells = self.groups[rows][inside], places[rows][inside]
            table += coo_array((terms[inside], cells), table.shape).tocsr()
        return self.factors @ table

    def shares(self, places: np.ndarray, count: int) -> np.ndarray:
        sums = self.sums(places, count)
        return sums / sums.sum(axis=1, keepdims=True)

    def estimate(self, replicates: np.ndarray) -> Estimate:
        return estimate(replicates, self.level)
