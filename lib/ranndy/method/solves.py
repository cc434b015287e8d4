"""From moments to spectra: centre, whiten, cut the rank, solve, and add the constant back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ranndy.errors import RankError
from ranndy.method.moments import Moments

# Variance below this share of a function's mean square is float32 rounding, whatever the cut.
_ROUNDING = 1e-12
_SCORE_CUT = 1e-10  # a score counts every function that is no mere copy of the others
_STATIONARY = 1e-8  # an eigenvalue this close to 1 is 1 but for rounding


@dataclass(frozen=True)
class Truncation:
    """Keep directions with more than `cut` of the top variance, and at most `rank` of them."""

    cut: float
    rank: int | None = None


class Spectrum(NamedTuple):
    """Values, and the weights (1 + width, values) of their functions on the constant and basis."""

    values: np.ndarray
    right: np.ndarray
    left: np.ndarray

    def head(self, count: int) -> "Spectrum":
        return Spectrum(*(part[..., :count].copy() for part in self))


def whiten(products: np.ndarray, truncation: Truncation) -> tuple[np.ndarray, np.ndarray]:
    """Weights W with W' C00 W = I, the constant first, and their relative variances."""
    second = products / products[0, 0].real
    mean = second[0, 1:]
    variances, axes = np.linalg.eigh(second[1:, 1:] - np.outer(mean.conj(), mean))
    variances, axes = variances[::-1], axes[:, ::-1]
    top = variances.max(initial=0)
    floor = _ROUNDING * second.diagonal()[1:].real.max(initial=0)
    rank = int((variances[: truncation.rank] > max(truncation.cut * top, floor)).sum())
    weights = np.zeros((len(second), rank + 1), dtype=axes.dtype)
    weights[0, 0] = 1
    weights[1:, 1:] = axes[:, :rank] / np.sqrt(variances[:rank])
    weights[0, 1:] = -mean @ weights[1:, 1:]
    return weights, np.r_[1, variances[:rank] / top]


def with_constant(whitening: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.hstack([whitening[:, :1], whitening[:, 1:] @ vectors])


def _correlations(moments: Moments, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    return before.conj().T @ moments.xy @ after / moments.count


def symmetric_spectrum(moments: Moments, truncation: Truncation) -> Spectrum:
    """C01 w = lambda C00 w for a symmetric C01: the real eigenvalues, descending."""
    whitening, _ = whiten(moments.xx, truncation)
    values, vectors = np.linalg.eigh(_correlations(moments, whitening, whitening)[1:, 1:])
    weights = with_constant(whitening, vectors[:, ::-1])
    return Spectrum(np.r_[1, np.clip(values[::-1], -1, 1)], weights, weights)


def complex_spectrum(moments: Moments, truncation: Truncation) -> Spectrum:
    """C01 w = lambda C00 w for any C01: the eigenvalues by descending modulus after the constant's.

    The left functions are those of the Perron-Frobenius operator, divided by the sampled density.
    """
    whitening, _ = whiten(moments.xx, truncation)
    matrix = _correlations(moments, whitening, whitening)
    values, vectors = np.linalg.eig(matrix[1:, 1:])
    # What does not decay within the data ties, and a fundamental then comes before its harmonics.
    lasting = np.minimum(np.abs(values), 1 - 1 / moments.count)
    order = np.lexsort((-values.imag, np.abs(np.angle(values)).round(12), -lasting.round(12)))
    values, vectors = values[order].astype(complex), vectors[:, order]
    right = np.eye(len(matrix), dtype=complex)
    right[1:, 1:] = vectors
    # Where the mean drifts, as it does away from equilibrium, eigenfunctions have an offset.
    moving = np.abs(values - 1) > _STATIONARY
    right[0, 1:][moving] = (matrix[0, 1:] @ vectors)[moving] / (values[moving] - 1)
    left = np.linalg.pinv(right).T
    return Spectrum(np.r_[1, values], whitening @ right, whitening @ left)


def singular_spectrum(moments: Moments, truncation: Truncation) -> Spectrum:
    """The SVD of C00^-1/2 C01 C11^-1/2: right functions of the start, and left ones of the end."""
    (before, _), (after, _) = whiten(moments.xx, truncation), whiten(moments.yy, truncation)
    matrix = _correlations(moments, before, after)[1:, 1:]
    starts, values, ends = np.linalg.svd(matrix, full_matrices=False)
    right, left = with_constant(before, starts), with_constant(after, ends.conj().T)
    return Spectrum(np.r_[1, np.minimum(values, 1)], right, left)


SOLVES = {
    "symmetric": symmetric_spectrum,
    "complex": complex_spectrum,
    "singular": singular_spectrum,
}


def vamp2_score(moments: Moments) -> float:
    """The sum of squared singular values, the constant's included."""
    return float(np.sum(singular_spectrum(moments, Truncation(_SCORE_CUT)).values ** 2))


def require_rank(available: int, n_components: int) -> None:
    if available < n_components:
        raise RankError(
            f"n_components is {n_components}, but the rank is {available}: the basis has only that "
            f"many independent functions on this data. Ask for at most {available} components, or "
            "use more data, a wider basis or a smaller rank_cut.",
            available,
        )


def timescales(eigenvalues: np.ndarray, lag: float) -> np.ndarray:
    """-lag / log|lambda|: 0 for an eigenvalue of 0, and infinite from 1 upward."""
    with np.errstate(divide="ignore"):
        return lag / np.abs(np.log(np.minimum(np.abs(eigenvalues), 1)))


def timescale_bounds(intervals: np.ndarray, lag: float) -> np.ndarray:
    """The range of timescales over each (low, high) row of eigenvalues."""
    bounds = np.sort(timescales(intervals, lag), axis=-1)
    bounds[intervals[..., 0] * intervals[..., 1] < 0, 0] = 0
    return bounds
