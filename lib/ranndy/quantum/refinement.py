"""The automatic basis: products of each axis's orbitals, refined where the residuals ask for it."""

from functools import reduce

import numpy as np
from scipy.sparse import csr_array, kronsum
from scipy.stats import qmc

from ranndy.quantum.neurons import DOUBT, Modes, contenders, gaussians
from ranndy.quantum.quadrature import Cells, Potential, grid

MOST_PRODUCTS, MOST_CELLS, _ROUNDS = 3000, {1: 200, 2: 80, 3: 16}, 40
_LINES = {1: 1, 2: 256, 3: 1024}  # of the scan in each round, by dimension
_TOLERANCE, _POLISH = 1e-4, 1e-9  # of the kinetic energy: by default, and while rounds are cheap
_CHEAP = 400  # products, and modes per axis
_RADIANS = 8  # per cell: the neurons follow any slower wave, so a residual holds only faster ones
_SAFETY = 4  # times the error that second-order perturbation theory gives


def _along(matrices: list[np.ndarray], tensor: np.ndarray) -> np.ndarray:
    return reduce(lambda done, matrix: np.tensordot(done, matrix, (0, 1)), matrices, tensor)


def _unfolded(tensor: np.ndarray, axis: int) -> np.ndarray:
    return np.moveaxis(tensor, axis, 0).reshape(tensor.shape[axis], -1)


class ProductStates:
    """Rayleigh-Ritz in the products of orbitals, which the `spans` mix from each axis's modes."""

    def __init__(self, axes: list[Modes], spans: list, potential: np.ndarray, count: int) -> None:
        self.axes, self.spans, self.potential, self.count = axes, spans, potential, count
        pairs = list(zip(axes, spans, strict=True))
        self.values = [axis.values @ span for axis, span in pairs]
        self.orbitals = [(axis.neurons, axis.weights @ span) for axis, span in pairs]
        moments = potential - potential.min()
        for own in self.values:
            moments = np.einsum("m...,ma,mb->...ab", moments, own, own, optimize=("greedy", 2**30))
        moments = moments.transpose(*range(0, moments.ndim, 2), *range(1, moments.ndim, 2))
        parts = [csr_array(span.T @ axis.values.T @ axis.kinetic @ span) for axis, span in pairs]
        motion = reduce(kronsum, parts[::-1])
        energies, vectors = np.linalg.eigh(moments.reshape(motion.shape) + motion)
        least = min(axis.cells.factor / np.ptp(axis.cells.nodes) ** 2 for axis in axes)
        kinetic = np.maximum(np.sum(vectors * (motion @ vectors), axis=0), least)
        followed = contenders(energies, kinetic, count)
        self.energies, self.kinetic = potential.min() + energies[followed], kinetic[followed]
        self.states = vectors.T[followed].reshape(-1, *moments.shape[: len(axes)])
        judged = zip(*map(self._judge, self.energies, self.kinetic, self.states), strict=True)
        self.residuals, self.own_errors, self.corrections, *self.cell_errors = map(np.array, judged)
        overtaken = self.energies - np.sort(self.energies - self.own_errors)
        self.errors = np.maximum(self.own_errors, overtaken)[:count]

    def at_nodes(self, state: np.ndarray, axis: int, modes: np.ndarray) -> np.ndarray:
        """The state times the roots of the volumes, with these `modes` along one axis."""
        own = modes @ self.spans[axis]
        return _along([*self.values[:axis], own, *self.values[axis + 1 :]], state)

    def _judge(self, energy: float, kinetic: float, state: np.ndarray) -> tuple:
        """The residual's norm, the error, the correction within the modes, each cell's error."""
        values, gap, cell_errors = _along(self.values, state), DOUBT * kinetic, []
        rest = (self.potential - energy) * values
        rest += sum(self.at_nodes(state, i, axis.kinetic) for i, axis in enumerate(self.axes))
        residual, rounding = np.linalg.norm(rest), abs(np.vdot(values, rest)) + 1e-14 * abs(energy)
        damped = rest / (1 + np.maximum(self.potential - energy, 0) / (10 * kinetic))  # as by 1 / H
        for index, axis in enumerate(self.axes):
            cells, within = axis.cells, np.tensordot(rest, axis.values, (0, 0))
            beyond = rest - np.tensordot(axis.values, within, (1, -1))
            misfits = np.sum(beyond.reshape(len(cells.used), -1) ** 2, axis=1)
            chances = np.sum(_unfolded(values, index).reshape(len(cells.used), -1) ** 2, axis=1)
            fastest = cells.factor * (_RADIANS / np.diff(cells.used_edges)) ** 2
            costs = np.maximum(fastest + cells.floors[cells.used] - energy, gap)
            cell_errors.append(_SAFETY * (misfits / costs + chances * cells.roughness[cells.used]))
            rest = within
        costs = reduce(np.maximum.outer, [axis.energies - energy for axis in self.axes]).clip(gap)
        correction = _along([axis.values.T for axis in self.axes], damped) / costs
        error = _SAFETY * np.sum(rest**2 / costs) + sum(map(np.sum, cell_errors)) + rounding
        return residual, error, correction, *cell_errors

    def natural_orbitals(self, targets: np.ndarray, top: float) -> list[tuple]:
        """Per axis, the neurons and the weights that the states and their corrections need most."""
        parts, spectra = [*(_along(self.spans, s) for s in self.states), *self.corrections], []
        for index, axis in enumerate(self.axes):
            scales = np.sqrt(np.maximum(axis.energies - top, 0) + self.kinetic.min())[:, None]
            rows = (scales * _unfolded(part, index) for part in parts)
            needs = sum(r @ r.T / target for r, target in zip(rows, targets, strict=True))
            # The axis's own low modes lead to wells that no state has found yet.
            low = axis.leading(min(np.sum(axis.energies < top) + 1, 2 * self.count + 16))
            needs += 30 * low / (1 + np.arange(low.shape[1])) @ low.T
            needs, vectors = np.linalg.eigh(needs)
            spectra.append((needs[::-1], axis.neurons, axis.weights @ (vectors / scales)[:, ::-1]))
        lacking = self.own_errors.sum() > 2 * np.hstack(self.cell_errors).sum()
        cut, fill = 1e-6, lacking * min(2 * self.states[0].size, MOST_PRODUCTS)  # against stalling
        while np.prod([sum(s[0] > cut) for s in spectra]) > (fill if cut < 0.02 else MOST_PRODUCTS):
            cut *= 1.2
        return [(neurons, weights[:, needs > cut]) for needs, neurons, weights in spectra]

    def changes(self, other: Potential) -> list[float]:
        """How far each level could move with another spline through a table, to first order."""
        gaps = np.abs(other(grid([axis.nodes for axis in self.axes])) - self.potential)
        return [np.vdot(gaps, _along(self.values, s) ** 2) for s in self.states[: self.count]]

    def wall_shifts(self) -> np.ndarray:
        """Hadamard's force on each wall, times the length over which the state would decay."""
        shifts = np.zeros((self.count, len(self.axes), 2))
        for level, index, side in np.ndindex(shifts.shape):
            axis, rim = self.axes[index], _unfolded(self.potential, index)[:: 1 - 2 * side]
            (ends, walled, *_), factor = axis.neurons, axis.cells.factor
            outer, inner = np.abs(np.diff(rim[:3], axis=0))
            movable = walled & (outer < 1.5 * inner + factor / np.ptp(ends) ** 2)  # not at a pole
            slopes = gaussians(ends[[side]], axis.neurons)[1] @ axis.weights
            forces = factor * self.at_nodes(self.states[level], index, slopes).ravel() ** 2
            rates = 2 * np.sqrt(np.maximum(rim[0] - self.energies[level], 0) / factor)
            shifts[level, index, side] = movable @ (forces / np.maximum(rates, 1 / np.ptp(ends)))
        return shifts


