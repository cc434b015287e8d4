"""Judging a set of functions on pairs that it was not fitted to."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.lapack import dtrtri
from scipy.optimize import isotonic_regression

from ranndy.method.moments import Moments
from ranndy.method.solves import Truncation, whiten
from ranndy.parallel import parallel_map

N_FOLDS = 4
_BLOCKS_PER_FOLD = 5  # from all over the data, so that a fold meets every state
_PAIRS_PER_RANK = 10  # with fewer, the modes are mostly chance
_RANK_STEP = 1.7  # the score is flat near its best rank, so a coarse ladder finds it
# Of each function's mean square. It drowns float32 rounding, and lets a fold lack a direction
# that only the held-out pairs have.
_RIDGE = 2e-7
_LEAST_OVERLAP = 1e-2  # a mode with less of its variance on a fold is absent there
_LARGE_RANK = 200  # from here on, it pays to solve for the leading modes alone
_TINY = 1e-300


def deal_folds(n_pairs: int) -> list[np.ndarray]:
    """The pairs of each fold: several contiguous blocks, dealt in turn."""
    blocks = np.array_split(np.arange(n_pairs), min(N_FOLDS * _BLOCKS_PER_FOLD, n_pairs))
    return [np.concatenate(blocks[fold::N_FOLDS]) for fold in range(N_FOLDS)]


def overfit(fitted: np.ndarray, held_out: np.ndarray) -> np.ndarray:
    """How much higher each mode is on its training data, with the constant's 0 first.

    Noise also pushes equal modes apart, one up and the next down. Averaging neighbours until the
    gaps rise with the mode cancels that (isotonic regression).
    """
    return np.r_[0, np.maximum(isotonic_regression(fitted - held_out).x, 0)]


def autocorrelations(folds: Moments, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Of functions with their own weights (..., folds, 1 + width, functions) in each fold.

    Sums are pooled before dividing: one fold alone may hold no transition at all.
    """

    def pooled(a: np.ndarray, sums: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.einsum("...fij,...fij->...j", a, sums @ b)

    start = pooled(starts, folds.xx, starts)
    end = start if folds.reversible else pooled(ends, folds.yy, ends)
    return pooled(starts, folds.xy, ends) / np.sqrt(np.maximum(start * end, _TINY))


def _without_leaks(modes: np.ndarray, fitted: np.ndarray, products: np.ndarray) -> np.ndarray:
    """Take out of `modes` (ranks, folds, 1 + width, k) what slower ones explain on held-out pairs.

    On new pairs a faint mode picks up an offset, or some of a slow mode, and would pass for slow.
    A leak is shrunk by the ratio of the two eigenvalues, so modes that are alike stay as they are:
    one fold may have too few transitions to tell those apart.
    """
    constant = np.broadcast_to(np.eye(modes.shape[-2], 1), (*modes.shape[:-1], 1))
    modes = np.concatenate([constant, modes], axis=-1)
    values = np.maximum(np.abs(np.insert(fitted, 0, 1, axis=-1)), _TINY)[:, None]
    overlaps = modes.mT @ (products / products[:, :1, :1]) @ modes
    diagonal = np.einsum("...ii->...i", overlaps)
    rounding = np.maximum(-np.linalg.eigvalsh(overlaps)[..., :1], 0)  # of float32 moments
    diagonal += rounding + _LEAST_OVERLAP * np.maximum(diagonal, 1)
    factors = np.linalg.cholesky(overlaps, upper=True)
    kept = np.minimum(values[..., None, :] / values[..., None], 1)
    return (modes @ np.linalg.solve(factors, kept * factors))[..., 1:]


class _PrincipalAxes:
    """Those of the whole sample, which know nothing of time."""

    def __init__(self, products: np.ndarray, truncation: Truncation) -> None:
        self.axes, self.shares = whiten(products, truncation)
        roots = self.axes * np.sqrt(np.r_[0, products.diagonal()[1:]] / products[0, 0])[:, None]
        self.ridge = _RIDGE * (roots.T @ roots)

    def whitened(self, products: np.ndarray) -> np.ndarray:
        """On some of the pairs, and without the constant. A triangular factor keeps their order."""
        covariances = self.axes.T @ (products / products[0, 0]) @ self.axes
        for boost in 10.0 ** np.arange(7):
            with suppress(np.linalg.LinAlgError):  # rounding was larger than the ridge
                factor = np.linalg.cholesky(covariances + boost * self.ridge)
                break
        return self.axes @ dtrtri(factor.T)[0][:, 1:]


class _RankPath:
    """Modes without each fold in turn, and last with all. A rank is a matrix's leading block."""

    def __init__(self, folds: Moments, truncation: Truncation) -> None:
        self.reversible, total = folds.reversible, folds.total()
        starts = _PrincipalAxes(total.xx, truncation)
        ends = starts if self.reversible else _PrincipalAxes(total.yy, truncation)

        def without(fold: np.ndarray | int) -> tuple[np.ndarray, ...]:
            training = Moments(total.sums - fold)
            before = starts.whitened(training.xx)
            after = before if self.reversible else ends.whitened(training.yy)
            return before, after, before.T @ training.xy @ after / training.count

        fits = parallel_map(without, [*folds.sums, 0], len(total.xx) ** 3)
        self.before, self.after, self.matrix = map(np.array, zip(*fits, strict=True))
        self.shares, self.full_rank = starts.shares, min(self.matrix.shape[1:])

    def modes(self, which: slice, rank: int, count: int) -> tuple[np.ndarray, ...]:
        """Values, and weights at the start and end of a pair. Modes beyond the rank are zero."""
        block, leading = self.matrix[which, :rank, :rank], np.eye(rank, count)
        if self.reversible:
            if rank < max(_LARGE_RANK, count):
                values, vectors = np.linalg.eigh(block)
            else:
                solved = (eigh(own, subset_by_index=(rank - count, rank - 1)) for own in block)
                (values, vectors), leading = map(np.array, zip(*solved, strict=True)), np.eye(count)
            weights = self.before[which, :, :rank] @ (vectors @ leading[::-1])
            return values @ leading[::-1], weights, weights
        starts, values, ends = np.linalg.svd(block)
        return (
            values @ leading,
            self.before[which, :, :rank] @ (starts @ leading),
            self.after[which, :, :rank] @ (ends.mT @ leading),
        )


@dataclass(frozen=True)
class Validation:
    """The best rank, and how its modes fared. The constant is left out, except from the score."""

    rank: int
    score: float
    """The held-out VAMP-2 score."""
    fitted: np.ndarray
    held_out: np.ndarray
    starts: np.ndarray
    """(folds + 1, 1 + width, modes): the modes without each fold, and last with all."""
    ends: np.ndarray
    rank_cut: float
    """The variance of the last direction that is kept, as a share of the first one's."""

    def discounted(self, bias: np.ndarray, n_scored: int) -> "Validation":
        """With each held-out value nearer to 0 by its selection `bias`."""
        held_out = np.sign(self.held_out) * np.maximum(np.abs(self.held_out) - bias, 0)
        score = _scores(self.fitted[:n_scored], held_out[:n_scored])
        return replace(self, held_out=held_out, score=float(score))


def _scores(fitted: np.ndarray, held_out: np.ndarray) -> np.ndarray:
    # A mode that is slower on new pairs than on its own was lucky.
    return 1 + np.sum(np.clip(held_out * np.sign(fitted), 0, np.abs(fitted)) ** 2, axis=-1)


def validate(
    folds: Moments,
    n_scored: int,
    n_kept: int,
    truncation: Truncation,
    tests: Moments | None = None,
) -> Validation:
    """Fit without each fold and score the first `n_scored` modes on it, at the best rank.

    A rank in the `truncation` is used as it is. `tests` stand in for the held-out folds.
    """
    path, n_pairs = _RankPath(folds, truncation), int(folds.count.sum())
    ranks = [path.full_rank]
    if truncation.rank is None:
        ranks = [min(path.full_rank, max(n_kept, n_pairs // _PAIRS_PER_RANK))]
        while ranks[0] > n_kept:
            ranks.insert(0, max(int(ranks[0] / _RANK_STEP), n_kept))
    values, starts, ends = zip(*(path.modes(slice(-1), r, n_kept) for r in ranks), strict=True)
    fitted = np.mean(values, axis=1)
    tests = tests or folds
    before = _without_leaks(np.array(starts), fitted, tests.xx)
    after = before if tests.reversible else _without_leaks(np.array(ends), fitted, tests.yy)
    held_out = autocorrelations(tests, before, after)
    scores = _scores(fitted[:, :n_scored], held_out[:, :n_scored])
    best = int(np.argmax(scores >= scores.max() - 1 / n_pairs))
    _, start, end = path.modes(slice(-1, None), ranks[best], n_kept)
    return Validation(
        ranks[best],
        float(scores[best]),
        fitted[best],
        held_out[best],
        np.concatenate([starts[best], start]),
        np.concatenate([ends[best], end]),
        float(path.shares[: ranks[best] + 1][-1]),
    )
