"""Where new runs would most narrow the slowest timescale and the populations.

This is the adaptive sampling of Hinrichs and Pande (2007), for a rate matrix. A rate k out of a
state with T frames has the variance k / T, so the variance of any answer is a sum of c / T over
the states. Each new run starts where the frames that it is expected to add lower that sum most.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ranndy.intervals import N_BLOCKS, Estimate
from ranndy_app.kinetics.few_blocks import widened_level
from ranndy_app.kinetics.projection import run_and_frame
from ranndy_app.kinetics.transition_network import TransitionNetwork, with_diagonal

_GOLDEN = (5**0.5 - 1) / 2
_PARTS = (8, 15, 22, 29, 36, 43)  # blocks. Fewer than 8 tell too little of their own scatter.
_REPLICATES = 100  # enough for an error bar in a figure


class Allocation(NamedTuple):
    states: np.ndarray
    """(runs,): in which state each new run starts, the most useful first."""
    errors: np.ndarray
    """(1 + runs, 2): the relative standard errors of the slowest timescale and, as a root mean
    square, of the populations. Now, and as expected after each run. NaN for a single state."""
    unguided: np.ndarray
    """(2,): the same after as many runs that start from equilibrium."""


def usual_length(lengths: Sequence[int], count: int) -> int:
    """Of new runs: like the old ones, unless together they would more than double the data."""
    return max(int(min(np.median(lengths), sum(lengths) / count)), 1)


def _connected_rates(network: TransitionNetwork) -> np.ndarray:
    """Each state gets one more exit, shared among those that it was never seen to reach."""
    unseen = ~network.reached
    exits = unseen / np.maximum(unseen.sum(axis=1, keepdims=True), 1)
    rates = np.maximum(network.generators[0], 0) + exits / np.maximum(network.dwell, 1)[:, None]
    return with_diagonal(rates)


def _equilibrium(rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The populations, and the fundamental matrix of Kemeny and Snell."""
    scale = np.abs(rates).max()
    populations = np.linalg.solve(rates.T / scale + 1, np.ones(len(rates)))
    return np.maximum(populations, 1e-100), np.linalg.inv(scale * populations - rates)


def variance_shares(rates: np.ndarray) -> np.ndarray:
    """(states, 2): the c of the log of the slowest timescale, and the mean c of log populations."""
    values, right = np.linalg.eig(rates)
    slowest = np.argsort(-values.real)[1]
    left, shape = np.linalg.pinv(right)[slowest], right[:, slowest]
    populations, fundamental = _equilibrium(rates)
    # Derivatives by the rate (from, to), which also enters the diagonal.
    of_timescale = (left[:, None] * (shape - shape[:, None])).real / values[slowest].real
    of_populations = populations[:, None, None] * (fundamental - fundamental[:, None]) / populations
    squares = np.stack([of_timescale**2, np.mean(of_populations**2, axis=2)], axis=2)
    return np.einsum("ij,ijq->iq", np.maximum(rates, 0), squares)


def expected_dwell(rates: np.ndarray, length: int) -> np.ndarray:
    """(start, states): the frames that a run of this length spends in each state."""
    populations, fundamental = _equilibrium(rates)
    return length * populations + (np.eye(len(rates)) - expm(length * rates)) @ fundamental


def allocate(network: TransitionNetwork, count: int, length: int) -> Allocation:
    """For `count` new runs of `length` frames, chosen one after another."""
    if len(network.dwell) == 1:
        return Allocation(np.zeros(count, int), np.full((1 + count, 2), np.nan), np.full(2, np.nan))
    rates, dwell = _connected_rates(network), np.maximum(network.dwell, 1)
    shares, added = variance_shares(rates), expected_dwell(rates, length)
    states, variances = np.empty(count, int), [1 / dwell @ shares]
    unguided = 1 / (dwell + count * length * _equilibrium(rates)[0]) @ shares
    for run in range(count):
        after = 1 / (dwell + added) @ shares
        states[run] = best = np.argmin(after.sum(axis=1))
        dwell = dwell + added[best]
        variances.append(after[best])
    return Allocation(states, np.sqrt(variances), np.sqrt(unguided))


def _near_a_jump(labels: np.ndarray, margin: int) -> np.ndarray:
    marks = np.zeros(len(labels) + 1, np.int32)
    jumps = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    np.add.at(marks, np.maximum(jumps - margin, 0), 1)
    np.add.at(marks, np.minimum(jumps + margin, len(labels)), -1)
    return marks.cumsum(dtype=np.int32)[:-1] > 0


def starting_frames(
    labels: Sequence[np.ndarray], states: np.ndarray, margin: int, usable: np.ndarray | None = None
) -> list[tuple[int, int]]:
    """A (run, frame) in each of the `states`, so that any first few are spread over its frames.

    Rates hold for runs that start as the state's frames lie. A start on a barrier would raise
    them, so frames within `margin` of a jump are taken only if the others are too few. `usable`
    marks those of all runs that may be taken.
    """
    every, starts = np.concatenate(labels), np.cumsum([0, *map(len, labels)])
    settled, frames = ~_near_a_jump(every, margin), np.empty(len(states), int)
    every = every if usable is None else np.where(usable, every, -1)
    for state in np.unique(states):
        turns = np.flatnonzero(states == state)
        members = np.flatnonzero((every == state) & settled)
        members = members if len(members) >= len(turns) else np.flatnonzero(every == state)
        order = np.argsort(np.argsort((0.5 + _GOLDEN * np.arange(len(turns))) % 1))
        frames[turns] = members[(2 * order + 1) * len(members) // (2 * len(turns))]
    return run_and_frame(frames, starts)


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
