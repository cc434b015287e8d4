"""A box around scattered points: the volume that each stands for, and a window for its walls."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ranndy.bases.network import Derivatives

_PROBES_PER_POINT = 32  # measures a typical cell to a few percent
_PROBE_EXPONENTS = (16, 21)  # of two: fewer probes save no time, and more take seconds


@dataclass(frozen=True)
class Box:
    """`limits` is (d, 2). Functions vanish at both ends of each axis that is `walled`."""

    limits: np.ndarray
    walled: np.ndarray

    @classmethod
    def with_walls(cls, limits: np.ndarray, periodic: Collection[int]) -> "Box":
        return cls(limits, np.array([axis not in periodic for axis in range(len(limits))]))

    def cell_volumes(self, points: np.ndarray) -> np.ndarray:
        """The volume nearest to each point, counted with evenly spread probes."""
        from scipy.spatial import KDTree
        from scipy.stats import qmc

        low, lengths = self.limits[:, 0], np.ptp(self.limits, axis=1)
        exponent = int(np.ceil(np.log2(_PROBES_PER_POINT * len(points))))
        probes = qmc.Sobol(len(low), scramble=False).random_base2(
            int(np.clip(exponent, *_PROBE_EXPONENTS))
        )
        nearest = KDTree((points - low) / lengths).query(probes)[1]
        return np.bincount(nearest, minlength=len(points)) * lengths.prod() / len(probes)

    def window(self, x: np.ndarray) -> Derivatives:
        """The product of 1 - u^2 over the walled axes, u from -1 to 1, and 0 outside."""
        scale = self.walled * 2 / np.ptp(self.limits, axis=1)
        u = (x - self.limits.mean(axis=1)) * scale
        factors = np.maximum(1 - u * u, 0)
        others = np.column_stack(
            [np.delete(factors, axis, axis=1).prod(axis=1) for axis in range(len(scale))]
        )
        return Derivatives(factors.prod(axis=1), -2 * u * scale * others, -2 * others @ scale**2)
