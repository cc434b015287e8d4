"""Levels and states of a quantum particle in a potential."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from ranndy import checks
from ranndy.bases.base import Basis, Hamiltonian, Task
from ranndy.bases.random_network import RandomNetwork
from ranndy.core.columns import column_names
from ranndy.core.frames import JoinedRun, as_runs, spread_rows
from ranndy.core.solves import require_rank
from ranndy.core.statistics import Statistics, measure
from ranndy.errors import DataWarning, InputError
from ranndy.operators.collocation import Levels, best_levels, lowest_levels, moment_root
from ranndy.operators.estimator import PROBE_FRAMES, Estimator, phases
from ranndy.operators.formulas import potential_from_formula
from ranndy.operators.quadrature import Box
from ranndy.parallel import own_threads, parallel_map

# Below the first, no other basis is worth a try. Above the second, the levels deserve a warning.
_GOOD_MISFIT, _POOR_MISFIT = 0.005, 0.1
_SQUEEZED = 1e-4  # a state with more probability than this at the rim feels the walls
_RIM = 0.025  # of the box, at each wall
# Per dimension: the width of the automatic basis's cosine layer, and the weight scales to try.
_COSINES = {1: (256, (4, 8, 16, 32, 64)), 2: (768, (3, 5, 8, 12)), 3: (1280, (2.5, 4))}


class Schrodinger(Estimator):
    """The lowest eigenpairs of H = -hbar^2 / (2 mass) Laplacian + V, from scattered points.

    States vanish on the walls of the domain, which should be wide enough not to squeeze them.
    `transform` gives them with unit norm.

    Parameters
    ----------
    potential : a function from points (m, d) to energies (m,), or a formula in x, y and z.
        A formula is saved with the model; a function is not.
    n_components : how many levels to find.
    basis : a smooth `RandomNetwork` or an `OptimalBasis`. "auto" takes the paper's network, or
        one layer of cosines where that leaves a large residual.
    domain : (low, high) per dimension. By default, the box that just holds the points.
    hbar, mass : in the potential's units.
    rank_cut : as in `Koopman`. By default, the cut with the smallest residual.
    random_state : a seed.

    Attributes
    ----------
    eigenvalues_ : (n_components,), ascending.
    residuals_ : the norm of H f - E f for each state f. It bounds the level's error
        within the domain's walls.

    Examples
    --------
    >>> points = np.random.default_rng(0).uniform(-5, 5, size=(1000, 1))
    >>> model = Schrodinger(potential=lambda x: x[:, 0] ** 2 / 2, random_state=0).fit(points)
    >>> model.eigenvalues_.round(4)
    array([0.5, 1.5, 2.5, 3.5])
    """

    def __init__(
        self,
        potential: Callable[[np.ndarray], np.ndarray] | str | None = None,
        *,
        n_components: int = 4,
        basis: Basis | str = "auto",
        domain: Sequence[Sequence[float]] | None = None,
        hbar: float = 1.0,
        mass: float = 1.0,
        rank_cut: float | None = None,
        random_state: int | None = None,
    ) -> None:
        self.potential = potential
        self.n_components = n_components
        self.basis = basis
        self.domain = domain
        self.hbar = hbar
        self.mass = mass
        self.rank_cut = rank_cut
        self.random_state = random_state

    def fit(self, X: Any, y: None = None) -> Self:
        """Solve on the points X, (m, d), which should fill the domain. d is 1, 2 or 3."""
        joined = JoinedRun(as_runs(X))
        n_points, dimension = joined.shape
        if dimension not in _COSINES:
            raise InputError(
                f"The points have {dimension} coordinates. Give (points, d) with d from 1 to 3."
            )
        self._start(dimension, column_names(X))
        points = joined.rows(0, n_points).astype(float)
        statistics = measure([points], ["X"])
        bases = [self._fresh_basis(RandomNetwork())]
        self.box_ = self._box(statistics, bases[0])
        hamiltonian = self._hamiltonian(points)

        def solve(basis: Basis) -> Levels:
            rng = np.random.default_rng(self.seed_)
            basis._build(Task(statistics, self.n_components, rng, hamiltonian=hamiltonian))
            root = moment_root(basis.network_, self.box_, hamiltonian)
            return lowest_levels(root, self.n_components, n_points, self.rank_cut)

        with own_threads():
            solutions = [solve(bases[0])]
            if self._is_automatic and self._misfit(solutions[0], hamiltonian) > _GOOD_MISFIT:
                width, scales = _COSINES[dimension]
                bases += [
                    RandomNetwork((width,), activation="cosine", weight_scale=s, bias_scale=np.pi)
                    for s in scales
                ]
                solutions += parallel_map(solve, bases[1:])
        levels = best_levels(solutions)
        require_rank(levels.rank, self.n_components)
        self.basis_ = next(b for b, found in zip(bases, solutions, strict=True) if found is levels)
        self.eigenvalues_, weights, self.residuals_, self.rank_ = levels
        self.weights_ = weights * phases(
            self._combine(spread_rows([points], PROBE_FRAMES), weights)
        )
        if self._misfit(levels, hamiltonian) > _POOR_MISFIT:
            warnings.warn(
                f"The levels may be off by {self.residuals_.max():.2g} (see residuals_). "
                "Use more points, a smaller domain or a wider basis.",
                DataWarning,
                stacklevel=2,
            )
        if self.domain is None and self._wall_share(hamiltonian) > _SQUEEZED:
            warnings.warn(
                "The states reach the edge of the points, where they are forced to vanish, so the "
                "levels are too high. Spread the points wider or, if walls are meant, give the "
                "domain.",
                DataWarning,
                stacklevel=2,
            )
        return self

    def _wall_share(self, hamiltonian: Hamiltonian) -> float:
        """The largest probability of any state within the outer twentieth of the box."""
        limits, points = self.box_.limits, hamiltonian.points
        outer = np.abs(points - limits.mean(axis=1)) > (0.5 - _RIM) * np.ptp(limits, axis=1)
        near = (outer & self.box_.walled).any(axis=1)
        return (
            float(np.max(hamiltonian.volumes[near] @ self.transform(points[near]) ** 2))
            if near.any()
            else 0
        )

    def _combine(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        values = self.basis_.network_(x, np.float64) @ weights[1:] + weights[0]
        return self.box_.window(x).values[:, None] * values

    def _box(self, statistics: Statistics, basis: Basis) -> Box:
        if not statistics.deviation.all():
            raise InputError("A coordinate is the same in all points. Leave that column out.")
        periods, extent = basis.periodic or {}, np.column_stack([statistics.low, statistics.high])
        limits = extent if self.domain is None else np.array(self.domain, dtype=float, ndmin=2)
        if limits.shape != extent.shape or ((limits - extent) * [1, -1] > 0).any():
            raise InputError(
                f"The domain is {self.domain!r} and the points span {extent.tolist()}. "
                "Give (low, high) for each dimension, around all points."
            )
        for axis in set(periods) & set(range(len(limits))):
            limits[axis, 1] = limits[axis, 0] + periods[axis]
        return Box.with_walls(limits, periods)

    def _hamiltonian(self, points: np.ndarray) -> Hamiltonian:
        potential = self.potential
        if isinstance(potential, str):
            potential = potential_from_formula(potential, points.shape[1])
        if not callable(potential):
            raise InputError(
                f"potential is {potential!r}. Give a function of points (m, d), or a formula."
            )
        energies = np.asarray(potential(points.copy()), dtype=float)
        if energies.shape not in ((len(points),), (len(points), 1)):
            raise InputError(
                f"The potential returned the shape {energies.shape} for points {points.shape}. "
                f"Return one energy per point, ({len(points)},)."
            )
        if not np.isfinite(energies).all():
            where = points[np.argmin(np.isfinite(energies))].tolist()
            raise InputError(f"The potential is not finite at {where}. Keep the points off it.")
        hbar = checks.positive_number("hbar", self.hbar)
        kinetic_factor = hbar**2 / (2 * checks.positive_number("mass", self.mass))
        window, volumes = self.box_.window(points), self.box_.cell_volumes(points)
        return Hamiltonian(
            points, volumes, energies.ravel(), kinetic_factor, window.values, window.gradient
        )

    def _misfit(self, levels: Levels, hamiltonian: Hamiltonian) -> float:
        """The largest residual, as a fraction of the energy above the bottom of the potential."""
        box_energy = hamiltonian.kinetic_factor / np.ptp(self.box_.limits, axis=1).max() ** 2
        scale = max(levels.energies[-1] - hamiltonian.potential.min(), box_energy)
        return float(levels.residuals.max() / scale)
