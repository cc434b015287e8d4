"""What all estimators share: a basis, an output layer, and the functions that they make."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ranndy import checks
from ranndy.data.columns import Columns
from ranndy.data.mapping import map_frames
from ranndy.errors import InputError
from ranndy.method.basis import Basis
from ranndy.method.protocol import Transformer
from ranndy.method.solves import Truncation

PROBE_FRAMES = 256
"""Frames that set the functions' signs."""
_CLEARLY_NOT_ZERO = 0.5  # of a function's root mean square: there, no seed changes its sign


def phases(values: np.ndarray) -> np.ndarray:
    """Factors that make each column positive at the first frame where it is clearly not zero."""
    sizes = np.abs(values)
    first = np.argmax(sizes >= _CLEARLY_NOT_ZERO * np.sqrt(np.mean(sizes**2, axis=0)), axis=0)
    picked = values[first, np.arange(values.shape[1])]
    return np.where(picked == 0, 1, np.sign(picked).conj())


class Estimator(Transformer):
    """A basis and, once fitted, the output `weights_` that combine it into eigenfunctions."""

    basis: Basis | str
    n_components: int
    rank_cut: float | None
    random_state: int | None
    basis_: Basis
    weights_: np.ndarray
    eigenvalues_: np.ndarray

    def transform(self, X: Any) -> Any:
        """The eigenfunctions, (frames, n_components). A list of runs gives a list."""
        return self._labelled(self._map(X, self._functions), X)

    def _functions(self, x: np.ndarray) -> np.ndarray:
        return self._combine(x, self.weights_[:, : len(self.eigenvalues_)])

    def _combine(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.basis_.network_(x) @ weights[1:] + weights[0]

    def _map(self, X: Any, function: Callable[[np.ndarray], np.ndarray]) -> Any:
        checks.require_fitted(self)
        return map_frames(
            function, X, self.n_features_in_, self.columns_, self.basis_.network_.widest
        )

    def _rates(self) -> np.ndarray:
        """The spectrum as rising distances from its first value."""
        return np.abs(self.eigenvalues_ - self.eigenvalues_[0])

    def _start(self, n_features: int, columns: Columns) -> np.random.Generator:
        """Check the shared options and forget any earlier fit."""
        checks.whole_number("n_components", self.n_components)
        if self.rank_cut is not None:
            checks.fraction("rank_cut", self.rank_cut)
        if not isinstance(self.basis, Basis) and not self._is_automatic:
            raise InputError(
                f'basis is {self.basis!r}. Give "auto", or a basis such as ranndy.RandomNetwork().'
            )
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        self.n_features_in_ = n_features
        if columns:
            self.columns_ = columns
        self.seed_ = checks.seed(self.random_state)
        return np.random.default_rng(self.seed_)

    @property
    def _is_automatic(self) -> bool:
        return isinstance(self.basis, str) and self.basis == "auto"

    def _fresh_basis(self, default: Basis) -> Basis:
        return default if isinstance(self.basis, str) else self.basis.unfitted()

    @property
    def _truncation(self) -> Truncation:
        return self.basis_.truncation_ if self.rank_cut is None else Truncation(self.rank_cut)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "weights_")
