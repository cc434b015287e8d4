"""Which differences between independent samples exceed their errors, when all are asked at once."""

import numpy as np

from ranndy.intervals import N_BLOCKS, critical_value


def difference(ours: np.ndarray, theirs: np.ndarray, sample: int) -> np.ndarray:
    """Of a value and its replicates. All samples share the draws, so each is paired with others."""
    return ours - np.r_[theirs[0], np.roll(theirs[1:], sample)]


def beyond_chance(differences: np.ndarray, level: float = 0.95) -> np.ndarray:
    """For (1 + replicates, differences). Where there is none, all pass with the chance `level`.

    The threshold is that of the largest deviation in each replicate (Westfall and Young 1993).
    """
    spread = differences[1:].std(axis=0) + 1e-12
    deviations = np.abs(differences[1:] - differences[1:].mean(axis=0)) / spread
    threshold = np.quantile(deviations.max(axis=1, initial=0), level)
    few_blocks = critical_value(level, N_BLOCKS) / critical_value(level, 10**6)
    return np.abs(differences[0]) > few_blocks * threshold * spread
