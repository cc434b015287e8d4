"""Levels and states of a quantum particle in a potential."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from ranndy import checks
from ranndy.bases.automatic.basis import AutoBasis
from ranndy.data.frames import JoinedRun, as_runs, column_names, spread_rows
from ranndy.data.statistics import Encoder, Statistics, measure
from ranndy.errors import DataWarning, InputError
from ranndy.method.basis import Basis, Hamiltonian, Task
from ranndy.method.estimator import PROBE_FRAMES, Estimator, phases
from ranndy.method.random_network import RandomNetwork
from ranndy.method.solves import require_rank
from ranndy.parallel import own_threads
from ranndy.quantum.energy_levels import (
    EnergyLevels,
    LevelChecks,
    bounded_levels,
    lowest_levels,
    lowest_states,
    moment_root,
)
from ranndy.quantum.potentials import DEGREE, potential_from_formula, potential_from_table
from ranndy.quantum.quadrature import Box

Potential = Callable[[np.ndarray], np.ndarray]
_SPARE_STATES = 8  # so that one of them lies clear above the last level, even if that is degenerate
# Per dimension: the width of the automatic basis's cosine layer, and the weight scales to try.
_COSINES = {1: (256, (4, 8, 16, 32, 64)), 2: (768, (3, 5, 8, 12)), 3: (1280, (2.5, 4))}


@dataclass(eq=False, repr=False)
class Schrodinger(Estimator):
    """The lowest eigenpairs of H = -hbar^2 / (2 mass) Laplacian + V, from scattered points.

    States are found by collocation at the points. A Gauss quadrature then gives their levels by
    Rayleigh-Ritz, and the errors by Lehmann's bounds. States vanish on the walls of the domain,
    which should be wide enough not to squeeze them. `transform` gives them with unit norm.

    Parameters
    ----------
    potential : a function from points (m, d) to energies (m,), a formula in x, y and z, or a
        table (nodes, d + 1) of a grid's coordinates and energies. A function is not saved with
        the model.
    n_components : how many levels to find.
    basis : a smooth `RandomNetwork` or an `OptimalBasis`. "auto" takes the paper's network, or
        one layer of cosines where that leaves a large error. `AutoBasis(periodic={axis: period})`
        does the same with periodic axes, which have no walls.
    domain : (low, high) per dimension. By default, the box that just holds the points.
    hbar, mass : in the potential's units. The mass is one number, or one per axis.
    rank_cut : as in `Koopman`. By default, the cut with the lowest levels and errors.
    random_state : a seed.

    Attributes
    ----------
    eigenvalues_ : (n_components,), ascending.
    errors_ : how far each may be from the true level within the walls. A `DataWarning` is given
        above 1e-4 of the state's kinetic energy, and for a splitting that they do not resolve.
    residuals_ : the norm of H f - E f for each state f, over the domain. Some true level lies
        within it of E, but not always the one of the same number.

    Examples
    --------
    >>> points = np.random.default_rng(0).uniform(-5, 5, size=(1000, 1))
    >>> model = Schrodinger(potential=lambda x: x[:, 0] ** 2 / 2, random_state=0).fit(points)
    >>> model.eigenvalues_.round(4)
    array([0.5, 1.5, 2.5, 3.5])
    """

    potential: Potential | str | np.ndarray | None = None
    _: KW_ONLY
    domain: Sequence[Sequence[float]] | None = None
    hbar: float = 1.0
    mass: float | Sequence[float] = 1.0

    def fit(self, X: Any, y: None = None) -> Self:
        """Solve at the points.

        Parameters
        ----------
        X : points (m, d), which should fill the domain. d is 1, 2 or 3.
        y : ignored.
        """
        joined = JoinedRun(as_runs(X))
        n_points, dimension = joined.shape
        if dimension not in _COSINES:
            raise InputError(
                f"The points have {dimension} coordinates. Give (points, d) with d from 1 to 3."
            )
        self._start(dimension, column_names(X))
        points = joined.rows(0, n_points).astype(float)
        statistics = measure([points], ["X"])
        bases = self._bases(dimension)
        self.box_ = self._box(statistics, bases[0])
        at_points = self._hamiltonian(points)
        at_nodes = self._hamiltonian(*self.box_.gauss_nodes(2 * n_points))

        def solve(basis: Basis) -> EnergyLevels:
            rng, count = np.random.default_rng(self.seed_), self.n_components
            basis._build(Task(statistics, count, rng, hamiltonian=at_points))
            root = moment_root(basis.network_, self.box_, at_points)
            spans = lowest_states(root, count, _SPARE_STATES, n_points, self.rank_cut)
            return lowest_levels(bounded_levels(basis.network_, self.box_, at_nodes, spans, count))

        solutions = []
        with own_threads():
            for basis in bases:
                solutions.append(solve(basis))
                # In one dimension the cosines are so quick that all of them are worth a try.
                may_stop = dimension > 1 or basis is bases[0]
                if may_stop and LevelChecks(solutions[-1], at_nodes, self.box_).precise:
                    break
        levels = lowest_levels(solutions)
        require_rank(levels.rank, self.n_components)
        self.basis_ = next(b for b, tried in zip(bases, solutions, strict=False) if tried is levels)
        self.eigenvalues_, errors, self.residuals_, weights, states, self.rank_ = levels
        self.weights_ = weights * phases(
            self._combine(spread_rows([points], PROBE_FRAMES), weights)
        )
        cubic = self._energies(at_nodes.points, degree=3)  # differs only for a table
        table_errors = np.abs(cubic - at_nodes.potential) @ states**2
        self.errors_ = errors + table_errors
        checked = LevelChecks(levels, at_nodes, self.box_)
        for doubt in checked.doubts(table_errors, walls_are_meant=self.domain is not None):
            warnings.warn(doubt, DataWarning, stacklevel=2)
        return self

    def _bases(self, dimension: int) -> list[Basis]:
        """Those to try in turn."""
        if isinstance(self.basis, Basis) and not isinstance(self.basis, AutoBasis):
            return [clone(self.basis)]
        periodic, (width, scales) = getattr(self.basis, "periodic", None), _COSINES[dimension]
        cosines: Any = {"activation": "cosine", "bias_scale": np.pi, "periodic": periodic}
        finer = (RandomNetwork((width,), weight_scale=scale, **cosines) for scale in scales)
        return [RandomNetwork(periodic=periodic), *finer]

    def _combine(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        values = self.basis_.network_(x, np.float64) @ weights[1:] + weights[0]
        return self.box_.window(x).values[:, None] * values

    def _box(self, statistics: Statistics, basis: Basis) -> Box:
        if not statistics.deviation.all():
            raise InputError("A coordinate is the same in all points. Leave that column out.")
        Encoder.fit(statistics, basis.periodic)  # refuses periods that make no sense
        periods, extent = basis.periodic or {}, np.column_stack([statistics.low, statistics.high])
        limits = extent if self.domain is None else np.array(self.domain, dtype=float, ndmin=2)
        if limits.shape != extent.shape or ((limits - extent) * [1, -1] > 0).any():
            raise InputError(
                f"The domain is {self.domain!r} and the points span {extent.tolist()}. "
                "Give (low, high) for each dimension, around all points."
            )
        for axis in periods:
            limits[axis, 1] = limits[axis, 0] + periods[axis]
        return Box(limits, np.array([axis not in periods for axis in range(len(limits))]))

    def _energies(self, points: np.ndarray, degree: int = DEGREE) -> np.ndarray:
        potential = self.potential
        if isinstance(potential, str):
            potential = potential_from_formula(potential, points.shape[1])
        elif not callable(potential):
            potential = potential_from_table(potential, self.box_, degree)
        energies = np.asarray(potential(points.copy()), dtype=float)
        if energies.shape not in ((len(points),), (len(points), 1)):
            raise InputError(
                f"The potential returned the shape {energies.shape} for points {points.shape}. "
                f"Return one energy per point, ({len(points)},)."
            )
        if not np.isfinite(energies).all():
            where = points[np.argmin(np.isfinite(energies))].tolist()
            raise InputError(
                f"The potential is not finite at {where}. Keep the points off a singularity, and "
                "the domain to where the potential is defined."
            )
        return energies.ravel()

    def _hamiltonian(self, points: np.ndarray, volumes: np.ndarray | None = None) -> Hamiltonian:
        dimension = points.shape[1]
        masses: Any = self.mass if np.iterable(self.mass) else [self.mass] * dimension
        if len(masses) != dimension:
            raise InputError(
                f"mass is {self.mass!r}. Give one number, or a list with one for each axis."
            )
        masses = np.array([checks.positive_number("mass", mass) for mass in masses])
        factors = checks.positive_number("hbar", self.hbar) ** 2 / (2 * masses)
        energies, window = self._energies(points), self.box_.window(points)
        volumes = self.box_.cell_volumes(points) if volumes is None else volumes
        return Hamiltonian(points, volumes, energies, factors, window.values, window.gradient)
