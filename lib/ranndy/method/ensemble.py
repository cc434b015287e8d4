"""Many fits of one estimator, each with its own random basis."""

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from ranndy import checks
from ranndy.data.frames import as_runs, map_frames, spread_rows
from ranndy.errors import InputError
from ranndy.method.estimator import Estimator, TransferOperator
from ranndy.method.pairs import make_pairs
from ranndy.parallel import parallel_map
from ranndy.transformer import Transformer, later_frames

_ALIGNMENT_FRAMES = 1024  # far more than modes, so that a rotation is well determined


def degenerate_groups(rates: np.ndarray, tolerance: float) -> list[np.ndarray]:
    """Runs of neighbouring modes whose rates differ by at most `tolerance` of the larger."""
    distinct = np.abs(np.diff(rates)) > tolerance * rates[1:]
    return np.split(np.arange(len(rates)), np.flatnonzero(distinct) + 1)


def alignment(values: np.ndarray, reference: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    """The signs, and rotations within each group, that bring `values` nearest to `reference`."""
    rotation = np.zeros((values.shape[1],) * 2, dtype=values.dtype)
    for group in groups:
        left, _, right = np.linalg.svd(values[:, group].conj().T @ reference[:, group])
        rotation[np.ix_(group, group)] = left @ right
    return rotation


@dataclass(eq=False, repr=False)
class Ensemble(Transformer):
    """The mean and spread of an estimator over random bases.

    The spread shows where the basis matters. It is no error bar, since all members see the same
    data: for those, use `Koopman.eigenvalue_intervals`.

    Parameters
    ----------
    model : a `Koopman`, `ForwardBackward`, `Schrodinger` or `Generator`.
    n_members : how many copies to fit.
    degeneracy : modes whose rates differ by less than this fraction are aligned by rotation.
    random_state : a seed. By default, the model's, or else that of its basis.

    Attributes
    ----------
    eigenvalues_, eigenvalues_std_ : (n_components,), over the members.
    member_eigenvalues_ : (n_members, n_components).
    members_ : the fitted copies.
    """

    model: Estimator
    n_members: int = 100
    _: KW_ONLY
    degeneracy: float = 0.2
    random_state: int | None = None

    def fit(self, X: Any, Y: Any = None, *, y: Any = None) -> Self:
        """Fit every member on the same data.

        Parameters
        ----------
        X, Y, y : as in the model's `fit`.
        """
        count = checks.whole_number("n_members", self.n_members, minimum=2)
        self.gather(self.fit_members(X, later_frames(X, Y, y), range(count)), X)
        return self

    def transform_std(self, X: Any) -> Any:
        """The eigenfunctions' standard deviation over the members, (frames, n_components).

        Parameters
        ----------
        X : one run (frames, features), or a list of runs.
        """
        return self._map(X, lambda x: self._aligned(x).std(axis=0, ddof=1))

    def transform_members(self, X: Any) -> Any:
        """Every member's aligned eigenfunctions, (frames, n_members, n_components).

        Parameters
        ----------
        X : one run (frames, features), or a list of runs.
        """
        return self._map(X, lambda x: self._aligned(x).swapaxes(0, 1))

    def _functions(self, x: np.ndarray) -> np.ndarray:
        return self._aligned(x).mean(axis=0)

    def _aligned(self, x: np.ndarray) -> np.ndarray:
        return np.array([member._functions(x) for member in self.members_]) @ self.rotations_

    def _map(self, X: Any, function: Callable[[np.ndarray], np.ndarray]) -> Any:
        check_is_fitted(self)
        return map_frames(function, X, self.members_[0].n_features_in_, self.columns_)

    def fit_members(self, X: Any, Y: Any, indices: Iterable[int]) -> list[Estimator]:
        """A member depends on the seed and its index alone, so batches can be fitted apart.

        Parameters
        ----------
        X, Y : as in `fit`.
        indices : which members to fit and return.
        """
        model = self.model
        if not isinstance(model, Estimator):
            raise InputError(f"model is {model!r}. Give an estimator, such as ranndy.Koopman().")
        seeds = (self.random_state, model.random_state, getattr(model.basis, "random_state", None))
        self.seed_ = checks.seed(next((seed for seed in seeds if seed is not None), None))
        pairs = make_pairs(X, Y, model.lag) if isinstance(model, TransferOperator) else None
        if pairs:
            _ = pairs.statistics  # measured once, before the threads start

        def fit_member(index: int) -> Estimator:
            member: Any = clone(model)
            member.random_state = int(np.random.default_rng([self.seed_, index]).integers(2**63))
            if hasattr(member.basis, "random_state"):
                member.basis.random_state = None
            return member.fit(pairs or X)

        return list(parallel_map(fit_member, indices))

    def gather(self, members: list[Estimator], X: Any) -> None:
        """Align fitted members, and keep them.

        Parameters
        ----------
        members : what `fit_members` returned.
        X : the data on which they are aligned.
        """
        tolerance = checks.positive_number("degeneracy", self.degeneracy, or_zero=True)
        groups = degenerate_groups(np.mean([m._rates() for m in members], axis=0), tolerance)
        probe = spread_rows(as_runs(X), _ALIGNMENT_FRAMES)
        values = list(parallel_map(lambda member: member._functions(probe), members))
        self.rotations_ = np.array([alignment(v, values[0], groups) for v in values])
        self.member_eigenvalues_ = np.array([member.eigenvalues_ for member in members])
        self.eigenvalues_ = self.member_eigenvalues_.mean(axis=0)
        self.eigenvalues_std_ = self.member_eigenvalues_.std(axis=0, ddof=1)
        self.members_, self.columns_ = members, members[0].columns_

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "members_")
