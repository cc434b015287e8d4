"""Whether there is enough data: the answers from its first parts, and which runs go where."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ranndy.intervals import N_BLOCKS, Estimate, widened_level
from ranndy_app.kinetics.transition_network import TransitionNetwork

_PARTS = (8, 15, 22, 29, 36, 43)  # blocks. Fewer than 8 tell too little of their own scatter.
_REPLICATES = 100  # enough for an error bar in a figure


class Convergence(NamedTuple):
    """The last entry is of all data. What a part cannot give is NaN."""

    frames: np.ndarray
    timescale: Estimate
    """(parts,): the slowest among the states that were visited by then."""
    populations: Estimate
    """(parts, states)"""


def _jumps(labels: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """For each jump within a run, the frame of all runs at which it ends, and its (from, to)."""
    every = np.concatenate(labels)
    starts = np.cumsum([0, *map(len, labels)])
    firsts = np.union1d(np.flatnonzero(every[1:] != every[:-1]) + 1, starts)[:-1]
    firsts = firsts[every[firsts] >= 0]
    runs, visited = np.searchsorted(starts, firsts, side="right"), every[firsts]
    jumps = np.flatnonzero((runs[1:] == runs[:-1]) & (visited[1:] != visited[:-1]))
    return firsts[jumps + 1], np.stack([visited[jumps], visited[jumps + 1]])


def convergence(labels: Sequence[np.ndarray], network: TransitionNetwork) -> Convergence:
    """The network measured anew from growing parts of the data, one run after another."""
    assert network.blocks is not None
    count, total, (ends, jumps) = len(network.dwell), sum(map(len, labels)), _jumps(labels)
    frames = -(-total * np.array([*_PARTS, N_BLOCKS]) // N_BLOCKS)
    every, visited = np.concatenate(labels), np.zeros(count, bool)
    times, shares = np.full((len(frames), 3), np.nan), np.full((len(frames), count, 3), np.nan)
    for row, (blocks, stop) in enumerate(zip((*_PARTS, N_BLOCKS), frames, strict=True)):
        new = every[frames[row - 1] if row else 0 : stop]
        visited[new[new >= 0]] = True
        if visited.sum() < 2:
            continue
        part, states = network, np.arange(count)
        if blocks < N_BLOCKS:
            states, seen = np.flatnonzero(visited), np.zeros((count, count))
            np.add.at(seen, tuple(jumps[:, ends < stop]), 1)
            moves = network.blocks[..., states[:, None], states]
            moves[blocks:] = 0
            level = widened_level(network.level, blocks)
            part = TransitionNetwork.measure(
                moves, seen[states[:, None], states], network.step, level, _REPLICATES
            )
        times[row] = np.column_stack(part.timescales())[0]
        shares[row, states] = np.column_stack(part.populations())
    return Convergence(
        frames, *(Estimate(table[..., 0], table[..., 1:]) for table in (times, shares))
    )


def frames_by_run(labels: Sequence[np.ndarray], n_states: int) -> np.ndarray:
    """(runs, states)"""
    return np.array([np.bincount(run + 1, minlength=n_states + 1)[1:] for run in labels])
