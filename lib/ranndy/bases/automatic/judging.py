"""Judging sets of functions on held-out folds, and what some of them gain over others."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ranndy.bases.cross_validation import Validation, validate
from ranndy.method.activations import FUNCTIONS
from ranndy.method.moments import Moments, moments_of
from ranndy.method.network import Layer, forward
from ranndy.method.solves import Truncation
from ranndy.parallel import parallel_map

CUT = Truncation(1e-6)
SPARE_COORDINATES = 2  # a rough first round may rank a slow process too low
FAINT = 0.05  # a mode that adds less to the score counts as this much, so noise widens nothing
PAIRS_PER_FUNCTION = 200  # chance then costs a mode at most 1/200 of its variance

Fold = Sequence[np.ndarray]
"""The (pairs, inputs) values at the starts and at the ends of a fold's pairs."""


def beside(known: np.ndarray, neurons: Layer, inputs: np.ndarray) -> np.ndarray:
    """The columns of `known`, and then the `neurons` on the `inputs`."""
    values = np.empty((known.shape[1] + len(neurons.biases), len(inputs)), np.float32)
    values[: known.shape[1]] = known.T
    hidden = np.matmul(neurons.weights.T, inputs.T, out=values[known.shape[1] :])
    hidden += neurons.biases[:, None]
    hidden[:] = FUNCTIONS[neurons.activation](hidden)  # free if it worked in place
    return values.T


def count_frames(folds: list[Fold]) -> int:
    return sum(len(side) for fold in folds for side in fold)


def fold_moments(
    functions: Callable[[np.ndarray], np.ndarray], width: int, folds: list[Fold], reversible: bool
) -> Moments:
    """In float32, which is exact enough to choose by."""

    def sums(fold: Fold) -> np.ndarray:
        x, y = fold
        return moments_of(x, y, functions, width, reversible=reversible, dtype=np.float32).sums

    return Moments(np.array(list(parallel_map(sums, folds, width * count_frames(folds)))))


class Outcome(NamedTuple):
    validation: Validation
    gain: float
    """What half of the random neurons brought. Steps are not random, so theirs is over none."""
    halving: np.ndarray
    """(modes,): how much lower the held-out values are without that half."""


def judge(
    training: Moments,
    tests: Moments,
    n_neurons: int,
    n_modes: int,
    cut: Truncation,
    spare: int = SPARE_COORDINATES,
) -> Outcome:
    """The neurons are the last functions."""
    found = validate(training, n_modes, n_modes + spare, cut, tests)
    size = training.sums.shape[-1]
    half = np.r_[: size - n_neurons, size - n_neurons : size : 2]
    if not n_neurons or found.rank < len(half):  # the folds already turned down that many
        return Outcome(found, 0, np.zeros(n_modes))
    cut = Truncation(cut.cut, found.rank)
    poorer = validate(training.subset(half), n_modes, n_modes, cut, tests.subset(half))
    gain = gain_over(found, poorer, n_modes, tests.count.sum())
    return Outcome(found, gain, found.held_out[:n_modes] - poorer.held_out)


def gain_over(richer: Validation, poorer: Validation, n_modes: int, n_pairs: float) -> float:
    """The largest gain in any mode's held-out score, in standard errors of that score."""
    more, less = (np.sort(found.held_out[:n_modes] ** 2) for found in (richer, poorer))
    variance = 4 * np.maximum(more, FAINT) * np.maximum(1 - less, 1 / n_pairs) / n_pairs
    return float(np.max((more - less) / np.sqrt(variance)))


def gain_beside(layers: Sequence[Layer], neurons: Layer, folds: list[Fold], n_modes: int) -> float:
    """What `neurons` on the inputs add to the modes that the `layers` give."""

    def functions(inputs: np.ndarray) -> np.ndarray:
        return beside(forward(layers, inputs), neurons, inputs)

    n_known = len(layers[-1].biases)
    width = n_known + len(neurons.biases)
    every = max(count_frames(folds) // (2 * PAIRS_PER_FUNCTION * width), 1)
    thinned: list[Fold] = [[side[::every] for side in fold] for fold in folds]
    both = fold_moments(functions, width, thinned, reversible=True)
    more, less = (
        validate(own, n_modes, n_modes, CUT) for own in (both, both.subset(np.arange(1 + n_known)))
    )
    return gain_over(more, less, n_modes, count_frames(folds) / 2)
