"""The two closed-form rounds of the automatic basis, each judged on held-out folds."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ranndy.bases.cross_validation import Validation, autocorrelations, validate
from ranndy.method.moments import Moments, moments_of
from ranndy.method.network import ACTIVATIONS, Layer, forward
from ranndy.method.solves import Truncation
from ranndy.parallel import parallel_map, slices

# Inputs and coordinates without memory rank last, but stay: they can cancel noise in others.
LEAST_EMPHASIS = 0.02
_MOST_SPARE = 10  # a linear one ranks a rare state below fast processes, so clear ones all count
_FIRST_CUT = Truncation(1e-9)  # nearly collinear inputs often differ by just the slow process
# Added to the variance of first-round neurons, which would otherwise fit single far frames, or
# float32's rounding. The first matters with few pairs, and the second with many neurons.
_DAMPED_PAIRS, _DAMPING_PER_NEURON = 120, 1e-6
# The coordinates outweigh the neurons along them, so that the lowest ranks are nearly linear.
_LINK_WEIGHT = 3
_NUMBERS_PER_CHUNK = 2**17  # stays in the cache
CUT = Truncation(1e-6)
SPARE_COORDINATES = 2  # a rough first round may rank a slow process too low
FAINT = 0.05  # a mode that adds less to the score counts as this much, so noise widens nothing
PAIRS_PER_FUNCTION = 200  # chance then costs a mode at most 1/200 of its variance

Fold = Sequence[np.ndarray]
"""The (pairs, inputs) values at the starts and at the ends of a fold's pairs."""


def linear_layer(weights: np.ndarray, biases: np.ndarray | None = None) -> Layer:
    biases = np.zeros(weights.shape[1]) if biases is None else biases
    return Layer(weights.astype(np.float32), biases.astype(np.float32), "identity", len(biases))


def joined(link: np.ndarray, *parts: Layer) -> Layer:
    """Linear neurons with the weights `link`, and then the neurons of all `parts`."""
    return Layer(
        np.hstack([link, *(part.weights for part in parts)], dtype=np.float32),
        np.concatenate([np.zeros(link.shape[1], np.float32), *(part.biases for part in parts)]),
        parts[0].activation,
        n_linear=link.shape[1],
    )


def beside(known: np.ndarray, neurons: Layer, inputs: np.ndarray) -> np.ndarray:
    """The columns of `known`, and then the `neurons` on the `inputs`."""
    values = np.empty((known.shape[1] + len(neurons.biases), len(inputs)), np.float32)
    values[: known.shape[1]] = known.T
    hidden = np.matmul(neurons.weights.T, inputs.T, out=values[known.shape[1] :])
    hidden += neurons.biases[:, None]
    hidden[:] = ACTIVATIONS[neurons.activation](hidden)  # free if it worked in place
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
    validation = validate(training, n_modes, n_modes + spare, cut, tests)
    size = training.sums.shape[-1]
    half = np.r_[: size - n_neurons, size - n_neurons : size : 2]
    if not n_neurons or validation.rank < len(half):  # the folds already turned down that many
        return Outcome(validation, 0, np.zeros(n_modes))
    cut = Truncation(cut.cut, validation.rank)
    poorer = validate(training.subset(half), n_modes, n_modes, cut, tests.subset(half))
    gain = gain_over(validation, poorer, n_modes, tests.count.sum())
    return Outcome(validation, gain, validation.held_out[:n_modes] - poorer.held_out)


def gain_over(richer: Validation, poorer: Validation, n_modes: int, n_pairs: float) -> float:
    """The largest gain in any mode's held-out score, in standard errors of that score."""
    more, less = (np.sort(side.held_out[:n_modes] ** 2) for side in (richer, poorer))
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
        validate(sums, n_modes, n_modes, CUT)
        for sums in (both, both.subset(np.arange(1 + n_known)))
    )
    return gain_over(more, less, n_modes, count_frames(folds) / 2)


