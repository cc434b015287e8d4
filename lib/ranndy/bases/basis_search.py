"""The search behind the automatic basis: start lean, and widen a round only while that pays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ranndy.bases.encoder import Encoder
from ranndy.bases.network import Layer
from ranndy.bases.rounds import (
    LEAST_EMPHASIS,
    FirstRound,
    Fold,
    SecondRound,
    joined,
    linear_layer,
)
from ranndy.bases.sampled_neurons import parting_neurons, smooth_neurons, wave_neurons
from ranndy.bases.screening import input_memory, principal_axes, slow_couples, slow_tails
from ranndy.core.cross_validation import Validation, deal_folds
from ranndy.core.pairs import Pairs
from ranndy.core.reweighting import effective_count

# A glimpse of the pairs screens inputs and places neurons. It grows with the data, to meet any
# state of some fifty frames a few times, up to a size that stays cheap.
_LEAST_GLIMPSE, _MOST_GLIMPSE, _GLIMPSE_SHARE, _GLIMPSE_NUMBERS = 2048, 16384, 1 / 12, 2**17
# Neurons to start with: a base, more per mode, and a limit, since most of many modes are noise.
_BASE_NEURONS, _NEURONS_PER_MODE, _MOST_AT_FIRST = 16, 8, 96
_NEURONS_PER_INPUT, _MOST_FOR_INPUTS = 2, 64  # in the first round, which must bend every input
_WEAK = 0.25  # a score this close to the constant's may be a glimpse of a sharper pattern
_TRIES_WHEN_LACKING = 2  # the data may simply hold no more
_GROWTH, _MOST_NEURONS = 4, 1024  # few and large steps, so that the last one is most of the cost
# The gain from which a round widens. The second round makes up for much of what the first leaves.
_FIRST_PAYS, _SECOND_PAYS = 0.15, 0.05
_NEURONS_PER_COUPLE = 16  # enough to tell the four quadrants of two inputs apart
# With fewer pairs per input, or more inputs than solve in seconds, principal axes stand in.
_PAIRS_PER_INPUT, _MOST_INPUTS = 20, 1536
_FEWEST_AXES = 256  # so many solve in tens of milliseconds
_FEWEST_PAIRS = 20_000  # with fewer, the folds tell ranks apart poorly
_PAIRS_PER_FUNCTION = 200  # chance then costs a mode at most 1/200 of its variance
_SHARE_OF_PAIRS = 0.25  # a sample of this share costs no more than the pass over all pairs
_MOST_NUMBERS = 2**26  # in the sample: 270 MB of float32

Found = TypeVar("Found")


@dataclass(frozen=True)
class Trial:
    """One round at one width. A second round has the first as its `source`."""

    kind: str
    n_neurons: int
    n_pairs: int
    validation: Validation
    gain: float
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
        grown = min(_GLIMPSE_SHARE * pairs.n_pairs, _MOST_GLIMPSE, _GLIMPSE_NUMBERS / encoder.width)
        glimpse = pairs.sample(encoder, min(max(int(grown), _LEAST_GLIMPSE), max_pairs))
        x, y = glimpse.frames.take(glimpse.first, 0), glimpse.frames.take(glimpse.second, 0)
        self.points, self.memory = x, input_memory(x, y)
        # An input with a slow tail gets neurons of its own too, as a couple with itself.
        self.couples = np.vstack([slow_couples(x, y), slow_tails(x, y)[:, None].repeat(2, axis=1)])
        self.most_neurons = _MOST_NEURONS
        if pairs.weights is not None:  # only the frames that carry weight can support neurons
            supported = int(effective_count(pairs.weights[:, 0]) / _PAIRS_PER_INPUT)
            self.most_neurons = min(_MOST_NEURONS, supported)
        self.trials: list[Trial] = []

    def run(self) -> tuple[Trial, tuple[Layer, ...]]:
        """The chosen trial, and its layers on the encoded inputs."""
        lean = min(_BASE_NEURONS + _NEURONS_PER_MODE * self.n_modes, _MOST_AT_FIRST)
        for_inputs = min(_NEURONS_PER_INPUT * int(np.count_nonzero(self.memory)), _MOST_FOR_INPUTS)
        start = max(lean, for_inputs)
        source, (front, points, first) = self._widen(
            lambda count: self._first_round(count, lean=count == start), start, _FIRST_PAYS
        )
        second = SecondRound(first, self.n_modes)
        points = second.coordinates(points)

        def second_round(count: int) -> tuple[Trial, tuple[Layer, ...]]:
            # Squared, as in the score, so that fast coordinates do not blur the steps.
            neurons = parting_neurons(points, second.emphasis**2, count, self.rng)
            layers, found = second.judge(neurons)
            return Trial("sampled", count, source.n_pairs, *found, source), (*front, *layers)

        return self._widen(second_round, lean, _SECOND_PAYS)

    def _widen(
        self, attempt: Callable[[int], tuple[Trial, Found]], count: int, pays: float
    ) -> tuple[Trial, Found]:
        """Try more neurons while the rank is short, little shows, or the last ones still paid."""
        tried: list[tuple[Trial, Found]] = []
        before = 0.0
        while not tried or count <= max(self.most_neurons, _GROWTH * self.n_modes):
            tried.append(attempt(count))
            trial = tried[-1][0]
            self.trials.append(trial)
            found = trial.validation.score - 1
            paid = trial.gain >= pays and found > before * (1 + pays)
            lacking = trial.validation.rank < self.n_modes or found < _WEAK
            if not (
                paid or (lacking and (len(tried) < _TRIES_WHEN_LACKING or count < 2 * self.n_modes))
            ):
                break
            count, before = _GROWTH * count, found
        return max(tried, key=lambda own: self._standing(own[0].validation))

    def _standing(self, found: Validation) -> tuple[int, float]:
        return min(found.rank, self.n_modes), found.score

    def _first_round(
        self, count: int, *, lean: bool
    ) -> tuple[Trial, tuple[tuple[Layer, ...], np.ndarray, FirstRound]]:
        """With the layers before it, if any, and the glimpse as they give it."""
        front: tuple[Layer, ...] = ()
        points, emphasis, couples = self.points, self.memory, self.couples
        n_axes = max(_FEWEST_AXES, 2 * count)
        if len(emphasis) > max(n_axes, min(_MOST_INPUTS, self.max_pairs // _PAIRS_PER_INPUT)):
            axes = principal_axes(points, np.maximum(emphasis, LEAST_EMPHASIS), n_axes, self.rng)
            # The inputs of couples have little memory, so they join the axes as they are.
            inputs, places = np.unique(couples, return_inverse=True)
            front = (linear_layer(np.hstack([np.arange(len(axes))[:, None] == inputs, axes])),)
            points, couples = front[0](points), places.reshape(couples.shape)
            emphasis = np.r_[emphasis[inputs], np.ones(axes.shape[1])]
        width = len(emphasis)
        on_all, on_couple = (smooth_neurons, parting_neurons) if lean else (wave_neurons,) * 2
        parts = [on_all(points, emphasis, count, self.rng)]
        for couple in couples:
            own = np.isin(np.arange(width), couple)
            parts.append(on_couple(points, own, _NEURONS_PER_COUPLE, self.rng))
        neurons = joined(np.zeros((width, 0)), *parts)
        wanted = max(
            _FEWEST_PAIRS,
            _PAIRS_PER_FUNCTION * (width + count),
            _SHARE_OF_PAIRS * self.pairs.n_pairs,
        )
        n_pairs = min(int(wanted), self.max_pairs, _MOST_NUMBERS // (2 * width))
        folds = self._folds(front, n_pairs)
        first = FirstRound(folds, emphasis, neurons, self.n_modes, reversible=self.reversible)
        trial = Trial(
            "sampled" if lean else "fourier", len(neurons.biases), n_pairs, *first.outcome
        )
        return trial, (front, points, first)

    def _folds(self, front: tuple[Layer, ...], n_pairs: int) -> list[Fold]:
        def encode(frames: np.ndarray) -> np.ndarray:
            return front[0](self.encoder(frames)) if front else self.encoder(frames)

        sample = self.pairs.sample(encode, n_pairs)
        return [
            [sample.frames.take(side[own], 0) for side in (sample.first, sample.second)]
            for own in deal_folds(n_pairs)
        ]
