"""The two closed-form rounds of the automatic basis, each judged on held-out folds."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ranndy.bases.activations import FUNCTIONS
from ranndy.bases.network import Layer, forward
from ranndy.core.cross_validation import Validation, autocorrelations, validate
from ranndy.core.moments import Moments, moments_of
from ranndy.core.solves import Truncation
from ranndy.parallel import parallel_map, slices

# Inputs and coordinates without memory rank last, but stay: they can cancel noise in others.
LEAST_EMPHASIS = 0.02
SPARE_COORDINATES = 2  # a rough first round may rank a slow process too low
_MOST_SPARE = 10  # a linear one ranks a rare state below fast processes, so clear ones all count
# Nearly collinear inputs often differ by just the slow process, so the first cut is fine.
_FIRST_CUT, SECOND_CUT = Truncation(1e-9), Truncation(1e-6)
# Added to the variance of first-round neurons, which would otherwise fit single far frames, or
# float32's rounding. That grows with their number.
_DAMPING_PER_NEURON, _MOST_DAMPING = 1e-6, 1e-4
# The coordinates outweigh the neurons along them, so that the lowest ranks are nearly linear.
_LINK_WEIGHT = 3
# Few visits to a rare state make held-out scores about as noisy as they are overfitted. A high
# rank then wins by luck, with steps so tight around the fitted frames that new ones fall outside.
_CAUTION = 0.5
# The gain from which a round widens. The second round makes up for much of what the first leaves.
FIRST_PAYS, SECOND_PAYS = 0.15, 0.05
_FAINT = 0.05  # a mode that adds less to the score counts as this much, so noise widens nothing
PAIRS_PER_FUNCTION = 200  # chance then costs a mode at most 1/200 of its variance
_NUMBERS_PER_CHUNK = 2**17  # stays in the cache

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


def _beside(known: np.ndarray, neurons: Layer, inputs: np.ndarray) -> np.ndarray:
    """The columns of `known`, and then the `neurons` on the `inputs`."""
    values = np.empty((known.shape[1] + len(neurons.biases), len(inputs)), np.float32)
    values[: known.shape[1]] = known.T
    hidden = np.matmul(neurons.weights.T, inputs.T, out=values[known.shape[1] :])
    hidden += neurons.biases[:, None]
    hidden[:] = FUNCTIONS[neurons.activation](hidden)  # free if it worked in place
    return values.T


def _count_frames(folds: list[Fold]) -> int:
    return sum(len(side) for fold in folds for side in fold)


def _fold_moments(
    functions: Callable[[np.ndarray], np.ndarray], width: int, folds: list[Fold], reversible: bool
) -> Moments:
    """In float32, which is exact enough to choose by."""

    def sums(fold: Fold) -> np.ndarray:
        x, y = fold
        chunks = slices(len(x), max(_NUMBERS_PER_CHUNK // width, 1024))
        parts = (
            moments_of(functions(x[r]), functions(y[r]), reversible=reversible, dtype=np.float32)
            for r in chunks
        )
        return sum((part.sums for part in parts), np.zeros(()))

    return Moments(np.array(list(parallel_map(sums, folds, width * _count_frames(folds)))))


class Outcome(NamedTuple):
    validation: Validation
    gain: float
    """The largest share of any mode's held-out score that half of the neurons brought."""


def _judge(
    training: Moments,
    tests: Moments,
    n_neurons: int,
    n_modes: int,
    cut: Truncation,
    caution: float = 0,
    spare: int = SPARE_COORDINATES,
) -> Outcome:
    """The neurons are the last functions."""
    found = validate(training, n_modes, n_modes + spare, cut, tests, caution)
    size = training.sums.shape[-1]
    half = np.r_[: size - n_neurons, size - n_neurons : size : 2]
    if not n_neurons or found.rank < len(half):  # the folds already turned down that many
        return Outcome(found, 0)
    cut = Truncation(cut.cut, found.rank)
    poorer = validate(training.subset(half), n_modes, n_modes, cut, tests.subset(half))
    return Outcome(found, _gain(found, poorer, n_modes))


def _squares(found: Validation, n_modes: int) -> np.ndarray:
    return np.sort(found.held_out[:n_modes] ** 2)


def _gain(richer: Validation, poorer: Validation, n_modes: int) -> float:
    """The largest share of any mode's held-out score that the poorer basis lacks."""
    more, less = _squares(richer, n_modes), _squares(poorer, n_modes)
    return float(np.max((more - less) / np.maximum(more, _FAINT)))


