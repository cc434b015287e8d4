"""Transitions between the cores of states. A frame in no core has the label -1."""

from collections.abc import Sequence

import numpy as np


def _visits(cores: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sequence of cores among the frames `inside`, and the time until the next or the end."""
    frames = np.flatnonzero(inside)
    arrivals = frames[np.diff(cores[frames], prepend=-1) != 0]
    return cores[arrivals], np.diff(arrivals, append=len(cores) - 1)


def transition_counts(runs: Sequence[np.ndarray], n_states: int) -> np.ndarray:
    """How often a run that was last in core i next reached core j."""
    counts = np.zeros((n_states, n_states), dtype=int)
    for cores in runs:
        sequence, _ = _visits(cores, cores >= 0)
        np.add.at(counts, (sequence[:-1], sequence[1:]), 1)
    return counts


def passage_times(runs: Sequence[np.ndarray], n_states: int) -> np.ndarray:
    """The mean time from entering core i to reaching core j. NaN where that never happened.

    Waits that the end of a run cuts short add their time but no arrival, which avoids a bias.
    """
    waited, arrived = np.zeros((2, n_states, n_states))
    for cores in runs:
        for i, j in zip(*np.triu_indices(n_states, 1), strict=True):
            sequence, waits = _visits(cores, (cores == i) | (cores == j))
            np.add.at(waited, (sequence, i + j - sequence), waits)
            np.add.at(arrived, (sequence[:-1], sequence[1:]), 1)
    times = np.divide(waited, arrived, out=np.full_like(waited, np.nan), where=arrived > 0)
    np.fill_diagonal(times, 0)
    return times
