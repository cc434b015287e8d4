"""Functions of the particles that are smooth in space at all times.

This is the paper's forward-backward problem with every saved time in place of two: Carroll's
generalized canonical correlation analysis. With the features F of all times side by side, and
C = F^T F within each grid, the modes are the leading left singular vectors of F C^(-1/2). The
cells of a grid do not overlap, so C is diagonal and holds their counts.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import polar, qr
from scipy.sparse.linalg import LinearOperator, eigsh

_TOLERANCE = 1e-4
_SLOWEST_RATE = 1e-6  # single precision tells nothing slower from a constant
_MOST_ROUNDS, _SETTLED = 50, 3e-3
_STEP = 1.2  # from one number of vectors to the next


@dataclass(frozen=True)
class Modes:
    rates: np.ndarray
    """Minus the logarithms of the squared singular values, rising: how fast each mode blurs."""
    vectors: np.ndarray
    """(particles, modes), orthonormal."""
    scale: np.ndarray
    """Per particle, what turns a vector into a function. It makes up for the times unseen."""

    def function(self, coefficients: np.ndarray) -> np.ndarray:
        """A sum of the modes at each particle, with a largest value of 1."""
        values = self.scale * (self.vectors @ coefficients)
        return values / values.max()


def leading_modes(
    features: sparse.csr_array,
    counts: np.ndarray,
    free: np.ndarray,
    n_modes: int,
    rng: np.random.Generator,
) -> Modes:
    """From (particles, cells) features and their sums. A mode is zero where it is not `free`."""
    of_free = features[np.flatnonzero(free)]
    transposed, scale = of_free.T, np.diff(of_free.indptr).astype(np.float32) ** -0.5

    def there_and_back(vector: np.ndarray) -> np.ndarray:
        return scale * (of_free @ (transposed @ (scale * vector) / counts))

    operator = LinearOperator((len(scale),) * 2, there_and_back, dtype=np.float32)
    start = rng.standard_normal(len(scale), dtype=np.float32)
    values, eigenvectors = eigsh(operator, n_modes, which="LA", v0=start, tol=_TOLERANCE)
    vectors = np.zeros((len(free), n_modes), dtype=np.float32, order="F")
    vectors[free] = eigenvectors[:, ::-1]
    rates = -np.log(np.clip(values[::-1], _SLOWEST_RATE, 1 - _SLOWEST_RATE))
    return Modes(rates, vectors, np.diff(features.indptr).astype(np.float32) ** -0.5)


def cell_means(features: sparse.csr_array, functions: np.ndarray) -> np.ndarray:
    """The least-squares weights (cells, n) of functions of the particles, grid by grid."""
    return features.T @ functions / features.sum(axis=0)[:, None]


def evaluate(features: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    """The functions at any particles: the mean over the cells that each has been in."""
    return features @ weights / np.maximum(np.diff(features.indptr), 1)[:, None].astype(np.float32)


def seba(vectors: np.ndarray) -> np.ndarray:
    """The rotation that makes orthonormal (n, r) `vectors` sparse and mostly positive.

    Sparse eigenbasis approximation (Froyland, Rock and Sakellariou 2019), started from the rows
    that a pivoted QR picks.
    """
    count, threshold = vectors.shape[1], 0.99 / len(vectors) ** 0.5
    pivots = qr(vectors.T, mode="r", pivoting=True)[1][:count]
    rotation = polar(vectors[pivots].T)[0]
    for _ in range(_MOST_ROUNDS):
        rotated = vectors @ rotation
        sparse = rotated - np.clip(rotated, -threshold, threshold)
        products = vectors.T @ sparse
        earlier, rotation = rotation, polar(products / np.linalg.norm(products, axis=0))[0]
        if np.abs(rotation - earlier).max() < _SETTLED:
            break
    return rotation * np.sign(((vectors @ rotation) ** 3).sum(axis=0))


def nested_rotations(vectors: np.ndarray) -> np.ndarray:
    """Those of the first vector, of the first two, and so on, side by side: (r, candidates)."""
    total = vectors.shape[1]
    counts = [total]
    while counts[0] > 1:
        counts.insert(0, min(round(counts[0] / _STEP), counts[0] - 1))
    return np.hstack([np.pad(seba(vectors[:, :n]), ((0, total - n), (0, 0))) for n in counts])
