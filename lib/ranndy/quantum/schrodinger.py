"""Levels and states of a quantum particle in a potential."""

import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import reduce
from typing import Any, Self

import numpy as np
from scipy.linalg import khatri_rao

from ranndy import checks
from ranndy.bases.automatic.basis import AutoBasis
from ranndy.data.frames import JoinedRun, as_runs, column_names, spread_rows
from ranndy.data.statistics import Encoder, Statistics, measure
from ranndy.errors import DataWarning, InputError
from ranndy.method.basis import Hamiltonian, Task
from ranndy.method.estimator import PROBE_FRAMES, Estimator, phases
from ranndy.method.network import Network
from ranndy.method.solves import require_rank
from ranndy.parallel import own_threads
from ranndy.quantum.collocation import collocated_levels
from ranndy.quantum.neurons import gaussians
from ranndy.quantum.potentials import COORDINATES, checked_potential
from ranndy.quantum.quadrature import Box, Cells, Potential, gauss_rule, grid
from ranndy.quantum.refinement import MOST_CELLS, MOST_PRODUCTS, refined_states

_EDGES = {1: 129, 2: 7, 3: 3}  # of the cells along an axis, in the quadrature for a given basis


@dataclass(eq=False, repr=False)
class Schrodinger(Estimator):
    """The lowest eigenpairs of H = -hbar^2 / (2 mass) Laplacian + V, by Rayleigh-Ritz.

    Parameters
    ----------
    potential : a function from points (m, d) to energies (m,), which is not saved with the model,
        a formula in x, y and z, or a table (nodes, d + 1) of a grid's coordinates and energies.
    n_components : how many levels to find.
    basis : "auto" places its own neurons and nodes, and meets the tolerance or raises an error. So
        does `AutoBasis(periodic={axis: period})`. Any other is fitted as it is, at the points.
    domain : (low, high) per dimension, where states vanish. By default, the box of the points.
    hbar, mass : in the potential's units. The mass is one number, or one per axis.
    tolerance : the error that a level must reach. By default, 1e-4 of its kinetic energy.
    rank_cut : for a given basis, as in `Koopman`. By default, the cut with the lowest levels.
    random_state : a seed.

    Attributes
    ----------
    eigenvalues_ : (n_components,), ascending. `transform` gives their states, with unit norm.
    errors_, tolerance_ : how far each may be from the true level within the walls, and is allowed.
    wall_shifts_ : (n_components, d, 2), about how far the low and the high wall raise each level.
    residuals_ : the norm of H f - E f for each state f.
    """

    potential: Potential | str | np.ndarray | None = None
    _: KW_ONLY
    domain: Sequence[Sequence[float]] | None = None
    hbar: float = 1.0
    mass: float | Sequence[float] = 1.0
    tolerance: float | None = None
    orbitals_: Sequence[tuple] = field(init=False, default=())

    @own_threads()
    def fit(self, X: Any, y: None = None) -> Self:
        """Find the levels.

        Parameters
        ----------
        X : points (m, d), with d from 1 to 3. For a given basis, they should fill the domain.
        y : ignored.
        """
        joined = JoinedRun(as_runs(X))
        points, count = joined.rows(0, joined.shape[0]).astype(float), self.n_components
        rng, statistics = self._start(points.shape[1], column_names(X)), measure([points], ["X"])
        if count > {1: 400, 2: 100, 3: 40}.get(points.shape[1], 0):
            raise InputError("Give 1 to 3 coordinates, with n_components up to 400, 100 or 40.")
        if self.tolerance is not None:
            checks.positive_number("tolerance", self.tolerance)
        self.basis_ = self._fresh_basis(AutoBasis())
        # The automatic basis has no layers but `orbitals_`. A given one replaces this network.
        self.basis_.network_ = Network(Encoder.fit(statistics, self.basis_.periodic), ())
        self.box_ = self._box(statistics)
        mesh = [Cells(self._energies, self.box_, *own) for own in enumerate(self._factors())]
        found, self.tolerance_ = refined_states(mesh, count, self.tolerance, *rng.spawn(1))
        self.eigenvalues_, self.residuals_ = found.energies[:count], found.residuals[:count]
        cubic = checked_potential(self.potential, self.box_, degree=3)  # differs only for a table
        self.errors_, self.wall_shifts_ = found.errors + found.changes(cubic), found.wall_shifts()
        if isinstance(self.basis_, AutoBasis):
            self.orbitals_, self.rank_ = found.orbitals, found.states[0].size
            weights = found.states[:count].reshape(count, -1).T
        else:
            weights = self._collocate(points, Task(statistics, count, rng))
        self._report()
        probed = self._combine(spread_rows([points], PROBE_FRAMES), weights)
        self.weights_ = weights * phases(probed)
        return self

    def _collocate(self, points: np.ndarray, task: Task) -> np.ndarray:
        """Fit the given basis. The automatic one's levels, already found, measure its errors."""
        count, refined, dimension = self.n_components, self.eigenvalues_, points.shape[1]
        rules = [gauss_rule(np.linspace(a, b, _EDGES[dimension])) for a, b in self.box_.limits]
        nodes, volumes = (grid(own).reshape(-1, dimension) for own in zip(*rules, strict=True))
        at = [self._hamiltonian(points), self._hamiltonian(nodes, volumes.prod(axis=1))]
        self.basis_._build(replace(task, hamiltonian=at[1]))
        fit = collocated_levels(self.basis_.network_, self.box_, at, count, self.rank_cut)
        self.eigenvalues_, self.residuals_, weights, self.rank_ = fit
        require_rank(self.rank_, count)
        self.errors_ += np.abs(self.eigenvalues_ - refined)
        return weights

    def _report(self) -> None:
        worst = np.argmax(self.errors_ / self.tolerance_)
        error, allowed = self.errors_[worst], self.tolerance_[worst]
        short = f"Level {worst} may be off by {error:.2g}, and the tolerance is {allowed:.2g}."
        if error > allowed and self.orbitals_:
            raise InputError(
                f"{short} Refining ends at {MOST_CELLS[self.n_features_in_]} cells per axis and "
                f"{MOST_PRODUCTS:,} products. Raise the tolerance. If a table is coarse, refine it."
            )
        if error > allowed:
            warnings.warn(f'{short} Use basis="auto".', DataWarning, stacklevel=4)
        raising = np.any(self.wall_shifts_ > self.tolerance_[:, None, None], axis=0)
        walls = [f"{COORDINATES[i]} = {self.box_.limits[i, j]:g}" for i, j in np.argwhere(raising)]
        if walls:
            raised = f"Walls at {', '.join(walls)} raise levels by {self.wall_shifts_.max():.2g}"
            warnings.warn(f"{raised}. If not meant, widen the domain.", DataWarning, stacklevel=4)

    def _combine(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if self.orbitals_:
            axes = zip(x.T.astype(float), self.orbitals_, strict=True)
            values = [(gaussians(own, neurons)[0] @ mixing).T for own, (neurons, mixing) in axes]
            return reduce(khatri_rao, values).T @ weights
        values = self.basis_.network_(x, np.float64) @ weights[1:] + weights[0]
        return self.box_.window(x)[0][:, None] * values

    def _box(self, statistics: Statistics) -> Box:
        if not statistics.deviation.all():
            raise InputError("A coordinate is the same in all points. Leave that column out.")
        periods, extent = self.basis_.periodic or {}, np.c_[statistics.low, statistics.high]
        limits = extent if self.domain is None else np.array(self.domain, dtype=float, ndmin=2)
        if limits.shape != extent.shape or ((limits - extent) * [1, -1] > 0).any():
            raise InputError(f"Give a domain of (low, high) around all points, {extent.tolist()}.")
        for axis in periods:
            limits[axis, 1] = limits[axis, 0] + periods[axis]
        return Box(limits, np.array([axis not in periods for axis in range(len(limits))]))

    @property
    def _energies(self) -> Potential:
        return checked_potential(self.potential, self.box_)

    def _factors(self) -> np.ndarray:
        masses: Any = self.mass if np.iterable(self.mass) else [self.mass] * self.n_features_in_
        if len(masses) != self.n_features_in_:
            raise InputError(f"mass is {self.mass!r}. Give one number, or one for each axis.")
        masses = np.array([checks.positive_number("mass", mass) for mass in masses])
        return checks.positive_number("hbar", self.hbar) ** 2 / (2 * masses)

    def _hamiltonian(self, points: np.ndarray, volumes: Any = 1.0) -> Hamiltonian:
        volumes, window = np.full(len(points), volumes), self.box_.window(points)[:2]
        return Hamiltonian(points, volumes, self._energies(points), self._factors(), *window)
