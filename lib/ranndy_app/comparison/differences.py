"""Which differences between independent samples exceed their errors, when all are asked at once."""

import numpy as np

from ranndy_app.kinetics.few_blocks import student_allowance
from ranndy_app.kinetics.multiple_tests import joint_threshold


def difference(ours: np.ndarray, theirs: np.ndarray, sample: int) -> np.ndarray:
    """Of a value and its replicates. All samples share the draws, so each is paired with others."""
    return ours - np.r_[theirs[0], np.roll(theirs[1:], sample)]


def beyond_chance(differences: np.ndarray, level: float = 0.95) -> np.ndarray:
    """For (1 + replicates, differences). Where there is none, all pass with the chance `level`."""
    spread = differences[1:].std(axis=0) + 1e-12
    threshold = joint_threshold((differences[1:] - differences[1:].mean(axis=0)) / spread, level)
    return np.abs(differences[0]) > student_allowance(level) * threshold * spread
