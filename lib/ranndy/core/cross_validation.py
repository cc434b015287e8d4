"""Judging a set of functions on pairs that it was not fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from ranndy.core.moments import Moments, moments_of
from ranndy.core.pairs import Sample
from ranndy.core.solves import Spectrum, Truncation, whiten
from ranndy.parallel import parallel_map, slices

N_FOLDS = 4
_BLOCKS_PER_FOLD = 5
FINEST = Truncation(1e-8)
_PAIRS_PER_RANK = 10
# The best of many noisy scores tends to be a lucky one, and flexible bases are the noisiest.
_OVERFIT_PENALTY = 0.5
_NEGLIGIBLE_AND_DECISIVE = (3e-4, 0.04)


def fold_moments(values: np.ndarray, sample: Sample, *, reversible: bool) -> Moments:
    """Moments per fold of function values at the sample's frames.

    A fold is several contiguous blocks from all over the data, so that it meets every state.
    """
    n_pairs = len(sample.first)
    fold_of_pair = np.arange(n_pairs) * min(N_FOLDS * _BLOCKS_PER_FOLD, n_pairs) // n_pairs

    def sums(fold: int) -> np.ndarray:
        own = np.flatnonzero(fold_of_pair % N_FOLDS == fold)
        parts = (own[rows] for rows in slices(len(own), 2048))
        lagged = ((values[sample.first[part]], values[sample.second[part]]) for part in parts)
        return np.sum([moments_of(x, y, reversible=reversible).sums for x, y in lagged], axis=0)

    return Moments(np.array(list(parallel_map(sums, range(N_FOLDS)))))


def split(folds: Moments, fold: int) -> tuple[Moments, Moments]:
    """The moments without one fold, and of that fold."""
    others = np.sum([sums for index, sums in enumerate(folds.sums) if index != fold], axis=0)
    return Moments(others), Moments(folds.sums[fold])


class RankPath:
    """The leading modes of one set of moments, at any rank, from one whitening."""

    def __init__(self, moments: Moments) -> None:
        self.reversible = moments.reversible
        self.before, self.shares = whiten(moments.xx, FINEST)
        self.after = self.before if self.reversible else whiten(moments.yy, FINEST)[0]
        self.matrix = self.before[:, 1:].T @ moments.xy @ self.after[:, 1:] / moments.count
        self.full_rank = min(self.matrix.shape)

    def rank_at(self, truncation: Truncation) -> int:
        return max(int(np.sum(self.shares[1:] > truncation.cut)), 1)

    def modes(self, rank: int, count: int) -> Spectrum:
        """`count` modes without the constant. Those beyond the rank are zero."""
        rank = min(rank, self.full_rank)
        block = self.matrix[:rank, :rank]
        if self.reversible:
            values, starts = (part[..., ::-1] for part in np.linalg.eigh(block))
            ends = starts
        else:
            starts, values, transposed = np.linalg.svd(block)
            ends = transposed.T
        leading = np.eye(rank, count)
        return Spectrum(
            values @ leading,
            self.before[:, 1 : rank + 1] @ (starts @ leading),
            self.after[:, 1 : rank + 1] @ (ends @ leading),
        )


@dataclass(frozen=True)
class Validation:
    """The best rank, and how its modes fared. The constant is left out, except from the score."""

    rank: int
    score: float
    """The held-out VAMP-2 score."""
    merit: float
    """The score less a penalty for overfitting, by which candidates are compared."""
    by_fold: np.ndarray
    """Each fold's pull on the score, to first order. These add up to 0."""
    fitted: np.ndarray
    held_out: np.ndarray
    modes: list[Spectrum]
    """Per fold, the modes that were fitted without it."""

    def matches(self, other: "Validation") -> bool:
        """Whether any lead of `other` is small, and within three standard errors over the folds."""
        error = np.std(other.by_fold - self.by_fold, ddof=1) * np.sqrt(len(self.by_fold))
        return bool(other.merit - self.merit <= np.clip(3 * error, *_NEGLIGIBLE_AND_DECISIVE))


def overfit(fitted: np.ndarray, held_out: np.ndarray) -> np.ndarray:
    """How much higher each mode is on its training data, with the constant's 0 first.

    Noise also pushes equal modes apart, one up and the next down. Averaging neighbours until the
    gaps rise with the mode cancels that.
    """
    return np.r_[0, np.maximum(isotonic_regression(fitted - held_out).x, 0)]


def validate(
    splits: Sequence[tuple[Moments, Moments]], n_scored: int, n_kept: int, rank: int | None = None
) -> Validation:
    """Score the first `n_scored` modes on (training, held-out) moments, at the best rank.

    A given rank is used as it is.
    """
    paths = list(parallel_map(RankPath, [training for training, _ in splits]))
    n_pairs = float(splits[0][0].count + splits[0][1].count)
    largest = max(n_scored, min(n_pairs // _PAIRS_PER_RANK, max(p.full_rank for p in paths)))
    steps = int(np.ceil(np.log(largest / n_scored) / np.log(1.6))) + 1
    ranks = np.unique(np.geomspace(n_scored, largest, steps).round().astype(int))
    ranks = ranks if rank is None else np.array([rank])

    def try_ranks(fold: int) -> tuple[list[Spectrum], np.ndarray]:
        test, rows = splits[fold][1], []
        spectra = [paths[fold].modes(rank, n_kept) for rank in ranks]
        for values, f, g in spectra:
            products = ((f, test.xy, g), (f, test.xx, f), (g, test.yy, g))
            rows.append([values, *(np.sum(a * (sums @ b), axis=0) for a, sums, b in products)])
        return spectra, np.array(rows)

    spectra, sums = zip(*parallel_map(try_ranks, range(len(splits))), strict=True)
    # Sums are pooled before dividing: one fold alone may hold no transition at all.
    fitted, cross, start, end = np.sum(sums, axis=0).transpose(1, 0, 2)
    held_out = cross / np.sqrt(np.maximum(start * end, 1e-300))
    confirmed = np.where(held_out * fitted > 0, held_out, 0)
    scores = 1 + np.sum(confirmed[:, :n_scored] ** 2, axis=1)
    fitted /= len(splits)
    merits = scores - _OVERFIT_PENALTY * (1 + np.sum(fitted[:, :n_scored] ** 2, axis=1) - scores)
    best = int(np.argmax(merits >= merits.max() - 1 / n_pairs))  # the lowest rank among equals
    _, own_cross, own_start, own_end = np.array(sums)[:, best].transpose(1, 0, 2)
    spread = np.maximum([start[best], end[best]], 1e-150)
    pulls = own_cross / np.sqrt(spread.prod(axis=0))
    pulls -= held_out[best] * (own_start / spread[0] + own_end / spread[1]) / 2
    return Validation(
        int(ranks[best]),
        float(scores[best]),
        float(merits[best]),
        np.sum((2 * confirmed[best] * pulls)[:, :n_scored], axis=1),
        fitted[best],
        held_out[best],
        [per_rank[best] for per_rank in spectra],
    )
