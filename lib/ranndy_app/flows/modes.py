"""Functions of the particles that are smooth in space at all times.

The features are those of random binning (Rahimi and Recht 2007): 1 in a cell of a randomly shifted
grid, and 0 elsewhere. Only cells with particles are kept, so the cost does not grow with the area.

The solve is the paper's forward-backward problem with every saved time in place of two: Carroll's
generalized canonical correlation analysis. With the features F of all times side by side, and
C = F^T F within each grid, the modes are the leading left singular vectors of F C^(-1/2). The
cells of a grid do not overlap, so C is diagonal and holds their counts.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import polar, qr
from scipy.sparse.linalg import LinearOperator, eigsh

from ranndy_app.flows.neighbours import seen
from ranndy_app.flows.space import Space

_TOLERANCE = 1e-4
_SLOWEST_RATE = 1e-6  # single precision tells nothing slower from a constant
_MOST_ROUNDS, _SETTLED = 50, 3e-3
MODE_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 17, 22, 27, 32)
_FEWEST_GRIDS = 96  # with fewer, the cells show in the modes


def random_bins(
    space: Space, positions: np.ndarray, side: float, rng: np.random.Generator
) -> sparse.csr_array:
    """The features (particles, cells) of (particles, times, axes) positions."""
    n_particles, n_times, _ = positions.shape
    n_grids, n_cells = -(-_FEWEST_GRIDS // n_times), 0
    cells = np.full((n_particles, n_times, n_grids), -1, dtype=np.int32)
    for time in range(n_times):
        there = seen(positions[:, time])
        points = space.embed(positions[there, time]) / side
        for grid, shift in enumerate(rng.random((n_grids, points.shape[1]))):
            keys = np.floor(points + shift).astype(np.int64) @ rng.integers(2**62, size=len(shift))
            occupied, numbers = np.unique(keys, return_inverse=True)
            cells[there, time, grid] = n_cells + numbers
            n_cells += len(occupied)
    present = cells >= 0
    starts = np.r_[0, present.sum(axis=(1, 2)).cumsum()].astype(np.int32)
    ones = np.ones(starts[-1], dtype=np.float32)
    return sparse.csr_array((ones, cells[present], starts), shape=(n_particles, n_cells))


@dataclass(frozen=True)
class Modes:
    rates: np.ndarray
    """Minus the logarithms of the squared singular values, rising: how fast each mode blurs."""
    vectors: np.ndarray
    """(particles, modes), orthonormal."""
    scale: np.ndarray
    """Per particle, what turns a vector into a function. It makes up for the times unseen."""

    def function(self, coefficients: np.ndarray) -> np.ndarray:
        """A sum of the modes at each particle, scaled to be 1 where it is farthest from 0."""
        values = self.scale * (self.vectors @ coefficients)
        return values / values[np.abs(values).argmax()]


def leading_modes(
    features: sparse.csr_array, counts: np.ndarray, free: np.ndarray, n_modes: int, seed: int
) -> Modes:
    """From (particles, cells) features and their sums. A mode is zero where it is not `free`."""
    of_free = features[np.flatnonzero(free)]
    transposed, scale = of_free.T, np.diff(of_free.indptr).astype(np.float32) ** -0.5

    def there_and_back(vector: np.ndarray) -> np.ndarray:
        return scale * (of_free @ (transposed @ (scale * vector) / counts))

    operator = LinearOperator((len(scale),) * 2, there_and_back, dtype=np.float32)
    start = np.random.default_rng(seed).standard_normal(len(scale), dtype=np.float32)
    values, eigenvectors = eigsh(operator, n_modes, which="LA", v0=start, tol=_TOLERANCE)
    vectors = np.zeros((len(free), n_modes), dtype=np.float32, order="F")
    vectors[free] = eigenvectors[:, ::-1]
    rates = -np.log(np.clip(values[::-1], _SLOWEST_RATE, 1 - _SLOWEST_RATE))
    return Modes(rates, vectors, np.diff(features.indptr).astype(np.float32) ** -0.5)


def seba(vectors: np.ndarray) -> np.ndarray:
    """The rotation that makes orthonormal (n, r) `vectors` sparse.

    Sparse eigenbasis approximation (Froyland, Rock and Sakellariou 2019), started from the rows
    that a pivoted QR picks.
    """
    count, threshold = vectors.shape[1], 0.99 / len(vectors) ** 0.5
    pivots = qr(vectors.T, mode="r", pivoting=True)[1][:count]
    rotation = polar(vectors[pivots].T)[0]
    for _ in range(_MOST_ROUNDS):
        rotated = vectors @ rotation
        shrunk = rotated - np.clip(rotated, -threshold, threshold)
        products = vectors.T @ shrunk
        earlier, rotation = rotation, polar(products / np.linalg.norm(products, axis=0))[0]
        if np.abs(rotation - earlier).max() < _SETTLED:
            break
    return rotation


def candidates(modes: Modes) -> Iterator[np.ndarray]:
    """SEBA's functions from the first mode, the first two, and so on: the slowest to blur first."""
    total = len(modes.rates)
    padded = [np.pad(seba(modes.vectors[:, :n]), ((0, total - n), (0, 0))) for n in MODE_COUNTS]
    rotations = np.hstack(padded).T
    return map(modes.function, rotations[np.argsort(rotations**2 @ modes.rates)])