def gain_beside(layers: Sequence[Layer], neurons: Layer, folds: list[Fold], n_modes: int) -> float:
    """The largest share of any mode's held-out error, 1 - λ², that added `neurons` remove."""

    def functions(inputs: np.ndarray) -> np.ndarray:
        return _beside(forward(layers, inputs), neurons, inputs)

    n_known = len(layers[-1].biases)
    both = _fold_moments(functions, n_known + len(neurons.biases), folds, reversible=True)
    more, less = (
        _squares(validate(own, n_modes, n_modes, SECOND_CUT), n_modes)
        for own in (both, both.subset(np.arange(1 + n_known)))
    )
    return float(np.max((more - less) / np.maximum(1 - less, 1e-6)))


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
        plain = _fold_moments(self._functions, len(self.scale), folds, reversible)
        self.moments = Moments(plain.sums * np.outer(self.scale, self.scale))
        each = min(_DAMPING_PER_NEURON * n_neurons, _MOST_DAMPING)
        damping = np.diag(np.r_[np.zeros(1 + len(emphasis)), np.full(n_neurons, each)])
        damped = self.moments.sums.copy()
        damped[:, ::2] += plain.count[:, None, None, None] * damping  # x x', and y y' if it is kept
        spare = SPARE_COORDINATES if n_neurons else _MOST_SPARE
        self.outcome = _judge(
            Moments(damped), self.moments, n_neurons, n_modes, _FIRST_CUT, 0, spare
        )
        clear = int(np.count_nonzero(self.outcome.validation.held_out**2 > _FAINT))
        self.n_coordinates = max(n_modes + SPARE_COORDINATES, clear)

    def _functions(self, inputs: np.ndarray) -> np.ndarray:
        return _beside(inputs, self.neurons, inputs) if len(self.neurons.biases) else inputs

    def coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        """Their weights (folds + 1, functions, coordinates), and their held-out slowness.

        Each fold's were fitted without it, and are turned to match the last, which saw all folds.
        """
        found, total = self.outcome.validation, self.moments.total()
        count = min(found.rank, self.n_coordinates)

        def aligned(modes: np.ndarray, products: np.ndarray) -> np.ndarray:
            own, whole = modes[:-1, :, :count], modes[-1, :, :count]
            left, _, right = np.linalg.svd(own.mT @ (products @ whole))
            return np.concatenate([own @ (left @ right), whole[None]])

        sides = [aligned(found.starts, total.xx)]
        if not total.reversible:
            sides.append(aligned(found.ends, total.yy))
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
        self.source = found = first.outcome.validation
        count = n_modes + SPARE_COORDINATES
        turned = np.r_[slowness[: found.rank], np.zeros(count)][:count]
        chance = (1 - turned**2) * np.sqrt(first.n_coordinates / first.moments.count.mean())
        self.favour = np.clip(turned - (found.held_out * np.sign(found.fitted))[:count], 0, chance)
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

        numbers = len(first.scale) * _count_frames(first.folds)
        seen, unseen = zip(*parallel_map(both_ways, range(len(first.folds)), numbers), strict=True)
        self.folds = [*seen, *unseen]

    def coordinates(self, inputs: np.ndarray) -> np.ndarray:
        return forward(self.front, inputs)

    def judge(self, parts: list[Layer], n_drawn: int) -> tuple[tuple[Layer, ...], Outcome]:
        """The layers from the first round's inputs on, and how they fared.

        The last `n_drawn` neurons are random. Without any, the gain is that over the first round.
        """
        layer = joined(_LINK_WEIGHT * np.diag(np.maximum(self.emphasis, LEAST_EMPHASIS)), *parts)
        moments = _fold_moments(layer, len(layer.biases), self.folds, self.reversible)
        seen, unseen = map(Moments, np.split(moments.sums, 2))

        def judged(rank: int | None) -> Outcome:
            cut = Truncation(SECOND_CUT.cut, rank)
            found, gain = _judge(seen, unseen, n_drawn, self.n_modes, cut, _CAUTION)
            held_out = found.held_out
            held_out -= np.sign(held_out) * np.minimum(self.favour, np.abs(held_out))
            return Outcome(found, gain if n_drawn else _gain(found, self.source, self.n_modes))

        # Steps that pay are all kept: a rare state's has little variance, and would be cut first.
        found, size = judged(None), len(layer.biases)
        ample = seen.count.sum() >= PAIRS_PER_FUNCTION * size
        if ample and not n_drawn and found.gain >= SECOND_PAYS and found.validation.rank < size:
            found = judged(size)
        return (*self.front, layer), found
