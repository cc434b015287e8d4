"""A box around scattered points: two quadratures within it, and a window for its walls."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

from ranndy.method.network import Derivatives

_PROBES_PER_POINT = 32  # measures a typical cell to a few percent
_PROBE_EXPONENTS = (16, 21)  # of two: fewer probes save no time, and more take seconds
_GAUSS_NODES = {1: 2048, 2: 96, 3: 24}  # per axis, by dimension: twice what the finest basis needs
_PANEL = 128  # longer rules lose digits


def _gauss_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """About `count` nodes from -1 to 1 and their weights, in equal panels."""
    panels = max(count // _PANEL, 1)
    nodes, weights = np.polynomial.legendre.leggauss(count // panels // 2 * 2)
    centres = np.arange(1 - panels, panels, 2)[:, None]
    return np.ravel(centres + nodes) / panels, np.tile(weights, panels) / panels


@dataclass(frozen=True)
class Box:
    """`limits` is (d, 2). Functions vanish at both ends of each axis that is `walled`."""

    limits: np.ndarray
    walled: np.ndarray

    @property
    def lengths(self) -> np.ndarray:
        return np.ptp(self.limits, axis=1)

    def gauss_nodes(self, at_least: int) -> tuple[np.ndarray, np.ndarray]:
        """The nodes of a Gauss-Legendre grid, the last axis fastest, and their volumes."""
        dimension = len(self.limits)
        usual = _GAUSS_NODES[dimension]
        count = int(np.clip(at_least ** (1 / dimension), usual, 2 * usual))
        # Even and unequal counts keep nodes off the centre and the diagonals, where 1 / r is.
        rules = [_gauss_rule(count + 2 * axis) for axis in range(dimension)]
        grid = np.stack(np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij"), axis=-1)
        volumes = reduce(np.multiply.outer, (weights for _, weights in rules)).ravel()
        nodes = self.limits.mean(axis=1) + grid.reshape(-1, dimension) * self.lengths / 2
        return nodes, volumes * np.prod(self.lengths / 2)

    def cell_volumes(self, points: np.ndarray) -> np.ndarray:
        """The volume nearest to each point, counted with evenly spread probes."""
        low, lengths = self.limits[:, 0], self.lengths
        exponent = int(np.ceil(np.log2(_PROBES_PER_POINT * len(points))))
        probes = qmc.Sobol(len(low), scramble=False).random_base2(
            int(np.clip(exponent, *_PROBE_EXPONENTS))
        )
        nearest = KDTree((points - low) / lengths).query(probes)[1]
        return np.bincount(nearest, minlength=len(points)) * lengths.prod() / len(probes)

    def window(self, x: np.ndarray) -> Derivatives:
        """The product of 1 - u^2 over the walled axes, u from -1 to 1, and 0 outside.

        Its second derivatives are those along each axis, (m, d).
        """
        scale = self.walled * 2 / self.lengths
        u = (x - self.limits.mean(axis=1)) * scale
        factors = np.maximum(1 - u * u, 0)
        others = np.column_stack(
            [np.delete(factors, axis, axis=1).prod(axis=1) for axis in range(len(scale))]
        )
        return Derivatives(factors.prod(axis=1), -2 * u * scale * others, -2 * others * scale**2)
