"""Runs seen through a model's slow coordinates, on which every later step is cheap."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ranndy.core.frames import as_runs
from ranndy.errors import InputError
from ranndy.operators.koopman import Koopman

# A mode that keeps less than this over one lag is too fast to be told from noise.
SLOW_EIGENVALUE = 0.2


@dataclass(frozen=True)
class Projection:
    model: Koopman
    runs: list[np.ndarray]
    """Per run (frames, coordinates): the modes after the constant, and a few faster ones."""

    @property
    def longest_run(self) -> int:
        return max(map(len, self.runs))

    @property
    def threshold(self) -> float:
        """The least eigenvalue that counts. Among many features, some correlate by chance."""
        chance = ((16 + 2 * np.log(2 * self.model.n_features_in_)) / self.model.n_pairs_) ** 0.5
        return max(SLOW_EIGENVALUE, float(chance))

    @property
    def n_slow(self) -> int:
        """How many modes stand clear of noise once their overfit is taken off."""
        confirmed = (self.model.eigenvalues_ - self.model.uncertainty_.overfit)[1:]
        return int(np.sum(confirmed > self.threshold))


def slow_coordinates(model: Koopman, X: Any) -> Any:
    if not isinstance(model, Koopman) or not model.reversible or model.n_components < 2:
        raise InputError("Kinetics needs a Koopman model with reversible=True and 2+ components.")
    return model._map(X, lambda x: model._combine(x, model.weights_[:, 1:]).astype(np.float32))


def project(model: Koopman, runs: Any) -> Projection:
    """Evaluate a fitted model along one run or a list of runs, once, for all other functions here.

    Examples
    --------
    >>> flips = np.random.default_rng(0).random(5000) < 0.02
    >>> run = flips.cumsum() % 2 + np.random.default_rng(1).normal(0, 0.1, 5000)
    >>> projection = project(Koopman(n_components=3, random_state=0).fit(run), run)
    >>> projection.n_slow
    1
    """
    return Projection(model, slow_coordinates(model, as_runs(runs)))
