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

from ranndy_app.flows.space import EARTH_RADIUS_KM, Space

_TOLERANCE = 1e-4
_SLOWEST_RATE = 1e-6  # single precision tells nothing slower from a constant
_MOST_ROUNDS, _SETTLED = 50, 3e-3
_STEP = 1.2  # from one number of vectors to the next
_FEWEST_GRIDS = 96  # with fewer, the cells show in the outline of a set
_KEY_STEP = 2**21 + 17  # three cell numbers fit in one integer


def _cell_keys(space: Space, points: np.ndarray, side: float, shifts: np.ndarray) -> np.ndarray:
    """(grids, points) integers that tell the cells apart, for (grids, axes) shifts in 0 to 1."""
    columns, shifts = points.T.astype(float), shifts.T[..., None]
    if space.sphere:  # bands of latitude, each cut into cells that are about square
        angle = side / EARTH_RADIUS_KM
        band = np.floor(np.radians(columns[1]) / angle + shifts[1])
        around = np.maximum(
            np.rint(2 * np.pi / angle * np.cos((band + 0.5 - shifts[1]) * angle)), 1
        )
        numbers = [band, np.floor(columns[0] / 360 * around + shifts[0]) % around]
    else:
        numbers = []
        for column, shift, period in zip(columns, shifts, space.periods, strict=True):
            if period:
                count = max(round(period / side), 1)
                numbers.append(np.floor(column / period * count + shift) % count)
            else:
                numbers.append(np.floor(column / side + shift))
    keys = numbers[0].astype(np.int64)
    for number in numbers[1:]:
        keys = keys * _KEY_STEP + number.astype(np.int64)
    return keys


def _incidence(cells: np.ndarray, n_cells: int) -> sparse.csr_array:
    """From the (grids, particles) numbers of cells, which are negative for none."""
    cells = np.ascontiguousarray(cells.T)
    present = cells >= 0
    starts = np.r_[0, present.sum(axis=1).cumsum()].astype(np.int32)
    ones = np.ones(starts[-1], dtype=np.float32)
    return sparse.csr_array((ones, cells[present], starts), shape=(len(cells), n_cells))


@dataclass(frozen=True)
class RandomBins:
    space: Space
    side: float
    shifts: np.ndarray
    """(times, grids, axes)"""
    keys: list[np.ndarray]
    """Per grid, those of its occupied cells, sorted."""

    @classmethod
    def draw(
        cls, space: Space, positions: np.ndarray, side: float, rng: np.random.Generator
    ) -> tuple["RandomBins", sparse.csr_array]:
        """Grids for (particles, times, axes) positions, and the features of those particles."""
        n_particles, n_times, n_axes = positions.shape
        shifts = rng.random((n_times, -(-_FEWEST_GRIDS // n_times), n_axes))
        bins, first = cls(space, side, shifts, []), 0
        cells = np.full((n_times * shifts.shape[1], n_particles), -1, dtype=np.int32)
        for row, (seen, keys) in zip(cells, bins._grids(positions), strict=True):
            occupied, numbers = np.unique(keys, return_inverse=True)
            row[seen] = first + numbers
            first += len(occupied)
            bins.keys.append(occupied)
        return bins, _incidence(cells, first)

    def _grids(self, positions: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for points, shifts in zip(positions.swapaxes(0, 1), self.shifts, strict=True):
            seen = np.flatnonzero(~np.isnan(points[:, 0]))
            for keys in _cell_keys(self.space, points[seen], self.side, shifts):
                yield seen, keys

    def features(self, positions: np.ndarray) -> sparse.csr_array:
        """(particles, cells), for any particles at the same times."""
        cells, first = np.full((len(self.keys), len(positions)), -1, dtype=np.int32), 0
        for row, known, (seen, keys) in zip(cells, self.keys, self._grids(positions), strict=True):
            if len(known):
                numbers = np.minimum(known.searchsorted(keys), len(known) - 1)
                row[seen] = np.where(known[numbers] == keys, first + numbers, -1)
            first += len(known)
        return _incidence(cells, first)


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
        shrunk = rotated - np.clip(rotated, -threshold, threshold)
        products = vectors.T @ shrunk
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
