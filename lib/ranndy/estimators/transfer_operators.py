"""The Koopman operator with its adjoint, and the forward-backward operator."""

import warnings
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ranndy import checks
from ranndy.bases.automatic.basis import AutoBasis
from ranndy.data.frames import as_runs, require_features
from ranndy.data.reweighting import with_weights
from ranndy.data.streaming import Pairs
from ranndy.errors import DataWarning, InputError
from ranndy.estimators.density import sampled_density
from ranndy.estimators.reversibility import is_irreversible
from ranndy.estimators.uncertainty import SPARE_MODES, Uncertainty
from ranndy.method.estimator import TransferOperator
from ranndy.method.moments import Moments
from ranndy.method.pairs import make_pairs
from ranndy.method.solves import (
    Spectrum,
    timescale_bounds,
    timescales,
)
from ranndy.parallel import own_threads
from ranndy.transformer import later_frames


class IrreversibleWarning(DataWarning):
    """A reversible model was fitted to data that is not."""


@dataclass(eq=False, repr=False, kw_only=True)
class Koopman(TransferOperator):
    """Slow modes of a stationary process: the solutions of C01 w = lambda C00 w.

    Parameters
    ----------
    lag : frames between the two ends of a pair. With `fit(X, Y)`, how far Y is ahead of X.
    n_components : how many functions to learn, counting the constant, which comes first.
    basis : "auto", or an `AutoBasis`, `RandomNetwork`, `OptimalBasis` or `VAMPnet`.
    reversible : assume detailed balance and equilibrium data, which makes the spectrum real.
        Runs that clearly go round then give a warning.
    rank_cut : drop directions of the basis with less than this share of the top variance.
        By default the basis decides.
    random_state : a seed or a NumPy generator. Without one, the seed drawn is kept in `seed_`.

    Attributes
    ----------
    eigenvalues_ : (n_components,), descending. If not reversible, complex, by modulus.
    timescales_ : (n_components - 1,), -lag / log|lambda|, in frames.
    periods_ : the same for 2 pi lag / |arg lambda|. Infinite for a mode that does not turn.
    basis_ : the fitted basis.
    rank_ : how many independent functions the solve used.
    block_length_ : pairs per block in the bootstrap behind the intervals.

    Examples
    --------
    >>> from scipy.signal import lfilter
    >>> run = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=20_000))
    >>> model = Koopman(lag=1, n_components=2, random_state=0).fit(run)
    >>> model.eigenvalues_.round(1)
    array([1. , 0.9])
    >>> model.transform(run).shape, model.eigenvalue_intervals().shape
    ((20000, 2), (2, 2))
    """

    reversible: bool = True
    _automatic_basis = AutoBasis

    def fit(self, X: Any, Y: Any = None, *, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn from runs, or from pairs X and Y.

        Parameters
        ----------
        X : one run (frames, features), or a list of runs.
        Y : the frames one lag after those of X, in its shape. By default, pairs come from X alone.
        y : scikit-learn's target, which is ignored.
        sample_weight : each frame's weight in equilibrium, as exp(bias / kT) is for a biased run.
            The modes are then those without the bias, and their timescales are not physical.
        """
        Y = later_frames(X, Y, y)
        pairs = make_pairs(X, Y, self.lag)
        if sample_weight is not None:
            lengths, lag = list(map(len, as_runs(X))), self.lag if Y is None else None
            pairs = with_weights(pairs, sample_weight, lengths, lag)
        if pairs.weights is not None and not self.reversible:
            raise InputError("sample_weight assumes detailed balance. Fit with reversible=True.")
        super().fit(pairs)
        plain_runs = Y is None and sample_weight is None and not isinstance(X, Pairs)
        if self.reversible and plain_runs and is_irreversible(pairs.runs, self.basis_.periodic):
            warnings.warn(
                "The data goes round or swings back, which reversible dynamics cannot, so these "
                "timescales may be no relaxation times. Fit with reversible=False and read "
                "periods_, or call ranndy.kinetics.oscillations, which also takes a single series.",
                IrreversibleWarning,
                stacklevel=2,
            )
        return self

    @property
    def periods_(self) -> np.ndarray:
        check_is_fitted(self)
        angles = np.abs(np.angle(self.eigenvalues_[1:])) * (not self.reversible)
        turns = np.full(len(angles), np.inf)
        return np.divide(2 * np.pi * self.lag_, angles, out=turns, where=angles > 0)

    @cached_property
    def uncertainty_(self) -> Uncertainty:
        """Finished at its first use, since the basis's part takes five more solves."""
        with own_threads():
            finished = self._unfinished_()
        del self._unfinished_
        return finished

    def eigenvalue_intervals(self, level: float = 0.95) -> np.ndarray:
        """(n_components, 2) bounds that cover the finite data and the random basis.

        If the model is not reversible, they bound the eigenvalues' moduli.

        Parameters
        ----------
        level : the confidence level, between 0 and 1.
        """
        check_is_fitted(self)
        return self.uncertainty_.intervals(checks.fraction("level", level))

    def timescale_intervals(self, level: float = 0.95) -> np.ndarray:
        """(n_components - 1, 2) bounds on `timescales_`, in frames.

        Parameters
        ----------
        level : the confidence level, between 0 and 1.
        """
        return timescale_bounds(self.eigenvalue_intervals(level)[1:], self.lag_)

    def eigenfunction_bands(self, X: Any, level: float = 0.95) -> Any:
        """(frames, n_components, 2) pointwise bounds on `transform(X)`.

        Parameters
        ----------
        X : one run (frames, features), or a list of runs.
        level : the confidence level, between 0 and 1.
        """
        checks.fraction("level", level)
        if not self.reversible:
            raise InputError("Complex eigenfunctions have no bands. Fit with reversible=True.")

        def bounds(x: np.ndarray) -> np.ndarray:
            half_widths = self.uncertainty_.half_widths(self.basis_.network_(x), level)
            return self._functions(x)[..., None] + half_widths[..., None] * [-1, 1]

        return self._map(X, bounds)

    def density_ratios(self, X: Any) -> Any:
        """Perron-Frobenius eigenfunctions over the sampled density, (frames, n_components).

        Column 0 is the weight that turns the sampled distribution into the stationary one.

        Parameters
        ----------
        X : one run (frames, features), or a list of runs.
        """
        return self._map(X, lambda x: self._combine(x, self.density_weights_))

    def density_eigenfunctions(self, points: Any, data: Any) -> Any:
        """Perron-Frobenius eigenfunctions, (points, n_components), in 1 to 3 features.

        Parameters
        ----------
        points : (points, features), where they are wanted.
        data : what the model was fitted on. A kernel estimate of its density multiplies the
            `density_ratios`.
        """
        check_is_fitted(self)
        runs = as_runs(data, "data", self.columns_)
        require_features(runs[0].shape[1], self.n_features_in_)
        density = sampled_density(runs, self.basis_.periodic or {})
        return self._map(
            points, lambda x: density(x)[:, None] * self._combine(x, self.density_weights_)
        )

    def stationary_density(self, points: Any, data: Any) -> Any:
        """The first of the `density_eigenfunctions`, (points,), which integrates to 1.

        Parameters
        ----------
        points, data : as in `density_eigenfunctions`.
        """
        functions = self.density_eigenfunctions(points, data)
        if isinstance(functions, list):
            return [np.maximum(run[:, 0].real, 0) for run in functions]
        return np.maximum(functions[:, 0].real, 0)

    @property
    def _problem(self) -> str:
        return "symmetric" if self.reversible else "complex"

    def _keep(self, spectrum: Spectrum, blocks: Moments, total: Moments) -> None:
        self.eigenvalues_, self.weights_, self.density_weights_ = spectrum.head(self.n_components)
        self.spare_weights_ = spectrum.right[:, self.n_components :][:, :SPARE_MODES].copy()
        self.lag_ = self.lag
        self.timescales_ = timescales(self.eigenvalues_[1:], self.lag)
        from_data = Uncertainty.measure(
            spectrum,
            blocks,
            total,
            n_components=self.n_components,
            lag=self.lag,
            basis=self.basis_,
            truncation=self._truncation,
        )
        self.__dict__.pop("uncertainty_", None)
        self._unfinished_ = partial(
            from_data.with_basis_errors, spectrum, total, self.basis_, self._truncation
        )
        self.block_length_ = self.n_pairs_ // len(from_data.blocks)

    def _scored_weights(self) -> tuple[np.ndarray, np.ndarray]:
        weights = self.weights_[:, 1 : len(self.eigenvalues_)]
        return weights, weights

    def _rates(self) -> np.ndarray:
        return -np.log(np.maximum(np.abs(self.eigenvalues_), 1e-300))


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
