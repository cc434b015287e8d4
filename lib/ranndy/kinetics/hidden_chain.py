"""A Markov chain behind noisy modes (Baum and Welch), so that noise is not read as transitions.

Frames are seen only through the small cell of the modes that they fall into, so no shape is
assumed for a state.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ranndy.compiled import kernel
from ranndy.core.frames import read_chunks
from ranndy.core.timescales import timescales
from ranndy.kinetics.k_means import k_means, nearest
from ranndy.kinetics.partition import Partition
from ranndy.kinetics.projection import N_BLOCKS, Projection
from ranndy.parallel import parallel_map, slices

_CELLS_PER_STATE = 12
_FRAMES_PER_PASS = 2**15
# At first every state may show in every cell a little, since a probability of zero stays zero.
_FIRST_OVERLAP = 0.05
# Fitting ends once no count moves by more than this share of its counting error.
_SETTLED, _MOST_ROUNDS = 0.02, 100
# Noise that outlasts a step passes for transitions, so a longer step then gives longer timescales.
_STILL_GROWING = 1.05
_LONGEST_STEP = 1 / 4  # of the fastest timescale: longer steps would miss visits


@dataclass(frozen=True)
class HiddenChain:
    axes: np.ndarray
    """(coordinates, modes)"""
    centres: np.ndarray
    """(cells, modes)"""
    emissions: np.ndarray
    """(cells, states): the chance of each cell in each state."""
    matrix: np.ndarray
    """(from, to): transition probabilities over one step."""
    shares: np.ndarray
    """(states,): of the frames."""
    step: int

    @property
    def timescales(self) -> np.ndarray:
        return np.sort(timescales(np.linalg.eigvals(self.matrix), self.step))[-2::-1]

    def cells(self, coordinates: np.ndarray) -> np.ndarray:
        cells = np.empty(len(coordinates), np.int16)
        for start, chunk in read_chunks(coordinates):
            own = cells[start : start + len(chunk)]
            for rows in slices(len(chunk), _FRAMES_PER_PASS):
                own[rows] = nearest(chunk[rows] @ self.axes, self.centres)
        return cells

    def decode(self, cells: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Each frame's likeliest state. The frames of one step share its weight of evidence."""
        stay = np.eye(len(self.matrix))
        matrix, emissions = (
            stay + (self.matrix - stay) / self.step,
            self.emissions ** (1 / self.step),
        )
        return expect(replace(self, matrix=matrix, emissions=emissions, step=1), cells, starts)[2]

    def with_counts(self, counts: np.ndarray, seen: np.ndarray) -> "HiddenChain":
        # Traces keep every move possible, so that no sequence of cells has a chance of zero.
        counts, seen = counts + 1e-9, seen + 1e-9
        return replace(
            self,
            emissions=seen / seen.sum(axis=0),
            matrix=counts / counts.sum(axis=1, keepdims=True),
            shares=seen.sum(axis=0) / seen.sum(),
        )


@kernel(fastmath=True)
def _forward_backward(
    cells: np.ndarray,
    edges: np.ndarray,
    step: int,
    matrix: np.ndarray,
    emissions: np.ndarray,
    shares: np.ndarray,
    counts: np.ndarray,
    seen: np.ndarray,
    labels: np.ndarray,
) -> None:
    """Add expected transitions per block to `counts`, and cells to `seen`, between the `edges`."""
    n = len(matrix)
    forward, back, ahead = np.empty((edges[-1] - edges[0], n)), np.empty(n), np.empty(n)
    for run in range(len(edges) - 1):
        stop = edges[run + 1]
        for first in range(edges[run], min(edges[run] + step, stop)):
            length = (stop - first + step - 1) // step
            for k in range(length):
                total = 0.0
                for j in range(n):
                    prior = 0.0 if k else shares[j]
                    for i in range(n if k else 0):
                        prior += forward[k - 1, i] * matrix[i, j]
                    forward[k, j] = prior * emissions[cells[first + k * step], j]
                    total += forward[k, j]
                for j in range(n):
                    forward[k, j] /= total
            back[:] = 1
            for k in range(length - 1, -1, -1):
                frame, best = first + k * step, 0
                for j in range(n):
                    seen[cells[frame], j] += forward[k, j] * back[j]
                    if forward[k, j] * back[j] > forward[k, best] * back[best]:
                        best = j
                    ahead[j] = back[j] * emissions[cells[frame], j]
                labels[frame] = best
                if k == 0:
                    break
                total, block = 0.0, frame * len(counts) // len(cells)
                for i in range(n):
                    back[i] = 0
                    for j in range(n):
                        back[i] += matrix[i, j] * ahead[j]
                    total += forward[k - 1, i] * back[i]
                for i in range(n):
                    back[i] /= total
                    weight = forward[k - 1, i] / total
                    for j in range(n):
                        counts[block, i, j] += weight * matrix[i, j] * ahead[j]


