"""The resampling behind the intervals, and their arithmetic.

It is the Bayesian bootstrap (Rubin 1981) over blocks of consecutive frames: each replicate weighs
the blocks at random. An array of replicates has the value itself first, along its first axis.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

N_BLOCKS = 50
"""Stretches of the data, whose scatter gives the error bars."""
_REPLICATES = 500  # gives a standard deviation to 3%
_TIMESCALES_PER_BLOCK = 5  # neighbouring blocks are then nearly independent
_FEWEST_BLOCKS = 4  # with fewer, Student's factor makes an interval useless
_SMALLEST_GAP = 1e-15  # below 1, as float64 resolves it
_EMPTY = 1e-10  # of the top variance: a mode that a replicate holds no frames of


class Estimate(NamedTuple):
    value: np.ndarray
    interval: np.ndarray
    """The value's shape, and then (low, high)."""


def merge_blocks(sums: np.ndarray, n_pairs: float, memory: float) -> np.ndarray:
    """Add up neighbouring blocks until each lasts several times the `memory`, in frames."""
    count = int(n_pairs / (_TIMESCALES_PER_BLOCK * memory))
    count = min(max(count, _FEWEST_BLOCKS), len(sums))
    return np.add.reduceat(sums, np.arange(count) * len(sums) // count)


@cache
def block_weights(count: int = N_BLOCKS) -> np.ndarray:
    """(1 + replicates, blocks): ones, and then the draws. They are fixed, so results repeat."""
    draws = np.random.default_rng(0).exponential(size=(_REPLICATES, count))
    return np.vstack([np.ones(count), draws / draws.mean(axis=1, keepdims=True)])


def resampled(blocks: np.ndarray) -> np.ndarray:
    """The sum over the blocks, and then its replicates. Sums of as many blocks share the draws."""
    return np.tensordot(block_weights(len(blocks)), blocks, 1)


def critical_value(level: float, n_blocks: int) -> float:
    """Student's factor, which turns the scatter of so many blocks into a half-width."""
    freedom = max(n_blocks - 1, 1)
    return float(stdtrit(freedom, (1 + level) / 2) * np.sqrt(n_blocks / freedom))


def estimate(values: np.ndarray, level: float) -> Estimate:
    """The percentile interval of replicates of `N_BLOCKS` blocks. It always holds the value."""
    value, miss = values[0], ndtr(-critical_value(level, N_BLOCKS))
    low, high = np.quantile(values[1:], [miss, 1 - miss], axis=0, method="nearest")
    return Estimate(value, np.stack([np.minimum(low, value), np.maximum(high, value)], -1))


def ranked(values: np.ndarray, *, real: bool) -> np.ndarray:
    return -np.sort(-(values.real if real else np.abs(values)), axis=-1)


def _log_gap(values: np.ndarray) -> np.ndarray:
    """Errors are near normal in log(1 - lambda), and bounds made there stay below 1."""
    return np.log(np.maximum(1 - values, _SMALLEST_GAP))


def bootstrap_intervals(blocks: np.ndarray, level: float) -> np.ndarray:
    """Bounds on the ranked eigenvalues of (blocks, 2, n, n) sums of x x' and x y'."""
    # Whole blocks are drawn here (Efron 1979), so that a saved model keeps its intervals.
    count = len(blocks)
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _REPLICATES)
    sums = np.concatenate([blocks.sum(axis=0, keepdims=True), np.tensordot(draws, blocks, 1)])
    inverses = np.linalg.pinv(sums[:, 0], rtol=_EMPTY, hermitian=np.isrealobj(blocks))
    spectra = np.linalg.eigvals(inverses @ sums[:, 1])
    gaps = _log_gap(ranked(spectra, real=np.isrealobj(blocks)))

    def bounds(gaps: np.ndarray, level: float) -> np.ndarray:
        half_width = critical_value(level, count) * gaps[1:].std(axis=0)
        return 1 - np.exp(np.minimum(gaps[0] + np.outer([1, -1], half_width), 1))

    low, high = bounds(gaps, level)
    # Noise pushes equal eigenvalues apart, so where two may be equal, both cover their mean.
    # Each can then miss on one side only, which gets the whole chance of a miss.
    pair_low, pair_high = bounds((gaps[:, 1:-1] + gaps[:, 2:]) / 2, max(2 * level - 1, 0))
    unresolved = np.flatnonzero(low[1:-1] < high[2:])
    low[unresolved + 1] = np.minimum(low[unresolved + 1], pair_low[unresolved])
    high[unresolved + 2] = np.maximum(high[unresolved + 2], pair_high[unresolved])
    low[0] = high[0] = 1
    return np.column_stack([np.maximum(low, -1), high])
