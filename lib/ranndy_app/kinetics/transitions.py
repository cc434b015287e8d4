"""Counting transitions."""

from collections.abc import Sequence

import numpy as np


def transition_counts(runs: Sequence[np.ndarray], n_states: int) -> np.ndarray:
    """How often a run that was last in state i next reached state j. The label -1 is no state."""
    counts = np.zeros((n_states, n_states), dtype=int)
    for cores in runs:
        sequence = cores[cores >= 0]
        jumps = np.flatnonzero(sequence[:-1] != sequence[1:])
        np.add.at(counts, (sequence[jumps], sequence[jumps + 1]), 1)
    return counts
