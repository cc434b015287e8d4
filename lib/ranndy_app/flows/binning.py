"""Random binning features (Rahimi and Recht 2007): the cells of randomly shifted grids.

A feature is 1 in its cell and 0 elsewhere. Only cells with particles are kept, so the cost does
not grow with the area over which the flow spreads them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ranndy_app.flows.space import EARTH_RADIUS_KM, Space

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
    found = cells >= 0
    starts = np.r_[0, found.sum(axis=1).cumsum()].astype(np.int32)
    ones = np.ones(starts[-1], dtype=np.float32)
    return sparse.csr_array((ones, cells[found], starts), shape=(len(cells), n_cells))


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
