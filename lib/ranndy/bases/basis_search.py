"""The search behind the automatic basis: start lean, and widen a round only while that pays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ranndy.bases.encoder import Encoder
from ranndy.bases.network import Layer
from ranndy.bases.rounds import LEAST_EMPHASIS, FirstRound, Fold, SecondRound, joined, linear_layer
from ranndy.bases.sampled_neurons import sampled_neurons
from ranndy.bases.screening import input_memory, principal_axes, slow_couples
from ranndy.core.cross_validation import Validation, deal_folds
from ranndy.core.pairs import Pairs

_GLIMPSE = 2048  # pairs: enough to screen inputs, and to meet a state that holds 0.2% of them
# Neurons to start with: a base, more per mode, and a limit, since most of many modes are noise.
_BASE_NEURONS, _NEURONS_PER_MODE, _MOST_AT_FIRST = 16, 8, 96
_GROWTH, _MOST_NEURONS = 4, 1024  # few and large steps, so that the last one is most of the cost
_WORTH_WIDENING = 0.02  # in VAMP-2 per mode; the second round makes up for smaller shortfalls
# The first round should be smooth, and the second should part states sharply.
_FIRST_STEEPNESS, _SECOND_STEEPNESS = 1.5, 3
_NEURONS_PER_COUPLE = 16  # enough to tell the four quadrants of two inputs apart
# With fewer pairs per input, or more inputs than solve in seconds, principal axes stand in.
_PAIRS_PER_INPUT, _MOST_INPUTS = 20, 1536
_AXES_PER_NEURON = 2
_PAIRS_PER_FUNCTION = 400  # chance then costs a mode about 1/400 of its variance
_SHARE_OF_PAIRS = 0.25  # a sample of this share costs no more than the pass over all pairs
_MOST_NUMBERS = 2**26  # in the sample: 270 MB of float32

Found = TypeVar("Found")


@dataclass(frozen=True)
class Trial:
    """One round at one width. A second round has the first as its `source`."""

    n_neurons: int
    n_pairs: int
    validation: Validation
    source: "Trial | None" = None


class BasisSearch:
    """Tries bases on samples of the pairs, and keeps a record of every trial."""

    def __init__(
        self,
        pairs: Pairs,
        encoder: Encoder,
        n_modes: int,
        *,
        max_pairs: int,
        reversible: bool,
        rng: np.random.Generator,
    ) -> None:
        self.pairs, self.encoder, self.max_pairs = pairs, encoder, min(max_pairs, pairs.n_pairs)
        self.n_modes, self.reversible, self.rng = n_modes, reversible, rng
        glimpse = pairs.sample(encoder, min(_GLIMPSE, max_pairs))
        x, y = glimpse.frames.take(glimpse.first, 0), glimpse.frames.take(glimpse.second, 0)
        self.points, self.memory, self.couples = x, input_memory(x, y), slow_couples(x, y)
        self.trials: list[Trial] = []

    def run(self) -> tuple[Trial, tuple[Layer, ...]]:
        """The chosen trial, and its layers on the encoded inputs."""
        source, (front, points, first) = self._widen(self._first_round)
        second = SecondRound(first, self.n_modes)
        points = second.coordinates(points)

        def second_round(count: int) -> tuple[Trial, tuple[Layer, ...]]:
            neurons = sampled_neurons(points, second.emphasis, count, _SECOND_STEEPNESS, self.rng)
            layers, found = second.judge(neurons)
            return Trial(count, source.n_pairs, found, source), (*front, *layers)

        return self._widen(second_round)

    def _widen(self, attempt: Callable[[int], tuple[Trial, Found]]) -> tuple[Trial, Found]:
        """Try more neurons while the rank is short, or the last functions still paid."""
        count = min(_BASE_NEURONS + _NEURONS_PER_MODE * self.n_modes, _MOST_AT_FIRST)
        best = attempt(count)
        self.trials.append(best[0])
        while (count := _GROWTH * count) <= _MOST_NEURONS:
            found = best[0].validation
            if found.rank >= self.n_modes and found.last_gain < _WORTH_WIDENING * self.n_modes:
                break
            wider = attempt(count)
            self.trials.append(wider[0])
            if self._standing(wider[0].validation) <= self._standing(found):
                break
            best = wider
        return best

    def _standing(self, found: Validation) -> tuple[int, float]:
        return min(found.rank, self.n_modes), found.merit

    def _first_round(
        self, count: int
    ) -> tuple[Trial, tuple[tuple[Layer, ...], np.ndarray, FirstRound]]:
        """With the layers before it, if any, and the glimpse as they give it."""
        front: tuple[Layer, ...] = ()
        points, emphasis, couples = self.points, self.memory, self.couples
        n_axes = _AXES_PER_NEURON * count
        if len(emphasis) > max(n_axes, min(_MOST_INPUTS, self.max_pairs // _PAIRS_PER_INPUT)):
            axes = principal_axes(points, np.maximum(emphasis, LEAST_EMPHASIS), n_axes, self.rng)
            # The inputs of couples have little memory, so they join the axes as they are.
            inputs, places = np.unique(couples, return_inverse=True)
            front = (linear_layer(np.hstack([np.arange(len(axes))[:, None] == inputs, axes])),)
            points, couples = front[0](points), places.reshape(couples.shape)
            emphasis = np.r_[emphasis[inputs], np.ones(axes.shape[1])]
        width = len(emphasis)
        parts = [sampled_neurons(points, emphasis, count, _FIRST_STEEPNESS, self.rng)]
        for couple in couples:
            own = np.isin(np.arange(width), couple)
            parts.append(
                sampled_neurons(points, own, _NEURONS_PER_COUPLE, _SECOND_STEEPNESS, self.rng)
            )
        neurons = joined(np.zeros((width, 0)), *parts)
        wanted = max(_PAIRS_PER_FUNCTION * (width + count), _SHARE_OF_PAIRS * self.pairs.n_pairs)
        n_pairs = min(int(wanted), self.max_pairs, _MOST_NUMBERS // (2 * width))
        folds = self._folds(front, n_pairs)
        first = FirstRound(folds, emphasis, neurons, self.n_modes, reversible=self.reversible)
        return Trial(len(neurons.biases), n_pairs, first.validation), (front, points, first)

    def _folds(self, front: tuple[Layer, ...], n_pairs: int) -> list[Fold]:
        def encode(frames: np.ndarray) -> np.ndarray:
            return front[0](self.encoder(frames)) if front else self.encoder(frames)

        sample = self.pairs.sample(encode, n_pairs)
        return [
            [sample.frames.take(side[own], 0) for side in (sample.first, sample.second)]
            for own in deal_folds(n_pairs)
        ]
