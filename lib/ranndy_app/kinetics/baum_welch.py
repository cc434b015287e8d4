"""The forward-backward algorithm: the expectation step of Baum and Welch."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ranndy.compiled import kernel
from ranndy.intervals import N_BLOCKS
from ranndy.parallel import parallel_map

_FRAMES_PER_PASS = 2**16


class Expected(NamedTuple):
    moves: np.ndarray
    """(blocks, 3, from, to): over one step; over the first of two steps; and over both."""
    seen: np.ndarray
    """(cells, states)"""
    first: np.ndarray
    """(states,): at the starts of the runs."""
    labels: np.ndarray


@kernel(fastmath=True)
def _forward(
    cells: np.ndarray, matrix: np.ndarray, emissions: np.ndarray, initial: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The chance of each state given the cells before a frame, and given its own too."""
    n = len(matrix)
    prior, forward = np.empty((len(cells), n)), np.empty((len(cells), n))
    for k in range(len(cells)):
        total = 0.0
        for j in range(n):
            expected = 0.0 if k else initial[j]
            for i in range(n if k else 0):
                expected += forward[k - 1, i] * matrix[i, j]
            prior[k, j], forward[k, j] = expected, expected * emissions[cells[k], j]
            total += forward[k, j]
        for j in range(n):
            forward[k, j] *= 1 / total
    return prior, forward


@kernel(fastmath=True)
def _smooth(
    cells: np.ndarray,
    edges: np.ndarray,
    step: int,
    doubles: bool,
    model: tuple[np.ndarray, np.ndarray, np.ndarray],
    totals: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Add to the `totals`, for each sequence of frames a `step` apart between the `edges`."""
    (matrix, emissions, initial), (moves, seen, firsts, labels) = model, totals
    n, blocks_per_frame = len(matrix), len(moves) / len(cells)
    ratio, later = np.empty(n), np.empty(n)
    for run in range(len(edges) - 1):
        for first in range(edges[run], min(edges[run] + step, edges[run + 1])):
            sequence = cells[first : edges[run + 1] : step].copy()
            prior, chance = _forward(sequence, matrix, emissions, initial)
            for k in range(len(sequence) - 1, -1, -1):
                frame, best = first + k * step, 0
                block = int(frame * blocks_per_frame)
                for j in range(n):
                    seen[sequence[k], j] += chance[k, j]
                    ratio[j] = chance[k, j] / prior[k, j]
                    best = j if chance[k, j] > chance[k, best] else best
                labels[frame] = best
                for j in range(n if k else 0):
                    total = 0.0
                    for m in range(n):
                        later[m] = chance[k - 1, j] * matrix[j, m] * ratio[m]
                        moves[block, 0, j, m] += later[m]
                        total += later[m]
                    for i in range(n if doubles and k > 1 and total > 1e-9 else 0):
                        came_from = chance[k - 2, i] * matrix[i, j] / prior[k - 1, j]
                        moves[block, 1, i, j] += came_from * total
                        for m in range(n):
                            moves[block, 2, i, m] += came_from * later[m]
                    chance[k - 1, j] = total
            firsts += chance[0]


def expectation_step(
    cells: np.ndarray,
    starts: np.ndarray,
    step: int,
    model: tuple[np.ndarray, ...],
    *,
    doubles: bool,
) -> Expected:
    """The `model` is the transition matrix, the emissions and the initial chances."""
    labels, (size, count) = np.empty(len(cells), np.int16), model[1].shape
    model = tuple(np.ascontiguousarray(part, float) for part in model)

    def one_pass(ends: tuple[int, int]) -> tuple[np.ndarray, ...]:
        edges = np.union1d(starts[(starts > ends[0]) & (starts < ends[1])], ends)
        sums = np.zeros((N_BLOCKS, 3, count, count)), np.zeros((size, count)), np.zeros(count)
        _smooth(cells, edges, step, doubles, model, (*sums, labels))
        return sums

    cuts = np.r_[np.arange(0, len(cells), _FRAMES_PER_PASS), len(cells)]
    parts = zip(*parallel_map(one_pass, pairwise(cuts), 64 * len(cells)), strict=True)
    moves, seen, first = (np.sum(part, axis=0) for part in parts)
    return Expected(moves / step, seen, first, labels)