def expect(
    chain: HiddenChain, cells: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Transitions (blocks, from, to) per step, frames (cells, states), and each frame's state."""
    labels, size = np.empty(len(cells), np.int16), _FRAMES_PER_PASS * 8
    cuts = np.r_[np.arange(0, len(cells), size), len(cells)]

    def one_pass(ends: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        edges = np.union1d(starts[(starts > ends[0]) & (starts < ends[1])], ends)
        counts, seen = np.zeros((N_BLOCKS, *chain.matrix.shape)), np.zeros(chain.emissions.shape)
        model = map(np.ascontiguousarray, (chain.matrix, chain.emissions, chain.shares))
        _forward_backward(cells, edges, chain.step, *model, counts, seen, labels)
        return counts, seen

    counts, seen = map(sum, zip(*parallel_map(one_pass, pairwise(cuts)), strict=True))
    return np.asarray(counts) / chain.step, np.asarray(seen), labels


def first_guess(found: Partition, overlap: float = _FIRST_OVERLAP) -> HiddenChain:
    rng, count = np.random.default_rng(0), found.labels.max() + 1
    own = [found.points[found.labels == state] for state in range(count)]
    centres = np.vstack([k_means(points, _CELLS_PER_STATE, rng, rounds=3)[0] for points in own])
    seen = np.column_stack([np.bincount(nearest(p, centres), minlength=len(centres)) for p in own])
    shares = seen.sum(axis=0) / seen.sum()
    seen = seen + overlap * np.outer(seen.sum(axis=1), shares)
    stay = np.exp(-1 / min(found.fastest, len(found.points)))
    matrix = stay * np.eye(count) + (1 - stay) * shares
    return HiddenChain(found.axes, centres, seen, matrix, shares, 1).with_counts(matrix, seen)


def _settle(chain: HiddenChain, cells: np.ndarray, starts: np.ndarray) -> HiddenChain:
    counts = np.zeros_like(chain.matrix)
    for _ in range(_MOST_ROUNDS):
        before, (blocks, seen, _) = counts, expect(chain, cells, starts)
        counts = blocks.sum(axis=0)
        chain = chain.with_counts(counts, seen)
        # Beyond a thousand events, a count need not be better than a thousand give it.
        errors = np.sqrt(counts + 1 + counts**2 / 1000)
        if (np.abs(counts - before) <= _SETTLED * errors).all():
            break
    return chain


def _doubled(chain: HiddenChain) -> HiddenChain:
    anywhere = (chain.emissions @ chain.shares)[:, None]
    emissions = (1 - _FIRST_OVERLAP) * chain.emissions + _FIRST_OVERLAP * anywhere
    matrix = chain.matrix @ chain.matrix
    return replace(chain, emissions=emissions, matrix=matrix, step=2 * chain.step)


def fit_chain(
    chain: HiddenChain, cells: np.ndarray, projection: Projection, measured: np.ndarray
) -> tuple[HiddenChain, np.ndarray]:
    """Refine a chain, and give each frame's state.

    Its step doubles for as long as that brings its timescales nearer to the `measured` ones.
    """
    measured = np.r_[measured, np.ones(len(chain.matrix))][: len(chain.matrix) - 1]
    room = min(projection.longest_run / 2, len(cells) / N_BLOCKS, *measured)
    chain = _settle(chain, cells, projection.starts)
    while 2 * chain.step <= _LONGEST_STEP * room:
        to_beat = _STILL_GROWING * chain.timescales
        if (to_beat >= measured).all():
            break
        longer = _settle(_doubled(chain), cells, projection.starts)
        if (to_beat >= np.minimum(longer.timescales, measured)).all():
            break
        chain = longer
    return chain, chain.decode(cells, projection.starts)
