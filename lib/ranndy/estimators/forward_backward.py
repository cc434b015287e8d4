"""The forward-backward operator, whose leading functions mark coherent sets."""

from typing import Any

import numpy as np

from ranndy.bases.automatic.basis import AutoBasis
from ranndy.method.estimator import TransferOperator
from ranndy.method.moments import Moments
from ranndy.method.solves import Spectrum


class ForwardBackward(TransferOperator):
    """Singular functions of any dynamics: the solutions of C00^-1 C01 C11^-1 C10 w = sigma^2 w.

    `transform` gives the right singular functions, which live at the start of a pair.

    Parameters
    ----------
    lag, n_components, basis, rank_cut, random_state : as in `Koopman`.

    Attributes
    ----------
    singular_values_ : (n_components,), descending, the constant's 1 first.
    eigenvalues_ : their squares.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(5000, 1))
    >>> Y = 3 - 0.8 * X + 0.6 * rng.normal(size=X.shape)
    >>> ForwardBackward(n_components=2, random_state=0).fit(X, Y).singular_values_.round(1)
    array([1. , 0.8])
    """

    _automatic_basis = AutoBasis

    def transform_left(self, Y: Any) -> Any:
        """The left singular functions, (frames, n_components), which live at the end of a pair.

        Parameters
        ----------
        Y : later frames (frames, features), or a list of such arrays.
        """
        return self._map(Y, lambda y: self._combine(y, self.left_weights_))

    @property
    def _problem(self) -> str:
        return "singular"

    def _keep(self, spectrum: Spectrum, blocks: Moments, total: Moments) -> None:
        self.singular_values_, self.weights_, self.left_weights_ = spectrum.head(self.n_components)
        self.eigenvalues_ = self.singular_values_**2

    def _scored_weights(self) -> tuple[np.ndarray, np.ndarray]:
        return self.weights_[:, 1:], self.left_weights_[:, 1:]