def refined_states(
    mesh: list[Cells], count: int, tolerance: float | None, rng: np.random.Generator
) -> tuple[ProductStates, np.ndarray]:
    """Scan, draw, solve and refine. Returns the last round, and the error that each may have."""
    dimension, calm, full, top = len(mesh), 0, 0, np.inf
    lows, orbitals = np.zeros((0, dimension)), list[tuple]()
    for _ in range(_ROUNDS):
        shares = zip(mesh, qmc.Sobol(dimension, rng=rng).random(_LINES[dimension]).T, strict=True)
        lines = [[*np.quantile(c.edges[[0, -1]], s), *np.quantile(c.edges, s)] for c, s in shares]
        for cells in mesh:
            cells.scan(np.vstack([np.transpose(lines), lows]))
            cells.use(top)
            lows = np.vstack([lows, cells.lows])[-256:]
        if max(len(cells.used) for cells in mesh) > MOST_CELLS[dimension]:
            break
        potential = mesh[0].potential(grid([cells.nodes for cells in mesh]))
        axes = [Modes(c, _unfolded(potential, i).min(axis=1), rng) for i, c in enumerate(mesh)]
        spans = [axis.span(*own) for axis, own in zip(axes, orbitals, strict=False)]
        spans = spans or [axis.leading(int(count ** (1 / dimension)) + 4) for axis in axes]
        if np.prod([span.shape[1] for span in spans]) < count:
            for cells in mesh:
                cells.split(cells.used)
            continue
        found = ProductStates(axes, spans, potential, count)
        top, size = found.energies[count - 1], max(found.states[0].size, *map(len, spans))
        allowed = np.broadcast_to(tolerance or _TOLERANCE * found.kinetic, found.kinetic.shape)
        aims = np.minimum(allowed, (_POLISH if size < _CHEAP else 1e-3) * found.kinetic)
        hidden, full = [cells.may_hide(top) for cells in mesh], full + (size > 0.8 * MOST_PRODUCTS)
        calm = 0 if any(map(len, hidden)) else calm + 1
        # A well enters the orbitals a round after its cells resolve it. Until then, all is open.
        if calm < 2 and np.all(found.errors <= allowed[:count]):
            found.errors[-1] = np.inf
        if np.all(found.errors <= aims[:count]) or full > 3:
            break
        aims = np.maximum(aims, (found.energies - top) / 4)  # a contender need only be ruled out
        targets = np.maximum(aims, found.own_errors / 100)  # of this round
        orbitals = found.natural_orbitals(np.r_[aims, targets], top) if dimension > 1 else []
        for cells, errors, hiding in zip(mesh, found.cell_errors, hidden, strict=True):
            excess = np.max(errors / targets[:, None], axis=0)
            worst = (excess > excess.max() / 30) & (excess.sum() > 0.5 / dimension)
            cells.split(np.union1d(hiding, cells.used[worst]))
    return found, allowed[:count].copy()
