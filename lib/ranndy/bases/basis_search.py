"""The search behind the automatic basis: two closed-form rounds, judged on held-out folds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sklearn.utils.extmath import randomized_svd

from ranndy.bases.network import Layer, Network
from ranndy.bases.random_network import TRUNCATION
from ranndy.bases.sampled_neurons import Neurons, input_memory
from ranndy.core.cross_validation import (
    N_FOLDS,
    RankPath,
    Validation,
    fold_moments,
    split,
    validate,
)
from ranndy.core.moments import Moments
from ranndy.core.pairs import Sample
from ranndy.core.solves import Spectrum, Truncation
from ranndy.parallel import parallel_map, slices

_SPARE_COORDINATES = 4
_WIDEST_LINEAR = 1536
_WIDEST_LINK = 128
# Inputs without memory can still cancel noise in others, so the highest ranks reach them.
_LEAST_EMPHASIS = 0.02


@dataclass(frozen=True)
class Trial:
    """One candidate basis. `source` is the first-round trial that a second round builds on."""

    kind: str
    layers: tuple[Layer, ...]
    validation: Validation
    path: RankPath
    neurons: Neurons | None = None
    screened: bool = True
    source: "Trial | None" = None

    @property
    def merit(self) -> float:
        return self.validation.merit

    @property
    def usable_rank(self) -> int:
        return min(self.validation.rank, self.path.full_rank)


def _linear_layer(weights: np.ndarray, biases: np.ndarray | None = None) -> Layer:
    biases = np.zeros(weights.shape[1]) if biases is None else biases
    return Layer(weights.astype(np.float32), biases.astype(np.float32), "identity")


def _evaluate(layer: Callable[[np.ndarray], np.ndarray], inputs: np.ndarray) -> np.ndarray:
    values = np.empty((len(inputs), layer(inputs[:1]).shape[1]), np.float32)
    chunks = slices(len(inputs), 2048)
    for rows, chunk in zip(chunks, parallel_map(lambda r: layer(inputs[r]), chunks), strict=True):
        values[rows] = chunk
    return values


class BasisSearch:
    """Tries bases on a sample of encoded pairs, and keeps every trial."""

    def __init__(
        self, sample: Sample, n_modes: int, *, reversible: bool, rng: np.random.Generator
    ) -> None:
        self.sample, self.n_modes, self.reversible = sample, n_modes, reversible
        self.n_kept = n_modes + _SPARE_COORDINATES
        self.seed = int(rng.integers(2**32))
        self.memory = input_memory(sample)
        self.trials: list[Trial] = []

    def run(self, paper: Network) -> Trial:
        """The first trial that the best one does not clearly beat. The plainest come first."""
        width = max(256, 8 * self.n_modes)
        judged = self._judge(self._folds(_evaluate(paper.forward, self.sample.frames)), TRUNCATION)
        self.trials.append(Trial("paper", paper.layers, *judged, screened=False))
        linear, link = self._try_linear()
        along_linear = self._second_round(linear)
        along_linear(Neurons("smooth", 1.0, width // 2))
        refined = self._best_recipe(along_linear, width // 2)
        first = partial(self._try_first_round, link=link, screened=True)
        nonlinear = self._best_recipe(first, width)
        if self.memory.min() < 0.3:  # an input may matter only together with others
            unscreened = self._best_recipe(partial(first, screened=False), width, nonlinear)
            nonlinear = max(nonlinear, unscreened, key=lambda trial: trial.merit)
        self._best_recipe(self._second_round(nonlinear), width // 2, refined)
        enough = min(self.n_modes, max(trial.usable_rank for trial in self.trials))
        eligible = [trial for trial in self.trials if trial.usable_rank >= enough]
        best = max(eligible, key=lambda trial: trial.merit)
        return next(trial for trial in eligible if trial.validation.matches(best.validation))

    @staticmethod
    def _best_recipe(
        attempt: Callable[[Neurons], Trial], count: int, rival: Trial | None = None
    ) -> Trial:
        """Try both kinds of neuron, then sharpen the better kind for as long as that pays."""
        if rival and rival.neurons:  # give up at once unless the rival's own recipe does better
            best = attempt(rival.neurons)
            if best.merit <= rival.merit:
                return rival
        else:
            starts = (Neurons("sampled", 0.75, count), Neurons("fourier", 1.5, count))
            best = max(map(attempt, starts), key=lambda trial: trial.merit)
        while best.neurons:
            sharper = attempt(replace(best.neurons, scale=2 * best.neurons.scale))
            if sharper.merit < best.merit + 1e-3:
                break
            best = sharper
        return best

    def _folds(self, values: np.ndarray) -> Moments:
        return fold_moments(values, self.sample, reversible=self.reversible)

    def _judge(
        self, folds: Moments, truncation: Truncation | None = None, per_fold: Sequence[Moments] = ()
    ) -> tuple[Validation, RankPath]:
        """`per_fold` replaces `folds` in validation, where each fold has functions of its own."""
        splits = [split(own, fold) for fold, own in enumerate(per_fold or [folds] * N_FOLDS)]
        path = RankPath(folds.total())
        rank = path.rank_at(truncation) if truncation else None
        return validate(splits, self.n_modes, self.n_kept, rank), path

    def _try_linear(self) -> tuple[Trial, np.ndarray]:
        """TICA, and the inputs' leading principal axes as a direct link for later trials."""
        frames = self.sample.frames
        emphasis = np.maximum(self.memory, _LEAST_EMPHASIS).astype(np.float32)
        values, axes = frames * emphasis, None
        widest = min(_WIDEST_LINEAR, max(len(self.sample.first) // 2, self.n_kept))
        if len(emphasis) > widest:
            count = min(widest, 1024)
            axes = randomized_svd(values, count, n_iter=2, random_state=self.seed)[2].T
            values = values @ axes
        folds = self._folds(values)
        del values
        validation, path = self._judge(folds)
        principal = path.before[1:, 1:] / np.linalg.norm(path.before[1:, 1:], axis=0)

        def on_inputs(weights: np.ndarray) -> np.ndarray:
            return emphasis[:, None] * (weights if axes is None else axes @ weights)

        mixing = np.diag(emphasis) if axes is None else emphasis[:, None] * axes
        trial = Trial("linear", (_linear_layer(mixing),), validation, path)
        self.trials.append(trial)
        return trial, on_inputs(principal[:, :_WIDEST_LINK])

    def _try_first_round(self, neurons: Neurons, link: np.ndarray, screened: bool) -> Trial:
        emphasis = self.memory if screened else np.ones_like(self.memory)
        layer = neurons.draw(self.sample.frames, emphasis, link, self.seed)
        folds = self._folds(_evaluate(layer, self.sample.frames))
        self.trials.append(Trial(neurons.kind, (layer,), *self._judge(folds), neurons, screened))
        return self.trials[-1]

    def _readout(self, modes: Spectrum, kept: np.ndarray) -> np.ndarray:
        sides = (modes.right,) if self.reversible else (modes.right, modes.left)
        return np.hstack([side[:, kept] for side in sides])

    def _second_round(self, source: Trial) -> Callable[[Neurons], Trial]:
        """Attempts with neurons along the source's slow coordinates.

        Each fold gets coordinates that were fitted without it, or an overfitted first round
        would pass for a slow process.
        """
        slowness = np.abs(source.validation.held_out) + 1e-6
        kept = np.flatnonzero(slowness > 0.1 * slowness.max())
        emphasis = np.tile(slowness[kept] / slowness.max(), 1 if self.reversible else 2)
        all_data = source.path.modes(source.validation.rank, self.n_kept)
        readouts = [self._readout(modes, kept) for modes in (*source.validation.modes, all_data)]
        together = np.hstack(readouts)
        read = _linear_layer(together[1:], together[0])
        (layer,) = source.layers
        slow = _evaluate(lambda z: read(layer(z)), self.sample.frames)
        coordinates = np.split(slow, len(readouts), axis=1)
        readout = readouts[-1]
        front: tuple[Layer, ...]
        if source.neurons:
            front = (layer, _linear_layer(readout[1:], readout[0]))
        else:
            front = (_linear_layer(layer.weights @ readout[1:], readout[0]),)

        def attempt(neurons: Neurons) -> Trial:
            layers = [neurons.draw(s, emphasis, np.diag(emphasis), self.seed) for s in coordinates]
            folds = list(
                parallel_map(
                    lambda i: self._folds(_evaluate(layers[i], coordinates[i])), range(N_FOLDS + 1)
                )
            )
            # Smooth neurons keep the usual cut, so that one candidate owes nothing to chance.
            truncation = TRUNCATION if neurons.kind == "smooth" else None
            validation, path = self._judge(folds[-1], truncation, folds[:-1])
            self.trials.append(
                Trial(neurons.kind, (*front, layers[-1]), validation, path, neurons, source=source)
            )
            return self.trials[-1]

        return attempt
