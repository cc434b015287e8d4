"""The search behind the automatic basis: start lean, and spend more only while that pays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ranndy.bases.judging import SPARE_COORDINATES, gain_beside
from ranndy.bases.network import Layer
from ranndy.bases.rounds import (
    FIRST_PAYS,
    LEAST_EMPHASIS,
    SECOND_PAYS,
    FirstRound,
    SecondRound,
    joined,
    linear_layer,
)
from ranndy.bases.sampled_neurons import parting_neurons, smooth_neurons, wave_neurons
from ranndy.bases.search_data import PAIRS_PER_INPUT, SearchData, View
from ranndy.bases.steps import step_neurons
from ranndy.core.cross_validation import Validation
from ranndy.core.reweighting import effective_count

# Neurons to start with: a base, more per mode, and a limit, since most of many modes are noise.
_BASE_NEURONS, _NEURONS_PER_MODE, _MOST_AT_FIRST = 16, 8, 96
# In the first round, which must bend every input.
_NEURONS_PER_INPUT, _FEWEST_FOR_INPUTS, _MOST_FOR_INPUTS = 2, 40, 64
_NEURONS_PER_COUPLE = 16  # enough to tell the four quadrants of two inputs apart
_WEAK = 0.25  # a score this close to the constant's may be a glimpse of a sharper pattern
_TRIES_WHEN_LACKING = 2  # the data may simply hold no more
_GROWTH, _MOST_NEURONS = 4, 1024  # few and large steps, so that the last one is most of the cost
_BENDING_PAYS = 0.01  # the gain from which the first round gets neurons at all
# A smaller lead is mostly luck, in units of Σ λ²(1 - λ²), with which a score's noise grows.
_TIE = 0.01
_CHANCE = 2  # over the pairs: what a mode of pure noise adds to the luckiest of a few scores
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


Candidate = tuple[Trial, tuple[Layer, ...]]
"""A second round, and its layers on the encoded inputs."""


class BasisSearch:
    """Tries bases on samples of the pairs, and keeps a record of every trial."""

    def __init__(self, data: SearchData, n_modes: int, *, reversible: bool) -> None:
        self.data, self.n_modes, self.reversible, self.rng = data, n_modes, reversible, data.rng
        self.lean = min(_BASE_NEURONS + _NEURONS_PER_MODE * n_modes, _MOST_AT_FIRST)
        supported, weights = data.max_pairs, data.pairs.weights
        if weights is not None:  # only heavy frames can support neurons
            supported = int(effective_count(weights[:, 0]) / PAIRS_PER_INPUT)
        self.most_neurons = min(_MOST_NEURONS, supported)
        # A biased run's basis only has to part the states, and is solved with the inputs beside it.
        self.rough = weights is not None
        self.trials: list[Trial] = []

    def run(self) -> Candidate:
        n_telling, linear = int(np.sum(self.data.inputs.emphasis > LEAST_EMPHASIS)), None
        if self.reversible and not self.rough and n_telling > self.n_modes + SPARE_COORDINATES:
            source, (view, first) = self._first_round("linear", 0)
            linear = self._second_round(source, view, first)
            if self._suffices(linear, view):
                return linear
            del first  # with many inputs, its moments take hundreds of megabytes
        for_inputs = min(_NEURONS_PER_INPUT * n_telling, _MOST_FOR_INPUTS)
        start = max(self.lean, for_inputs, _FEWEST_FOR_INPUTS)
        source, (view, first) = self._widen(
            lambda count: self._first_round("sampled" if count == start else "fourier", count),
            start,
            FIRST_PAYS,
        )
        bent = self._second_round(source, view, first)
        if linear is None:
            return bent
        # A few visits to a rare state make scores noisy, and flatter neurons that fit those visits.
        # That noise goes both ways, and shows where it lifts a held-out value above its fitted one.
        found = linear[0].validation
        luck = np.maximum(found.held_out**2 - found.fitted**2, 0)[: self.n_modes].sum()
        return self._best([linear, bent], slack=2 * luck)

    def _first_round(self, kind: str, count: int) -> tuple[Trial, tuple[View, FirstRound]]:
        view = self.data.view(count)
        neurons, folds = self._input_neurons(view, kind, count), self.data.folds(view, count)
        first = FirstRound(
            folds,
            view.emphasis,
            neurons,
            self.n_modes,
            reversible=self.reversible,
            may_widen=self._allows(_GROWTH * count),
        )
        n_pairs = sum(len(starts) for starts, _ in folds)
        self.trials.append(Trial(kind, len(neurons.biases), n_pairs, *first.outcome))
        return self.trials[-1], (view, first)

    def _input_neurons(self, view: View, kind: str, count: int) -> Layer:
        width, points = len(view.emphasis), view.glimpse[0]
        if not count:
            return Layer(np.zeros((width, 0), np.float32), np.zeros(0, np.float32), "tanh")
        on_all, on_couple = (
            (smooth_neurons, parting_neurons) if kind == "sampled" else (wave_neurons,) * 2
        )
        parts = [on_all(points, view.emphasis, count, self.rng)]
        for couple in view.couples:
            own = np.isin(np.arange(width), couple)
            parts.append(on_couple(points, own, _NEURONS_PER_COUPLE, self.rng))
        return joined(np.zeros((width, 0)), *parts)

    def _second_round(self, source: Trial, view: View, first: FirstRound) -> Candidate:
        second, steps = SecondRound(first, self.n_modes), list[Layer]()
        x, y = map(second.coordinates, view.glimpse)

        def attempt(count: int) -> Candidate:
            # Squared, as in the score, so that fast coordinates do not blur the neurons.
            drawn = [parting_neurons(x, second.emphasis**2, count, self.rng)] if count else []
            layers, found = second.judge([*steps, *drawn], count)
            kind, size = "sampled" if count else "steps", len(layers[-1].biases) - x.shape[1]
            self.trials.append(Trial(kind, size, source.n_pairs, *found, source))
            return self.trials[-1], (*view.front, *layers)

        if not self.reversible:  # sets that move have no one gap at both ends of a pair
            return self._widen(attempt, self.lean, SECOND_PAYS)
        steps.append(step_neurons(x, y, second.emphasis, first.n_coordinates, self.rng))
        stepped = attempt(0)
        if (stepped[0].gain >= SECOND_PAYS and not self.rough) or self._lacks(stepped[0]):
            return self._best([stepped, self._widen(attempt, self.lean, SECOND_PAYS)])
        return stepped

    def _suffices(self, candidate: Candidate, view: View) -> bool:
        """Whether neurons on the inputs would add next to nothing to it."""
        trial, layers = candidate
        if self._lacks(trial):
            return False
        neurons, folds = self._input_neurons(view, "sampled", self.lean), self.data.folds(view, 0)
        weights = trial.validation.starts[-1]
        modes = (*layers[len(view.front) :], linear_layer(weights[1:], weights[0]))
        return gain_beside(modes, neurons, folds, self.n_modes) < _BENDING_PAYS

    def _widen(
        self, attempt: Callable[[int], tuple[Trial, Found]], count: int, pays: float
    ) -> tuple[Trial, Found]:
        """Try more neurons while the rank is short, little shows, or the last ones still paid."""
        tried: list[tuple[Trial, Found]] = []
        before = 0.0
        while not tried or self._allows(count):
            tried.append(attempt(count))
            trial = tried[-1][0]
            found = trial.validation.score - 1
            paid = trial.gain >= pays and found > before * (1 + pays)
            patient = len(tried) < _TRIES_WHEN_LACKING or count < 2 * self.n_modes
            if not (paid or (patient and self._lacks(trial))):
                break
            count, before = _GROWTH * count, found
        return self._best(tried)

    def _allows(self, n_neurons: int) -> bool:
        return n_neurons <= max(self.most_neurons, _GROWTH * self.n_modes)

    def _lacks(self, trial: Trial) -> bool:
        return trial.validation.rank < self.n_modes or trial.validation.score - 1 < _WEAK

    def _best(self, tried: list[tuple[Trial, Found]], slack: float = 0) -> tuple[Trial, Found]:
        """The first, and so the leanest, that has as many modes as any and ties with the best."""
        found = [trial.validation for trial, _ in tried]
        standings = [(min(own.rank, self.n_modes), own.score) for own in found]
        rank, score = max(standings)
        squares = found[0].held_out[: self.n_modes] ** 2
        chance = _CHANCE * float(np.sum(1 - squares)) / tried[0][0].n_pairs
        enough = rank, score - max(_TIE * float(squares @ (1 - squares)), chance, slack)
        return tried[[own >= enough for own in standings].index(True)]