class FirstRound:
    """Rough slow coordinates, from the inputs and neurons on them."""

    def __init__(
        self,
        folds: list[Fold],
        emphasis: np.ndarray,
        neurons: Layer,
        n_modes: int,
        *,
        reversible: bool,
    ) -> None:
        n_neurons = len(neurons.biases)
        self.folds, self.neurons = folds, neurons
        self.scale = np.r_[1, np.maximum(emphasis, LEAST_EMPHASIS), np.ones(n_neurons)]
        self.moments = fold_moments(self._functions, len(self.scale) - 1, folds, reversible)
        self.moments.sums[:] *= np.outer(self.scale, self.scale)
        counts = self.moments.count
        each = max((_DAMPED_PAIRS / counts.sum()) ** 2, min(_DAMPING_PER_NEURON * n_neurons, 1e-4))
        damping = np.diag(np.r_[np.zeros(1 + len(emphasis)), np.full(n_neurons, each)])
        damped = self.moments.sums.copy()
        damped[:, ::2] += counts[:, None, None, None] * damping  # x x', and y y' if it is kept
        spare = SPARE_COORDINATES if n_neurons else _MOST_SPARE
        self.outcome = judge(Moments(damped), self.moments, n_neurons, n_modes, _FIRST_CUT, spare)
        clear = int(np.count_nonzero(self.outcome.validation.held_out**2 > FAINT))
        self.n_coordinates = max(n_modes + SPARE_COORDINATES, clear)

    def _functions(self, inputs: np.ndarray) -> np.ndarray:
        return beside(inputs, self.neurons, inputs) if len(self.neurons.biases) else inputs

    def coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        """Their weights (folds + 1, functions, coordinates), and their held-out slowness.

        Each fold's were fitted without it, and are turned to match the last, which saw all folds.
        """
        validation, total = self.outcome.validation, self.moments.total()
        count = min(validation.rank, self.n_coordinates)

        def aligned(modes: np.ndarray, products: np.ndarray) -> np.ndarray:
            partial, whole = modes[:-1, :, :count], modes[-1, :, :count]
            left, _, right = np.linalg.svd(partial.mT @ (products @ whole))
            return np.concatenate([partial @ (left @ right), whole[None]])

        sides = [aligned(validation.starts, total.xx)]
        if not total.reversible:
            sides.append(aligned(validation.ends, total.yy))
        slowness = np.abs(autocorrelations(self.moments, sides[0][:-1], sides[-1][:-1]))
        return self.scale[:, None] * np.concatenate(sides, axis=2), np.tile(slowness, len(sides))

    def readout(self, weights: np.ndarray) -> tuple[Layer, ...]:
        """Layers for the `weights` on the constant, the inputs and the neurons."""
        if not len(self.neurons.biases):
            return (linear_layer(weights[1:], weights[0]),)
        direct, through = np.split(weights[1:], [len(self.neurons.weights)])
        summing = np.vstack([np.eye(weights.shape[1]), through])
        return joined(direct, self.neurons), linear_layer(summing, weights[0])


class SecondRound:
    """Neurons along the slow coordinates of a first round.

    A held-out fold gets coordinates that were fitted without it, or an overfitted first round
    would pass for a slow process.
    """

    def __init__(self, first: FirstRound, n_modes: int) -> None:
        weights, slowness = first.coordinates()
        self.n_modes, self.reversible = n_modes, first.moments.reversible
        # Turning a fold's coordinates to match favours what did well on it. What that added to
        # their slowness, as far as chance can explain it, is taken off the held-out values again.
        self.source = validation = first.outcome.validation
        count = n_modes + SPARE_COORDINATES
        turned = np.r_[slowness[: validation.rank], np.zeros(count)][:count]
        chance = (1 - turned**2) * np.sqrt(first.n_coordinates / first.moments.count.mean())
        self.selection_bias = np.clip(
            turned - (validation.held_out * np.sign(validation.fitted))[:count], 0, chance
        )
        self.front = first.readout(weights[-1])
        self.emphasis = slowness / slowness.max() if slowness.any() else np.ones_like(slowness)

        def both_ways(fold: int) -> tuple[Fold, ...]:
            layers = first.readout(np.hstack([weights[-1], weights[fold]]))
            chunks = slices(len(first.folds[fold][0]), _NUMBERS_PER_CHUNK // len(layers[0].biases))
            x, y = (
                np.split(
                    np.concatenate([forward(layers, side[rows]) for rows in chunks]), 2, axis=1
                )
                for side in first.folds[fold]
            )
            return tuple(zip(x, y, strict=True))

        numbers = len(first.scale) * count_frames(first.folds)
        seen, unseen = zip(*parallel_map(both_ways, range(len(first.folds)), numbers), strict=True)
        self.folds = [*seen, *unseen]

    def coordinates(self, inputs: np.ndarray) -> np.ndarray:
        return forward(self.front, inputs)

    def judge(self, parts: list[Layer], n_drawn: int) -> tuple[tuple[Layer, ...], Outcome]:
        """The layers from the first round's inputs on, and how they fared.

        The last `n_drawn` neurons are random. Without any, the gain is that over the first round.
        """
        layer = joined(_LINK_WEIGHT * np.diag(np.maximum(self.emphasis, LEAST_EMPHASIS)), *parts)
        moments = fold_moments(layer, len(layer.biases), self.folds, self.reversible)
        seen, unseen = map(Moments, np.split(moments.sums, 2))
        validation, gain, halving = judge(seen, unseen, n_drawn, self.n_modes, CUT)
        validation = validation.discounted(self.selection_bias, self.n_modes)
        if not n_drawn:
            gain = gain_over(validation, self.source, self.n_modes, seen.count.sum())
        return (*self.front, layer), Outcome(validation, gain, halving)
