"""How much memory features hold: each alone, and in sets by a held-out TICA score."""

import numpy as np

from ranndy.bases.automatic.search_data import PAIRS_PER_INPUT, principal_axes
from ranndy.bases.cross_validation import validate
from ranndy.method.moments import Moments, moments_of, product_sums
from ranndy.method.solves import Truncation, symmetric_spectrum

_LAGS = (2, 8, 32)  # in a stretch's own steps; what is gone after two cannot be resolved
_N_MODES = 5  # enough for second processes and rare states; more would reward fast motions
_MOST_DIRECTIONS = 48  # of one kind in a solve, so that cost and overfitting stay bounded
_RESOLUTION = 1e-3  # in nm, that of an xtc file: a feature that varies less is constant
_BEYOND_CHANCE = 4  # standard errors, which one white-noise feature in 30,000 exceeds
_CUT = Truncation(1e-4)


def lags_of(stretches: list[np.ndarray]) -> list[int]:
    return sorted({min(lag, len(stretches[0]) // 4) for lag in _LAGS})


def _standardized(values: np.ndarray) -> np.ndarray:
    """(stretches, frames, features) values in place."""
    values -= values.mean(axis=(0, 1), dtype=float).astype(values.dtype)
    values /= np.sqrt(_mean_product(values, values) + _RESOLUTION**2)
    return values


def _mean_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("stf,stf->f", first, second) / (first.shape[0] * first.shape[1])


def _memory(standard: np.ndarray, lags: list[int]) -> np.ndarray:
    products = [_mean_product(standard[:, :-lag], standard[:, lag:]) for lag in lags]
    return np.maximum(products, 0).mean(axis=0)


def memory_of(stretches: list[np.ndarray]) -> np.ndarray:
    """Each feature's autocorrelation, as a mean over the lags, or 0 where chance could give it.

    Keeping the luckiest of thousands of noisy features would make up a slow process.
    """
    memory = _memory(_standardized(np.stack(stretches)), lags_of(stretches))
    return np.where(memory > _BEYOND_CHANCE / np.sqrt(sum(map(len, stretches))), memory, 0)


def held_out_scores(
    stretches: list[np.ndarray],
    columns: dict[str, slice],
    candidates: list[tuple[str, ...]],
    rng: np.random.Generator,
) -> np.ndarray:
    """(candidates, lags): the held-out VAMP-2 score of the slowest modes, without the constant.

    Modes are fitted on every other stretch and judged on the rest, and then the other way round.
    """
    lags = lags_of(stretches)
    reduced = [
        _with_products(
            _reduced(np.stack([stretch[:, span] for stretch in stretches]), lags, rng), lags[0]
        )
        for span in columns.values()
    ]
    kinds = np.repeat(list(columns), [values.shape[2] for values in reduced])
    values, scores = np.concatenate(reduced, axis=2), np.zeros((len(candidates), len(lags)))
    for column, lag in enumerate(lags):
        sums = np.empty((2, 2, len(kinds) + 1, len(kinds) + 1))
        for half, out in zip((values[::2], values[1::2]), sums, strict=True):
            x, y = (side.reshape(-1, len(kinds)) for side in (half[:, :-lag], half[:, lag:]))
            product_sums(x, y, out)
        for row, candidate in enumerate(candidates):
            moments = Moments(sums).subset(np.flatnonzero(np.r_[True, np.isin(kinds, candidate)]))
            scores[row, column] = validate(moments, _N_MODES, _N_MODES, _CUT).score - 1
    return scores


def _reduced(values: np.ndarray, lags: list[int], rng: np.random.Generator) -> np.ndarray:
    """On a few principal axes, after each feature is weighted by its memory.

    So one slow torsion is not lost among thousands of fast ones.
    """
    values = _standardized(values)
    flat = values.reshape(-1, values.shape[2])
    count = min(_MOST_DIRECTIONS, max(_N_MODES, len(flat) // (2 * PAIRS_PER_INPUT)))
    if flat.shape[1] <= count:
        return values
    return _standardized(values @ principal_axes(flat, _memory(values, lags) + 1e-3, count, rng))


def _with_products(values: np.ndarray, lag: int) -> np.ndarray:
    """With the products of the slowest modes, which are modes too where those are independent.

    The network builds them from any set, so a set that has them ready-made is no better.
    """
    x, y = (side.reshape(-1, values.shape[2]) for side in (values[:, :-lag], values[:, lag:]))
    weights = symmetric_spectrum(moments_of(x, y, reversible=True), _CUT).right[1:, 1:_N_MODES]
    modes = values @ weights.astype(values.dtype)
    first, second = np.triu_indices(modes.shape[2], 1)
    return np.concatenate([values, _standardized(modes[..., first] * modes[..., second])], axis=2)
