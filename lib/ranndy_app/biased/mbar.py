"""MBAR (Shirts and Chodera 2008) for harmonic restraints, with sums over near windows only.

Frames that lie within a small part of a restraint's width are added up first, as in WHAM. So every
frame counts, and no table of frames by windows, or of windows by windows, is ever held.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import coo_array, csc_array, diags_array
from scipy.sparse.linalg import splu

_CELLS_PER_WIDTH = 24  # free energies then differ from those of single frames by 0.001 kT
_PATCH = 2.0  # widths: the side of a region whose cells have the same near windows
_FAR = 18  # kT, beyond which a window adds nothing to a sum
_NEGLIGIBLE = 1e-7  # frames
_TOLERANCE, _MOST_STEPS, _LONGEST_STEP = 1e-5, 200, 20  # kT, a count, and kT

Block = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Rows and columns of a matrix, and its values there."""


@dataclass(frozen=True)
class Restraints:
    """Each window adds half its spring times the squared distance from its centre."""

    centres: np.ndarray
    """(windows, variables)"""
    springs: np.ndarray
    """(windows, variables), in kT."""
    periods: np.ndarray
    """(variables,), and 0 for one that has none."""

    def of_windows(self, windows: np.ndarray | list[int]) -> "Restraints":
        return Restraints(self.centres[windows], self.springs[windows], self.periods)

    def apart(self, points: np.ndarray, centres: np.ndarray) -> np.ndarray:
        steps = points - centres
        if self.periods.any():
            steps -= self.periods * np.rint(steps / np.where(self.periods > 0, self.periods, 1))
        return steps

    def energies(self, points: np.ndarray) -> np.ndarray:
        """(points, windows)"""
        steps = self.apart(points[:, None], self.centres)
        return np.einsum("pwv,pwv,wv->pw", steps, steps, self.springs / 2)

    @cached_property
    def neighbours(self) -> list[tuple[int, int]]:
        """Each window with its nearest, and then with each that is no nearer to those before."""
        springs, pairs = np.mean(self.springs, axis=0), set()
        ranks = np.argsort(np.lexsort(self.centres.T[::-1]))
        for one, centre in enumerate(self.centres):
            apart = self.apart(self.centres, centre) ** 2 @ springs
            others = np.delete(np.arange(len(apart)), one)
            while len(others):
                other = others[apart[others].argmin()].item()
                pairs.add((one, other) if ranks[one] < ranks[other] else (other, one))
                beyond = self.apart(self.centres[others], self.centres[other]) ** 2 @ springs
                others = others[(beyond >= (1 - 1e-9) * apart[others]) & (others != other)]
        return sorted(pairs, key=lambda pair: ranks[[*pair]].tolist())


def _assembled(blocks: list[Block], shape: tuple[int, int]) -> csc_array:
    entries = []
    for rows, columns, values in blocks:
        at = np.nonzero(values > _NEGLIGIBLE)
        entries.append((values[at], rows[at[0]], columns[at[1]]))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return coo_array((values, (rows, columns)), shape).tocsc()


def spread_over(links: csc_array, pulls: np.ndarray) -> np.ndarray:
    """The shifts of nodes that balance the `pulls`, if the `links` are springs between them."""
    totals = links.sum(axis=1)
    laplacian = diags_array(totals * (1 + 1e-10) + _NEGLIGIBLE) - links
    shifts = splu(laplacian.tocsc(), "MMD_AT_PLUS_A").solve(pulls)
    return shifts - shifts.mean(axis=0)


def _numbered(cells: np.ndarray) -> np.ndarray:
    """Rows of whole numbers as one number each, counted from 0 in their order."""
    numbers = np.zeros(len(cells), int)
    for column in cells.T:
        ranks = np.unique(column, return_inverse=True)[1]
        numbers = numbers * (ranks.max() + 1) + ranks
    return np.unique(numbers, return_inverse=True)[1]


