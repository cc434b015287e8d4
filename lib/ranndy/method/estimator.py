"""What estimators share, and the three stages of a fit to pairs: basis, moments and solve."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from scipy.linalg import block_diag
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from ranndy import checks
from ranndy.data.frames import (
    Columns,
    map_frames,
    require_features,
    require_finite_runs,
    spread_rows,
)
from ranndy.errors import DataWarning, InputError
from ranndy.limits import require_memory
from ranndy.method.basis import Basis, Task
from ranndy.method.moments import Moments, accumulate, block_count
from ranndy.method.pairs import make_pairs
from ranndy.method.solves import SOLVES, Spectrum, Truncation, require_rank, vamp2_score
from ranndy.parallel import own_threads
from ranndy.transformer import Transformer, later_frames

PROBE_FRAMES = 256
"""Frames that set the functions' signs."""
_CLEARLY_NOT_ZERO = 0.5  # of a function's root mean square: there, no seed changes its sign
# With fewer, chance alone lifts an eigenvalue by 0.2 or more.
_PAIRS_PER_FUNCTION = 5
# Products of so many functions are worth float32, if the rank cut takes out its rounding.
_WIDE, _ABOVE_ROUNDING = 96, 1e-6
# Once a block this large was freed, glibc reuses smaller ones instead of faulting in fresh pages.
# That takes a quarter off the default fit of 20,000 pairs, and does nothing on other systems.
_RECYCLED_BYTES = 2**24


def phases(values: np.ndarray) -> np.ndarray:
    """Factors that make each column positive at the first frame where it is clearly not zero."""
    sizes = np.abs(values)
    first = np.argmax(sizes >= _CLEARLY_NOT_ZERO * np.sqrt(np.mean(sizes**2, axis=0)), axis=0)
    picked = values[first, np.arange(values.shape[1])]
    return np.where(picked == 0, 1, np.sign(picked).conj())


@dataclass(eq=False, repr=False, kw_only=True)
class Estimator(Transformer):
    """A fitted `basis_` psi and output `weights_` w give the eigenfunctions w' (1, psi(x))."""

    n_components: int = 4
    basis: Basis | str = "auto"
    rank_cut: float | None = None
    random_state: int | None = None
    basis_: Basis = field(init=False)
    weights_: np.ndarray = field(init=False)

    def _functions(self, x: np.ndarray) -> np.ndarray:
        return self._combine(x, self.weights_[:, : len(self.eigenvalues_)])

    def _combine(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.basis_.network_(x) @ weights[1:] + weights[0]

    def _map(self, X: Any, function: Callable[[np.ndarray], np.ndarray]) -> Any:
        check_is_fitted(self)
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
        return default if self._is_automatic else clone(self.basis)

    @property
    def _truncation(self) -> Truncation:
        return self.basis_.truncation_ if self.rank_cut is None else Truncation(self.rank_cut)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "weights_")


