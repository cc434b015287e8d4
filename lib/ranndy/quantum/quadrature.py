"""The domain, and cells along each of its axes, which adapt to a scan of the potential."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, next_fast_len

Potential = Callable[[np.ndarray], np.ndarray]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_DEGREE = 20  # a cell's nodes integrate a state's density times a polynomial of this degree
_SAMPLES = {1: 2**17, 2: 1024, 3: 128}  # along a line of the scan, by dimension
_ACTION = 16  # a state has fallen by exp(-action) where the cells in use end
_RADIANS = 12  # of a wave within a cell: half of what its neurons can follow
_GRADING = 2.5  # the most that a cell may be longer than its neighbour


@dataclass(frozen=True)
class Box:
    """`limits` is (d, 2). Functions vanish at both ends of each axis that is `walled`."""

    limits: np.ndarray
    walled: np.ndarray

    def window(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The product of 1 - u^2 over the walled axes, and two derivatives along each, (m, d)."""
        scale = self.walled * 2 / np.ptp(self.limits, axis=1)
        u = (x - self.limits.mean(axis=1)) * scale
        factors = np.maximum(1 - u * u, 0)
        others = np.where(np.eye(len(scale)), 1, factors[:, None]).prod(axis=2)
        return factors.prod(axis=1), -2 * u * scale * others, -2 * others * scale**2


def gauss_rule(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes in the cells between the edges, and their weights."""
    halves = np.diff(edges)[:, None] / 2
    return np.ravel(edges[:-1, None] + halves * (1 + _NODES)), np.ravel(halves * _WEIGHTS)


def grid(axes: Sequence[np.ndarray]) -> np.ndarray:
    return np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1)


class Cells:
    """The cells along one axis, whose `factor` is hbar^2 / (2 mass)."""

    def __init__(self, potential: Potential, box: Box, axis: int, factor: float) -> None:
        self.potential, self.factor = potential, factor
        self.direction, (low, high) = np.eye(len(box.limits))[axis], box.limits[axis]
        self.walled, self.edges = bool(box.walled[axis]), np.linspace(low, high, 5)

    def scan(self, through: np.ndarray) -> None:
        """Find each cell's floor, relief, roughness and lowest point, on lines `through` points."""
        lines, found = np.unique(through * (1 - self.direction), axis=0), []
        (start, end), inset = self.edges[[0, -1]], 1e-13 * np.abs(self.edges).max()
        # The inset keeps the samples off a jump or a pole on an edge.
        for low, high in zip(self.edges[:-1] + inset, self.edges[1:] - inset, strict=True):
            count = next_fast_len(32 + int(_SAMPLES[lines.shape[1]] * (high - low) / (end - start)))
            x = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, count + 1)) ** 2  # Chebyshev
            points = lines[:, None] + np.outer(x, self.direction)
            energies, gaps = self.potential(points), (x - start) * (end - x) / (end - start)
            # States vanish on a wall, which tames a pole there (Hardy's inequality).
            felt = energies + self.walled * self.factor / (2 * gaps) ** 2
            window = (gaps / gaps.max()) ** (2 * self.walled)
            series = dct(window * (energies - energies[:, [count // 2]]), 1) / count
            tails = np.abs(series[:, _DEGREE:]).max(axis=1)
            line, place = np.unravel_index(felt.argmin(), felt.shape)
            lowest = felt.min(), np.ptp(energies[line]), points[line, place]
            dips = 2 in np.diff(np.sign(np.diff(energies[tails.argmax()])))
            found.append((*lowest, tails.max(), lines[tails.argmax()], dips))
        columns = map(np.array, zip(*found, strict=True))
        self.floors, self.relief, self.lows, self.roughness, self.roughest, self.dips = columns

    def use(self, energy: float) -> None:
        """Put nodes in the cells into which a state of this energy can tunnel, by WKB."""
        heights = np.maximum(self.floors - max(energy, self.floors.min()), 0)
        actions = np.sqrt(heights / self.factor) * np.diff(self.edges) * self.walled
        first, last = np.flatnonzero(heights == 0)[[0, -1]]
        first -= np.searchsorted(np.cumsum(actions[first::-1])[:-1], _ACTION)
        last += np.searchsorted(np.cumsum(actions[last:])[:-1], _ACTION)
        self.used, self.used_edges = np.arange(first, last + 1), self.edges[first : last + 2]
        self.nodes, volumes = gauss_rule(self.used_edges)
        self.roots = np.sqrt(volumes[:, None])

    def may_hide(self, energy: float) -> np.ndarray:
        """The cells that could hold a state below this energy which neurons or nodes miss."""
        depths, confinement = energy - self.floors, self.factor / np.diff(self.edges) ** 2
        # A rough dip at any height may be the rim of a well that lies between the samples.
        rough = ((depths > 0) | self.dips) & (self.roughness > 0.01 * confinement)
        return np.flatnonzero(rough | (np.minimum(depths, self.relief) > _RADIANS**2 * confinement))

    def _cut(self, cell: int) -> float:
        """A jump or kink, at which the curvature grows as one zooms in, or else the middle."""
        low, high = self.edges[cell : cell + 2]
        x, steepest = low + (high - low) * np.linspace(1e-9, 1 - 1e-9, 33), 0
        while (step := x[1] - x[0]) > 1e-15 * np.abs(self.edges).max():
            energies = self.potential(self.roughest[cell] + np.outer(x, self.direction))
            bends = np.abs(np.diff(energies, 2)) / step**2
            if bends.max() <= max(2 * steepest, 1e-14 * np.abs(energies).max() / step**2):
                break
            x, steepest = x[bends.argmax()] + np.linspace(0, 2 * step, 33), bends.max()
        found = np.ptp(x) < 1e-6 * (high - low) < min(x[0] - low, high - x[-1])
        return float(x[16] if found else (low + high) / 2)

    def split(self, cells: np.ndarray) -> None:
        """Cut these cells in two, and then those that are far longer than a neighbour."""
        cuts = np.array([self._cut(cell) for cell in cells])
        while len(cuts):
            self.edges = np.union1d(self.edges, cuts)
            lengths = np.diff(self.edges)
            padded = np.pad(lengths, 1, "edge" if self.walled else "wrap")
            too_long = lengths > _GRADING * np.minimum(padded[:-2], padded[2:])
            cuts = (self.edges[:-1] + lengths / 2)[too_long]
