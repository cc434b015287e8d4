"""Every interval's resampling: bootstraps over blocks of consecutive frames."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

_REPLICATES = 500  # gives a standard deviation to 3%
_TIMESCALES_PER_BLOCK = 5  # neighbouring blocks are then nearly independent
_FEWEST_BLOCKS = 4  # with fewer, Student's factor makes an interval useless
_SMALLEST_GAP = 1e-15  # below 1, as float64 resolves it
_EMPTY = 1e-10  # of the top variance: a mode that a replicate holds no frames of
N_BLOCKS = 50
"""Stretches of the data, whose scatter gives the error bars."""


def merge_blocks(sums: np.ndarray, n_pairs: float, memory: float) -> np.ndarray:
    """Add up neighbouring blocks until each lasts several times the `memory`, in frames."""
    count = int(n_pairs / (_TIMESCALES_PER_BLOCK * memory))
    count = min(max(count, _FEWEST_BLOCKS), len(sums))
    return np.add.reduceat(sums, np.arange(count) * len(sums) // count)


def resample(blocks: np.ndarray) -> np.ndarray:
    """Bootstrap replicates of the sum over blocks. The draws are fixed, so results repeat."""
    count = len(blocks)
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _REPLICATES)
    return np.tensordot(draws, blocks, axes=1)


def critical_value(level: float, n_blocks: int) -> float:
    """Turns a bootstrap's standard deviation into a half-width, allowing for few blocks."""
    from scipy.special import stdtrit

    freedom = max(n_blocks - 1, 1)
    return float(stdtrit(freedom, (1 + level) / 2) * np.sqrt(n_blocks / freedom))


def ranked(values: np.ndarray, *, real: bool) -> np.ndarray:
    return -np.sort(-(values.real if real else np.abs(values)), axis=-1)


def _log_gap(values: np.ndarray) -> np.ndarray:
    """Errors are near normal in log(1 - lambda), and bounds made there stay below 1."""
    return np.log(np.maximum(1 - values, _SMALLEST_GAP))


def bootstrap_intervals(blocks: np.ndarray, level: float) -> np.ndarray:
    """Bounds on the ranked eigenvalues of (blocks, 2, n, n) sums of x x' and x y'."""
    sums = np.concatenate([blocks.sum(axis=0, keepdims=True), resample(blocks)])
    inverses = np.linalg.pinv(sums[:, 0], rtol=_EMPTY, hermitian=np.isrealobj(blocks))
    spectra = np.linalg.eigvals(inverses @ sums[:, 1])
    gaps = _log_gap(ranked(spectra, real=np.isrealobj(blocks)))

    def bounds(gaps: np.ndarray, level: float) -> np.ndarray:
        half_width = critical_value(level, len(blocks)) * gaps[1:].std(axis=0)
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
