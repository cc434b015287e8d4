"""The default basis: propose neurons, score them on held-out folds, and stop at a tie."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ranndy.bases.automatic.neurons import (
    parting_neurons,
    smooth_neurons,
    step_neurons,
    wave_neurons,
)
from ranndy.bases.automatic.rounds import (
    CUT,
    LEAST_EMPHASIS,
    SPARE_COORDINATES,
    FirstRound,
    SecondRound,
    gain_beside,
    gain_over,
    joined,
    linear_layer,
)
from ranndy.bases.automatic.search_data import PAIRS_PER_INPUT, SearchData, View
from ranndy.bases.cross_validation import N_FOLDS, Validation, overfit
from ranndy.checks import whole_number
from ranndy.data.reweighting import effective_count
from ranndy.data.statistics import Encoder
from ranndy.errors import InputError
from ranndy.method.basis import Basis, Task
from ranndy.method.network import Layer, Network
from ranndy.method.solves import Truncation

# All pairs may give a direction less variance than the sample did, and must still keep the rank.
# A much finer cut would let in the rounding of the first round.
_FINAL_CUT = CUT.cut / 4
# Held-out values are the best of several trials. On pure noise, that hides a fifth of the gap.
_SELECTION_FACTOR = 1.3
_MOST_LINKED_INPUTS = 256  # with more, the few heavy frames of a biased run are overfitted
# Neurons to start with: a base, more per mode, and a limit, since most of many modes are noise.
_BASE_NEURONS, _NEURONS_PER_MODE, _MOST_AT_FIRST = 16, 8, 96
_FEWEST_FOR_INPUTS = 40  # in the first round, which must bend every input
_GROWTH, _MOST_NEURONS = 4, 1024  # few and large steps, so that the last one is most of the cost
_MOST_PRODUCTS = 2e11  # in the pass over all pairs, which then takes about ten seconds
_WEAK = 0.25  # a score this close to the constant's may be a trace of a sharper pattern
_PROMISING = 4  # standard errors. The next neurons bring far less than the last half did.
_TIE = 0.5  # standard errors. Two scores on the same folds differ by less than each is uncertain.


@dataclass(frozen=True)
class Trial:
    """One round at one width. A second round has the first as its `source`."""

    kind: str
    n_neurons: int
    n_pairs: int
    validation: Validation
    gain: float
    """What its last neurons brought, in standard errors."""
    halving: np.ndarray
    source: "Trial | None" = None


Candidate = tuple[Trial, tuple[Layer, ...]]
"""A second round, and its layers on the encoded inputs."""
Proposals = Iterator[tuple[Candidate, float]]
"""From lean to rich, each with the gain by which it promises that the next is better."""


class BasisSearch:
    """Tries bases on samples of the pairs, and keeps a record of every trial."""

    def __init__(self, data: SearchData, n_modes: int, most: int, *, reversible: bool) -> None:
        self.data, self.n_modes, self.reversible, self.rng = data, n_modes, reversible, data.rng
        self.lean = min(_BASE_NEURONS + _NEURONS_PER_MODE * n_modes, _MOST_AT_FIRST)
        supported, weights = data.max_pairs, data.pairs.weights
        if weights is not None:  # only heavy frames can support neurons
            supported = int(effective_count(weights[:, 0]) / PAIRS_PER_INPUT)
        self.most_neurons = min(_MOST_NEURONS, supported)
        self.most, self.affordable = most, min(most, (_MOST_PRODUCTS / data.pairs.n_pairs) ** 0.5)
        # A biased run's basis only has to part the states, and is solved with the inputs beside it.
        self.rough = weights is not None
        self.trials: list[Trial] = []

    def run(self) -> Candidate:
        return self._climb(self._on_inputs())

    def _climb(self, proposals: Proposals) -> Candidate:
        """The leanest that nothing worth trying beats on the held-out folds."""
        best, promise = next(proposals)
        patient = True  # once, where little shows: the data may simply hold no more
        while promise >= _PROMISING or (patient and self._lacks(best[0])):
            patient = patient and (promise >= _PROMISING or best[0].n_neurons < self.n_modes)
            if (proposal := next(proposals, None)) is None:
                break
            best, promise = proposal if self._beats(proposal[0][0], best[0]) else (best, 0)
        return best

    def _lacks(self, trial: Trial) -> bool:
        return trial.validation.rank < self.n_modes or trial.validation.score - 1 < _WEAK

    def _beats(self, richer: Trial, leaner: Trial) -> bool:
        more, less = richer.validation, leaner.validation
        if extra := min(more.rank, self.n_modes) - min(less.rank, self.n_modes):
            return extra > 0
        squares = np.minimum(less.held_out[: self.n_modes] ** 2, 1)
        error = np.sqrt(4 * squares @ (1 - squares) / leaner.n_pairs)
        return more.score - less.score > _TIE * error

    def _widths(self, count: int, most: float) -> Iterator[int]:
        yield count
        while (count := _GROWTH * count) <= max(most, _GROWTH * self.n_modes):
            yield count

    def _on_inputs(self) -> Proposals:
        """First rounds: linear, with smooth neurons, and with more and more waves."""
        n_with_memory = np.sum(self.data.inputs.emphasis > LEAST_EMPHASIS)
        if self.reversible and not self.rough and n_with_memory > self.n_modes + SPARE_COORDINATES:
            _, linear = self._both_rounds("linear", 0)
            yield linear, np.inf if self._lacks(linear[0]) else self._gain_of_bending(linear)
        counts = self._widths(max(self.lean, _FEWEST_FOR_INPUTS), self.most_neurons)
        for place, count in enumerate(counts):
            first, bent = self._both_rounds("fourier" if place else "sampled", count)
            # The second round makes up for missing neurons mode by mode, unless it has two sides.
            had, has = (own.validation.held_out[: self.n_modes] for own in (first, bent[0]))
            made_up = np.maximum(has - had if self.reversible else np.max(has - had), 0)
            halved = replace(first.validation, held_out=had - first.halving + made_up)
            gain = gain_over(first.validation, halved, self.n_modes, first.n_pairs)
            yield bent, gain if count <= self.most or self._lacks(bent[0]) else 0

    def _both_rounds(self, kind: str, count: int) -> tuple[Trial, Candidate]:
        view = self.data.view(count)
        neurons, folds = self._input_neurons(view, kind, count), self.data.folds(view, count)
        first = FirstRound(folds, view.emphasis, neurons, self.n_modes, reversible=self.reversible)
        n_pairs = sum(len(starts) for starts, _ in folds)
        self.trials.append(trial := Trial(kind, len(neurons.biases), n_pairs, *first.outcome))
        return trial, self._climb(self._on_coordinates(trial, view, first))

    def _input_neurons(self, view: View, kind: str, count: int) -> Layer:
        width, points = len(view.emphasis), view.subsample[0]
        if not count:
            return Layer(np.zeros((width, 0), np.float32), np.zeros(0, np.float32), "tanh")
        on_all, on_couple = (
            (smooth_neurons, parting_neurons) if kind == "sampled" else (wave_neurons,) * 2
        )
        parts = [on_all(points, view.emphasis, count, self.rng)]
        for couple in view.couples:
            involved = np.isin(np.arange(width), couple)
            parts.append(on_couple(points, involved, _BASE_NEURONS, self.rng))
        return joined(np.zeros((width, 0)), *parts)

    def _on_coordinates(self, source: Trial, view: View, first: FirstRound) -> Proposals:
        """Second rounds: with steps across gaps, and then with more and more random neurons too."""
        second, steps = SecondRound(first, self.n_modes), list[Layer]()
        x, y = map(second.coordinates, view.subsample)
        counts = list(self._widths(self.lean, min(self.most_neurons, self.affordable)))
        if self.reversible:  # sets that move have no one gap at both ends of a pair
            steps.append(step_neurons(x, y, second.emphasis, first.n_coordinates, self.rng))
            counts.insert(0, 0)
        for count in counts:
            # Squared, as in the score, so that fast coordinates do not blur the neurons.
            drawn = [parting_neurons(x, second.emphasis**2, count, self.rng)] if count else []
            layers, outcome = second.judge([*steps, *drawn], count)
            kind, size = "sampled" if count else "steps", len(layers[-1].biases) - x.shape[1]
            self.trials.append(Trial(kind, size, source.n_pairs, *outcome, source))
            yield (self.trials[-1], (*view.front, *layers)), 0 if self.rough else outcome.gain

    def _gain_of_bending(self, candidate: Candidate) -> float:
        (trial, layers), view = candidate, self.data.view(0)
        neurons, folds = self._input_neurons(view, "sampled", self.lean), self.data.folds(view, 0)
        weights = trial.validation.starts[-1]
        modes = (*layers[len(view.front) :], linear_layer(weights[1:], weights[0]))
        return _PROMISING * gain_beside(modes, neurons, folds, self.n_modes)


def _describe(trial: Trial) -> dict[str, Any]:
    validation = trial.validation
    along = {"along": _describe(trial.source)} if trial.source else {}
    return {
        "kind": trial.kind,
        "neurons": trial.n_neurons,
        "n_pairs": trial.n_pairs,
        "gain": trial.gain,
        **along,
        "rank": validation.rank,
        "rank_cut": validation.rank_cut,
        "score": validation.score,
    }


@dataclass(eq=False, repr=False, kw_only=True)
class AutoBasis(Basis):
    """Two rounds of neurons placed by the data, with widths and ranks by cross-validation.

    `basis="auto"` is `AutoBasis()`. Nothing is trained by gradients.

    Parameters
    ----------
    periodic : {column: period} for inputs such as angles.
    max_pairs : the choice uses at most this many pairs, spread over the data. The solve uses all.
    max_neurons : beyond this many, a round grows only if it is the first and has found little.

    Attributes
    ----------
    choice_ : the second round, with its neurons, its rank and its cross-validated VAMP-2 score.
        Its entry "along" is the first round.
    trials_ : the same for everything that was tried.
    fitted_values_, held_out_values_ : each non-constant mode's autocorrelation on the folds that
        it was fitted to, and on the others.
    """

    periodic: Mapping[int, float] | None = None
    max_pairs: int = 50000
    max_neurons: int = _MOST_NEURONS

    @property
    def _is_random(self) -> bool:
        return self.choice_["kind"] != "linear"

    def _overfit(self, n_components: int) -> np.ndarray:
        return (
            _SELECTION_FACTOR * overfit(self.fitted_values_, self.held_out_values_)[:n_components]
        )

    def _shortfall(self, n_components: int) -> np.ndarray:
        return np.r_[0, self.shortfall_][:n_components]

    def _build(self, task: Task) -> None:
        pairs = task.required_pairs(self)
        if pairs.n_pairs < 2 * N_FOLDS:
            raise InputError(
                f"There are only {pairs.n_pairs} pairs of frames, too few to choose a basis. "
                "Give more frames or a shorter lag."
            )
        encoder = Encoder.fit(task.statistics, self.periodic)
        n_modes = max(task.n_components - 1, 1)
        max_pairs = whole_number("max_pairs", self.max_pairs, minimum=2 * N_FOLDS)
        most = whole_number("max_neurons", self.max_neurons)
        data = SearchData(pairs, encoder, max_pairs, task.rng)
        search = BasisSearch(data, n_modes, most, reversible=task.problem == "symmetric")
        best, layers = search.run()
        self.network_ = Network(data.encoder, layers)
        self.truncation_ = Truncation(_FINAL_CUT, best.validation.rank)
        ample = pairs.n_pairs >= PAIRS_PER_INPUT * (encoder.width + self.network_.width)
        if pairs.weights is not None or (task.problem == "complex" and ample):
            # The search scored another problem than the solve's: the biased dynamics, or singular
            # values. So the solve may use all that it found, and the inputs.
            self.network_ = Network(data.encoder, layers, encoder.width <= _MOST_LINKED_INPUTS)
            self.truncation_ = Truncation(_FINAL_CUT)
        self.choice_, first = _describe(best), best.source or best
        # The first round lacks about as much as half of its neurons brought, less what was made up.
        # Modes of like rate swap places between the rounds, so what any of them gained counts.
        made_up = best.validation.held_out[:n_modes] - first.validation.held_out[:n_modes]
        self.shortfall_ = np.maximum(first.halving - np.maximum(made_up, 0).sum(), 0)
        self.trials_ = [_describe(trial) for trial in search.trials]
        self.fitted_values_ = best.validation.fitted[:n_modes]
        self.held_out_values_ = best.validation.held_out[:n_modes]
