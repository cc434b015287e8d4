"""By how much an interval widens where few blocks of the data carry it."""

import numpy as np
from scipy.special import stdtr

from ranndy.intervals import N_BLOCKS, critical_value


def _replicate_factor(level: float, n_blocks: int) -> float:
    """Student's factor for the blocks' replicates, which scatter a little less than they do."""
    return critical_value(level, n_blocks) * np.sqrt(1 + 1 / n_blocks)


def student_allowance(level: float, n_blocks: int = N_BLOCKS) -> float:
    """How much wider an interval from so many blocks is than if their spread were known."""
    return critical_value(level, n_blocks) / critical_value(level, 10**6)


def widening(level: float, n_blocks: int) -> float:
    """By how much to spread the replicates of fewer blocks than `estimate` allows for."""
    return _replicate_factor(level, n_blocks) / critical_value(level, N_BLOCKS)


def widened_level(level: float, n_blocks: int) -> float:
    """The level at which `estimate` gives such replicates as wide an interval, unspread."""
    return float(2 * stdtr(N_BLOCKS - 1, _replicate_factor(level, n_blocks)) - 1)