class Mbar:
    """`offsets` are each window's free energy, plus the logarithm of its frames."""

    def __init__(
        self, restraints: Restraints, points: np.ndarray, sizes: np.ndarray, guess: np.ndarray
    ) -> None:
        """`points` are those of all windows, of the `sizes`. `guess` is at their free energies."""
        self.restraints, self.sizes = restraints, sizes
        patches = np.floor(points * np.sqrt(np.median(restraints.springs, axis=0)) / _PATCH)
        cells = np.floor(points * np.sqrt(restraints.springs.max(axis=0)) * _CELLS_PER_WIDTH)
        patches = _numbered(patches)
        self.cell_of = _numbered(np.column_stack([patches, cells]))
        self.counts = np.bincount(self.cell_of)
        sums = [np.bincount(self.cell_of, column) for column in points.T]
        self.places = np.column_stack(sums) / self.counts[:, None]
        cell_patches = np.zeros(len(self.counts), int)
        cell_patches[self.cell_of] = patches
        ends = np.searchsorted(cell_patches, np.arange(patches.max() + 2))
        self._patches = [slice(*pair) for pair in pairwise(ends)]
        self._solve(guess + np.log(sizes))

    def _chances(
        self, offsets: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
        """Per patch: its cells, near windows, their chances of each cell, and its log weight."""
        restraints = self.restraints
        for cells in self._patches:
            places = self.places[cells]
            half = np.ptp(places, axis=0) / 2
            apart = np.abs(restraints.apart(places.min(axis=0) + half, restraints.centres))
            least = np.sum(restraints.springs * np.maximum(apart - half, 0) ** 2, axis=1) / 2
            most = np.sum(restraints.springs * (apart + half) ** 2, axis=1) / 2
            near = np.flatnonzero(offsets - least >= np.max(offsets - most) - _FAR)
            terms = offsets[near] - restraints.of_windows(near).energies(places)
            top = terms.max(axis=1, keepdims=True)
            chances = np.exp(np.maximum(terms - top, -2 * _FAR))
            totals = chances.sum(axis=1, keepdims=True)
            yield cells, near.astype(np.int32), chances / totals, -(top + np.log(totals))[:, 0]

    def _evaluated(self, offsets: np.ndarray) -> tuple[float, np.ndarray, csc_array, np.ndarray]:
        """The log likelihood, its gradient, the frames that windows share, and the log weights."""
        expected, logs, shared = np.zeros(len(offsets)), np.empty(len(self.counts)), []
        for cells, near, chances, cell_logs in self._chances(offsets):
            logs[cells] = cell_logs
            frames = chances * self.counts[cells, None]
            expected[near] += frames.sum(axis=0)
            shared.append((near, near, frames.T @ chances))
        likelihood = self.counts @ logs + self.sizes @ offsets
        return likelihood, self.sizes - expected, _assembled(shared, (len(offsets),) * 2), logs

    def _solve(self, offsets: np.ndarray) -> None:
        """Newton's method, with steps halved until the likelihood, which is concave, rises."""
        likelihood, gradient, self.shared, self.logs = self._evaluated(offsets)
        step = None
        for _ in range(_MOST_STEPS):
            if step is None:
                step = spread_over(self.shared, gradient)
                step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
            if step @ gradient < _TOLERANCE:
                break
            if (tried := self._evaluated(offsets + step))[0] >= likelihood:
                offsets, step = offsets + step, None
                likelihood, gradient, self.shared, self.logs = tried
            else:
                step = step / 2
        self.offsets = offsets

    def claimed(self, groups: np.ndarray, weights: np.ndarray) -> csc_array:
        """(groups, windows): the weight of each group's points, shared out by the chances."""
        by_cell = coo_array((weights, (groups, self.cell_of))).tocsc()
        blocks = []
        for cells, near, chances, _ in self._chances(self.offsets):
            part = by_cell[:, cells].tocsr()
            rows = np.flatnonzero(np.diff(part.indptr)).astype(np.int32)
            blocks.append((rows, near, part[rows] @ chances))
        return _assembled(blocks, (by_cell.shape[0], len(self.sizes)))

    def expected(self, about: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By the joint profile, each window's mean distance from `about`, and its variance."""
        sums = np.zeros((3, *about.shape))
        for cells, near, chances, _ in self._chances(self.offsets):
            steps = self.restraints.apart(self.places[cells, None], about[near])
            frames = (chances * self.counts[cells, None])[..., None]
            for power in range(3):
                sums[power, near] += np.sum(frames * steps**power, axis=0)
        means, squares = sums[1:] / (sums[0] + 1e-300)
        return means, np.maximum(squares - means**2, 0)
