"""The one resampling behind every interval: the Bayesian bootstrap (Rubin 1981) over blocks."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ranndy.core.bootstrap import critical_value

N_BLOCKS = 50
"""Stretches of the data, whose scatter gives the error bars."""
_REPLICATES = 500


class Estimate(NamedTuple):
    value: np.ndarray
    interval: np.ndarray
    """The value's shape, and then (low, high)."""


@cache
def block_weights(count: int = N_BLOCKS) -> np.ndarray:
    """(1 + replicates, blocks): ones, and then the draws."""
    draws = np.random.default_rng(0).exponential(size=(_REPLICATES, count))
    return np.vstack([np.ones(count), draws / draws.mean(axis=1, keepdims=True)])


def resampled(blocks: np.ndarray) -> np.ndarray:
    """The sum over the blocks, and then its replicates. All sums share the same draws."""
    return np.tensordot(block_weights(), blocks, 1)


def estimate(values: np.ndarray, level: float) -> Estimate:
    """From a value and its replicates, along the first axis."""
    miss = ndtr(-critical_value(level, N_BLOCKS))  # few blocks scatter less than they should
    low, high = np.quantile(values[1:], [miss, 1 - miss], axis=0, method="nearest")
    return Estimate(
        values[0], np.stack([np.minimum(low, values[0]), np.maximum(high, values[0])], -1)
    )
