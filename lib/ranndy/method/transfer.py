"""What Koopman and forward-backward estimators share: pairs in, basis, moments, solve."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ranndy import checks
from ranndy.bases.automatic.basis import AutoBasis
from ranndy.data.columns import Columns
from ranndy.data.frames import spread_rows
from ranndy.data.mapping import require_features
from ranndy.errors import DataWarning
from ranndy.limits import require_memory
from ranndy.method.basis import Task
from ranndy.method.estimator import PROBE_FRAMES, Estimator, phases
from ranndy.method.later_frames import check_later_frames, later_frames
from ranndy.method.moments import Moments, accumulate, block_count
from ranndy.method.pairs import Pairs, make_pairs
from ranndy.method.reweighting import reweighted_moments
from ranndy.method.solves import Spectrum, Truncation, require_rank, vamp2_score
from ranndy.parallel import own_threads

# With fewer, chance alone lifts an eigenvalue by 0.2 or more.
_PAIRS_PER_FUNCTION = 5
# Products of so many functions are worth float32, if the rank cut takes out its rounding.
_WIDE, _ABOVE_ROUNDING = 128, 1e-6
# Once a block this large was freed, glibc reuses smaller ones instead of faulting in fresh pages.
# That takes a quarter off the default fit of 20,000 pairs, and does nothing on other systems.
_RECYCLED_BYTES = 2**24


class TransferOperator(Estimator):
    """`fit` is three stages, which can also run apart: `fit_basis`, `moments` and `solve`."""

    lag: int

    def fit(self, X: Any, Y: Any = None, *, y: Any = None) -> Self:
        """Learn from one run (frames, features), from a list of runs, or from pairs X and Y."""
        pairs = self._pairs(X, later_frames(X, Y, y))
        if pairs.n_features > pairs.n_pairs:
            warnings.warn(
                f"There are more features ({pairs.n_features:,}) than pairs of frames "
                f"({pairs.n_pairs:,}). Check that arrays are (frames, features), not transposed.",
                DataWarning,
                stacklevel=2,
            )
        with own_threads():
            return self.fit_basis(pairs).solve(self.moments(pairs), pairs)

    def fit_transform(self, X: Any, Y: Any = None, **options: Any) -> Any:
        return self.fit(X, Y, **options).transform(X)

    def score(self, X: Any, Y: Any = None, *, y: Any = None) -> float:
        """The VAMP-2 score of the learned functions on this data, the constant included."""
        checks.require_fitted(self)
        pairs = self._pairs(X, later_frames(X, Y, y), self.columns_)
        require_features(pairs.n_features, self.n_features_in_)
        pairs.require_finite()
        start, end = self._scored_weights()
        both = np.hstack([start, end])
        # Real and imaginary parts pass through the moments apart, and are joined afterwards.
        parts, identity = np.hstack([both.real, both.imag]), np.eye(both.shape[1])
        moments = accumulate(
            lambda x: self._combine(x, parts), parts.shape[1], pairs, reversible=False, n_blocks=1
        )
        joining = np.eye(1 + parts.shape[1], 1 + both.shape[1], dtype=complex)
        joining[1 + both.shape[1] :, 1:] = 1j * identity
        sums, n = moments.total().project(joining).sums, start.shape[1]
        x, y = np.r_[0, 1 : n + 1], np.r_[0, n + 1 : 2 * n + 1]
        sides = ((x, x), (x, y), (y, y))
        return vamp2_score(Moments(np.array([sums[i][np.ix_(*sides[i])] for i in range(3)])))

    def fit_basis(self, X: Any, Y: Any = None) -> Self:
        """Stage 1: forget any earlier fit, and build `basis_`."""
        pairs = make_pairs(X, Y, self.lag)
        rng = self._start(pairs.n_features, pairs.columns)
        np.empty(_RECYCLED_BYTES, np.uint8)
        self.basis_ = self._fresh_basis(AutoBasis())
        with own_threads():
            task = Task(pairs.statistics, self.n_components, rng, pairs, self._reversible)
            self.basis_._build(replace(task, complex_modes=self._complex_modes))
        return self

    def moments(
        self,
        X: Any,
        Y: Any = None,
        *,
        part: range | None = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> Moments:
        """Stage 2: the sums over all pairs, or over a `part` of them. The parts' sums add up."""
        pairs = make_pairs(X, Y, self.lag, self.columns_)
        network, reversible = self.basis_.network_, self._reversible
        n_blocks, n_bytes = block_count(pairs.n_pairs, network.width, reversible=reversible)
        require_memory(
            n_bytes,
            f"The moments of {network.width:,} basis functions",
            "Use a narrower last layer (widths), no direct link, or fewer features.",
        )
        if pairs.weights is not None:
            return reweighted_moments(network, network.width, pairs, n_blocks, part)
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
        """Stage 3: the spectrum from the `moments`. The data only sets the functions' signs."""
        pairs = make_pairs(X, Y, self.lag, self.columns_)
        with own_threads():
            total = blocks.total()
            values, right, left = self._spectrum(total, self._truncation)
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

    def _pairs(self, X: Any, Y: Any, columns: Columns = None) -> Pairs:
        pairs = make_pairs(X, Y, self.lag, columns)
        if Y is not None:
            check_later_frames(pairs, stationary=self._reversible)
        return pairs

    @property
    def _reversible(self) -> bool:
        raise NotImplementedError

    @property
    def _complex_modes(self) -> bool:
        return False

    def _spectrum(self, moments: Moments, truncation: Truncation) -> Spectrum:
        raise NotImplementedError

    def _keep(self, spectrum: Spectrum, blocks: Moments, total: Moments) -> None:
        raise NotImplementedError

    def _scored_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """Weights of the functions that are scored at the start and at the end of a pair."""
        raise NotImplementedError