@dataclass(eq=False, repr=False, kw_only=True)
class TransferOperator(Estimator):
    """`fit` is three stages, which can also run apart: `fit_basis`, `moments` and `solve`."""

    lag: int = 1
    _automatic_basis: ClassVar[type[Basis]]

    def fit(self, X: Any, Y: Any = None, *, y: Any = None) -> Self:
        """Learn from runs, or from pairs X and Y.

        Parameters
        ----------
        X : one run (frames, features), or a list of runs.
        Y : the frames one lag after those of X, in its shape. By default, pairs come from X alone.
        y : scikit-learn's target, which is ignored.
        """
        pairs = make_pairs(X, later_frames(X, Y, y), self.lag)
        if pairs.n_features > pairs.n_pairs:
            warnings.warn(
                f"There are more features ({pairs.n_features:,}) than pairs of frames "
                f"({pairs.n_pairs:,}). Check that arrays are (frames, features), not transposed.",
                DataWarning,
                stacklevel=2,
            )
        with own_threads():
            return self.fit_basis(pairs).solve(self.moments(pairs), pairs)

    def score(self, X: Any, Y: Any = None, *, y: Any = None) -> float:
        """The VAMP-2 score of the learned functions on this data, the constant included.

        Parameters
        ----------
        X, Y, y : as in `fit`.
        """
        check_is_fitted(self)
        pairs = make_pairs(X, later_frames(X, Y, y), self.lag, self.columns_)
        require_features(pairs.n_features, self.n_features_in_)
        require_finite_runs(pairs.runs, pairs.names)
        start, end = self._scored_weights()
        both = np.hstack([start, end])
        # Real and imaginary parts pass through the moments apart, and are joined afterwards.
        parts = np.hstack([both.real, both.imag])
        moments = accumulate(
            lambda x: self._combine(x, parts), parts.shape[1], pairs, reversible=False, n_blocks=1
        )
        identity = np.eye(both.shape[1])
        joined = moments.total().project(block_diag(1, np.vstack([identity, 1j * identity])))
        n = start.shape[1]
        x, y = np.r_[0, 1 : n + 1], np.r_[0, n + 1 : 2 * n + 1]
        sums = [joined.xx[np.ix_(x, x)], joined.xy[np.ix_(x, y)], joined.yy[np.ix_(y, y)]]
        return vamp2_score(Moments(np.array(sums)))

    def fit_basis(self, X: Any, Y: Any = None) -> Self:
        """Stage 1: forget any earlier fit, and build `basis_`.

        Parameters
        ----------
        X, Y : as in `fit`.
        """
        pairs = make_pairs(X, Y, self.lag)
        rng = self._start(pairs.n_features, pairs.columns)
        np.empty(_RECYCLED_BYTES, np.uint8)
        self.basis_ = self._fresh_basis(self._automatic_basis())
        with own_threads():
            self.basis_._build(Task(pairs.statistics, self.n_components, rng, pairs, self._problem))
        return self

    def moments(
        self,
        X: Any,
        Y: Any = None,
        *,
        part: range | None = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> Moments:
        """Stage 2: the sums of C00, C01 and C11, in blocks of consecutive pairs.

        Parameters
        ----------
        X, Y : as in `fit`.
        part : a range of the pairs, counted through all runs. The parts' sums add up.
        progress : is called with the number of pairs done, and the number to do.
        """
        pairs = make_pairs(X, Y, self.lag, self.columns_)
        network, reversible = self.basis_.network_, self._problem == "symmetric"
        n_blocks, n_bytes = block_count(pairs.n_pairs, network.width, reversible=reversible)
        require_memory(
            n_bytes,
            f"The moments of {network.width:,} basis functions",
            "Use a narrower last layer (widths), no direct link, or fewer features.",
        )
        return accumulate(
            network,
            network.width,
            pairs,
            reversible=reversible,
            n_blocks=n_blocks,
            part=part,
            progress=progress,
            widest=network.widest,
            float32=network.width >= _WIDE and self._truncation.cut >= _ABOVE_ROUNDING,
        )

    def solve(self, blocks: Moments, X: Any, Y: Any = None) -> Self:
        """Stage 3: the spectrum and the output weights.

        Parameters
        ----------
        blocks : what `moments` returned.
        X, Y : as in `fit`. They only set the functions' signs.
        """
        pairs = make_pairs(X, Y, self.lag, self.columns_)
        with own_threads():
            total = blocks.total()
            values, right, left = SOLVES[self._problem](total, self._truncation)
            require_rank(len(values), self.n_components)
            self.rank_, self.n_pairs_ = len(values), pairs.n_pairs
            if self.n_pairs_ < _PAIRS_PER_FUNCTION * self.rank_:
                warnings.warn(
                    f"{self.n_pairs_} pairs are few for {self.rank_} basis functions, so the "
                    "eigenvalues are too high. Use more data or a smaller basis.",
                    DataWarning,
                    stacklevel=3,
                )
            factors = phases(self._combine(spread_rows(pairs.runs, PROBE_FRAMES), right))
            self._keep(Spectrum(values, right * factors, left / factors), blocks, total)
        return self

    @property
    def _problem(self) -> str:
        """Which of the `SOLVES` gives the spectrum."""
        raise NotImplementedError

    def _keep(self, spectrum: Spectrum, blocks: Moments, total: Moments) -> None:
        raise NotImplementedError

    def _scored_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """Weights of the functions that are scored at the start and at the end of a pair."""
        raise NotImplementedError
