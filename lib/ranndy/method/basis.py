"""What an estimator asks of a basis."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from sklearn.base import BaseEstimator

from ranndy.data.statistics import Statistics
from ranndy.data.streaming import Pairs
from ranndy.errors import InputError
from ranndy.method.network import Network
from ranndy.method.solves import Truncation


@dataclass(frozen=True)
class Hamiltonian:
    """Quadrature for the energy, which a basis needs in order to be trained on it."""

    points: np.ndarray
    volumes: np.ndarray
    potential: np.ndarray
    kinetic_factors: np.ndarray
    """hbar^2 / (2 mass), per axis."""
    window: np.ndarray
    window_gradient: np.ndarray


@dataclass(frozen=True)
class Task:
    """The problem at hand. A transfer operator brings `pairs`, a Schroedinger one `hamiltonian`."""

    statistics: Statistics
    n_components: int
    rng: np.random.Generator
    pairs: Pairs | None = None
    problem: str = "symmetric"
    """Which of the `SOLVES` will follow."""
    hamiltonian: Hamiltonian | None = None

    def required_pairs(self, basis: "Basis") -> Pairs:
        if self.pairs is None:
            raise InputError(
                f"{type(basis).__name__} learns from time-lagged pairs, and this estimator has "
                "none. Use a RandomNetwork."
            )
        return self.pairs


class Basis(BaseEstimator):
    """Settings that `_build` turns into a `network_`, with the `truncation_` that suits it."""

    periodic: Mapping[int, float] | None
    network_: Network
    truncation_: Truncation

    def _build(self, task: Task) -> None:
        raise NotImplementedError

    @property
    def _is_random(self) -> bool:
        """Whether the last layer's neurons are independent draws."""
        return False

    def _overfit(self, n_components: int) -> np.ndarray:
        """How far fitting the basis itself is known to have raised each eigenvalue."""
        return np.zeros(n_components)

    def _shortfall(self, n_components: int) -> np.ndarray:
        """How far the layers below the last are known to have lowered each eigenvalue."""
        return np.zeros(n_components)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "network_")
