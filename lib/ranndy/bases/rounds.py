"""The two closed-form rounds of the automatic basis, each judged on held-out folds."""

import numpy as np

from ranndy.bases.judging import (
    CUT,
    FAINT,
    PAIRS_PER_FUNCTION,
    SPARE_COORDINATES,
    Fold,
    Outcome,
    beside,
    count_frames,
    fold_moments,
    gain_over,
    judge,
)
from ranndy.bases.network import Layer, forward
from ranndy.core.cross_validation import autocorrelations
from ranndy.core.moments import Moments
from ranndy.core.solves import Truncation
from ranndy.parallel import parallel_map, slices

# Inputs and coordinates without memory rank last, but stay: they can cancel noise in others.
LEAST_EMPHASIS = 0.02
_MOST_SPARE = 10  # a linear one ranks a rare state below fast processes, so clear ones all count
_FIRST_CUT = Truncation(1e-9)  # nearly collinear inputs often differ by just the slow process
# Added to the variance of first-round neurons, which would otherwise fit single far frames, or
# float32's rounding. The first matters with few pairs, and the second with many neurons.
_DAMPING_TIMES_PAIRS, _DAMPING_PER_NEURON, _MOST_DAMPING = 0.5, 1e-6, 1e-4
# The coordinates outweigh the neurons along them, so that the lowest ranks are nearly linear.
_LINK_WEIGHT = 3
# Few visits to a rare state make held-out scores about as noisy as they are overfitted. A high
# rank then wins by luck, with steps so tight around the fitted frames that new ones fall outside.
_CAUTION = 0.5
# The gain from which a round widens. The second round makes up for much of what the first leaves.
FIRST_PAYS, SECOND_PAYS = 0.15, 0.05
_NUMBERS_PER_CHUNK = 2**17  # stays in the cache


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
        may_widen: bool,
    ) -> None:
        n_neurons = len(neurons.biases)
        self.folds, self.neurons = folds, neurons
        self.scale = np.r_[1, np.maximum(emphasis, LEAST_EMPHASIS), np.ones(n_neurons)]
        self.moments = fold_moments(self._functions, len(self.scale) - 1, folds, reversible)
        self.moments.sums[:] *= np.outer(self.scale, self.scale)
        counts = self.moments.count
        needed = max(_DAMPING_TIMES_PAIRS / counts.sum(), _DAMPING_PER_NEURON * n_neurons)
        each = min(needed, _MOST_DAMPING)
        damping = np.diag(np.r_[np.zeros(1 + len(emphasis)), np.full(n_neurons, each)])
        damped = self.moments.sums.copy()
        damped[:, ::2] += counts[:, None, None, None] * damping  # x x', and y y' if it is kept
        spare = SPARE_COORDINATES if n_neurons else _MOST_SPARE
        halved = n_neurons if may_widen else 0  # their gain serves only that decision
        self.outcome = judge(Moments(damped), self.moments, halved, n_modes, _FIRST_CUT, 0, spare)
        clear = int(np.count_nonzero(self.outcome.validation.held_out**2 > FAINT))
        self.n_coordinates = max(n_modes + SPARE_COORDINATES, clear)

    def _functions(self, inputs: np.ndarray) -> np.ndarray:
        return beside(inputs, self.neurons, inputs) if len(self.neurons.biases) else inputs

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

        def judged(rank: int | None) -> Outcome:
            cut = Truncation(CUT.cut, rank)
            found, over_half = judge(seen, unseen, n_drawn, self.n_modes, cut, _CAUTION)
            found = found.discounted(self.favour, self.n_modes)
            over_first = gain_over(found, self.source, self.n_modes)
            return Outcome(found, over_half if n_drawn else over_first)

        # Steps that pay are all kept: a rare state's has little variance, and would be cut first.
        found, size = judged(None), len(layer.biases)
        ample = seen.count.sum() >= PAIRS_PER_FUNCTION * size
        if ample and not n_drawn and found.gain >= SECOND_PAYS and found.validation.rank < size:
            found = judged(size)
        return (*self.front, layer), found
