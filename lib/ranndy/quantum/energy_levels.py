"""Quantum levels: states by collocation of H f = E f, bounds on their energies, and doubts.

The bounds come from a quadrature that the states were not fitted on.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import label, minimum_filter

from ranndy.limits import require_memory
from ranndy.method.basis import Hamiltonian
from ranndy.method.network import Network
from ranndy.parallel import parallel_map, slices
from ranndy.quantum.quadrature import Box

_ROUNDING = 1e-12  # of the largest energy
_ROWS = 512
"""Points whose derivatives are taken at once."""
_CUTS = (1e-6, 1e-10, 1e-14, 1e-18)  # the best depends on the potential, so all are tried
_POINTS_PER_RANK = 3  # with fewer, a state can swing unseen between the points
TOLERANCE = 1e-4
"""Of a state's kinetic energy, which no shift or singularity of the potential distorts."""
_DEGENERATE = 1e-9  # of the same: within one well, levels as close as this count as equal
_RIM = 0.025  # of the box, at each wall
_WELLS = 8  # the deepest are searched for a missed level
_PACKET_WIDTHS = 2.0 ** np.arange(0, 8, 0.5)  # in spacings of the nodes


def applied_basis(
    network: Network, box: Box, hamiltonian: Hamiltonian, rows: slice
) -> tuple[np.ndarray, np.ndarray]:
    """The windowed functions f and H f at some points, times the roots of their volumes."""
    points, factors = hamiltonian.points[rows], hamiltonian.kinetic_factors
    window = box.window(points)
    values, gradient, laplacian = network.derivatives(points, "laplacian", np.sqrt(factors))
    values = np.column_stack([np.ones(len(values)), values])
    states = window.values[:, None] * values
    curvature = (window.second @ factors)[:, None] * values
    curvature[:, 1:] += window.values[:, None] * laplacian
    curvature[:, 1:] += 2 * np.einsum("md,mdn->mn", window.gradient * np.sqrt(factors), gradient)
    roots = np.sqrt(hamiltonian.volumes[rows, None])
    return roots * states, roots * (hamiltonian.potential[rows, None] * states - curvature)


def _triangle(root: np.ndarray, rows: list[np.ndarray]) -> np.ndarray:
    return np.asarray(np.linalg.qr(np.vstack([root, *rows]), mode="r"))


def moment_root(network: Network, box: Box, hamiltonian: Hamiltonian) -> np.ndarray:
    """A triangular R whose R'R is the moments of the windowed functions f and of H f.

    The moments themselves would square the condition number and cost half of the digits.
    """
    width = network.width + 1
    require_memory(
        160 * width**2, f"A basis of {network.width:,} functions", "Use a narrower last layer."
    )

    def columns(rows: slice) -> np.ndarray:
        return np.hstack(applied_basis(network, box, hamiltonian, rows))

    root, waiting = np.zeros((0, 2 * width)), []
    for chunk in parallel_map(columns, slices(len(hamiltonian.points), _ROWS)):
        waiting.append(chunk)
        if _ROWS * len(waiting) >= 6 * width:
            root, waiting = _triangle(root, waiting), []
    return _triangle(root, waiting) if waiting else root


def lowest_states(
    root: np.ndarray, count: int, spare: int, n_points: int, rank_cut: float | None
) -> dict[int, np.ndarray]:
    """For each rank that is worth a try, weights that span the `count` + `spare` lowest states."""
    states, applied = np.hsplit(root, 2)
    axes, sizes, combinations = np.linalg.svd(states, full_matrices=False)
    ranks = {
        int((sizes**2 > cut * sizes[0] ** 2).sum()) for cut in ((rank_cut,) if rank_cut else _CUTS)
    }
    if rank_cut is None:  # with as many functions as points, anything would solve the equation
        ranks = {min(rank, max(n_points // _POINTS_PER_RANK, count)) for rank in ranks}

    def solve(rank: int) -> np.ndarray:
        whitening = combinations[:rank].T / sizes[:rank]
        energies, vectors = np.linalg.eig(axes[:, :rank].T @ applied @ whitening)
        lowest = np.argsort(energies.real, kind="stable")[: count + spare]
        # Rounding can split equal levels into a complex pair, whose two parts span both states.
        vectors = np.where(energies.imag < 0, vectors.imag, vectors.real)[:, lowest]
        return whitening @ np.linalg.qr(vectors)[0]

    return dict(zip(sorted(ranks), parallel_map(solve, sorted(ranks)), strict=True))


class EnergyLevels(NamedTuple):
    energies: np.ndarray
    errors: np.ndarray
    residuals: np.ndarray
    """The norm of H f - E f for each normalized state f."""
    weights: np.ndarray
    states: np.ndarray
    """(nodes, levels): each state times the roots of the nodes' volumes."""
    rank: int


def _lehmann_errors(energies: np.ndarray, misfits: np.ndarray, count: int) -> np.ndarray:
    """How far below the first `count` Ritz values the levels can lie (Lehmann's bounds).

    They need a floor under the next level, for which each further state's residual is used.
    `misfits` holds the inner products of the residuals.
    """
    errors = np.full(count, np.linalg.norm(misfits[:count, :count], 2) ** 0.5)
    for below in range(count, len(energies)):
        gaps = energies[below] - misfits[below, below] ** 0.5 - energies[:below]
        if gaps[-1] > 0:
            pencil = np.diag(gaps) + misfits[:below, :below] / np.sqrt(np.outer(gaps, gaps))
            errors = np.minimum(errors, np.abs(np.linalg.eigvalsh(pencil)[::-1] - gaps)[:count])
    return errors


def _ritz_levels(
    states: np.ndarray, applied: np.ndarray, weights: np.ndarray, count: int, rank: int
) -> EnergyLevels:
    inverse = np.linalg.pinv(np.linalg.qr(states, mode="r"))
    matrix = (states @ inverse).T @ (applied @ inverse)
    energies, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    mixing = inverse @ vectors
    states = states @ mixing
    misfit = applied @ mixing - states * energies
    # H is symmetric, so what its matrix lacks of that is the error of rounding and quadrature.
    asymmetry = np.abs(vectors.T @ (matrix - matrix.T) @ vectors)[:count, :count].max()
    errors = _lehmann_errors(energies, misfit.T @ misfit, min(count, rank))
    return EnergyLevels(
        energies[:count],
        errors + asymmetry + _ROUNDING * np.abs(energies).max(),
        np.linalg.norm(misfit[:, :count], axis=0),
        weights @ mixing[:, :count],
        states[:, :count],
        rank,
    )


def bounded_levels(
    network: Network, box: Box, nodes: Hamiltonian, spans: dict[int, np.ndarray], count: int
) -> list[EnergyLevels]:
    """The Rayleigh-Ritz levels within each rank's span of states. No true level is higher."""

    def combined(rows: slice) -> list[np.ndarray]:
        both = np.array(applied_basis(network, box, nodes, rows))
        return [both @ weights for weights in spans.values()]

    chunks = zip(*parallel_map(combined, slices(len(nodes.points), _ROWS)), strict=True)
    candidates = []
    for (rank, weights), parts in zip(spans.items(), chunks, strict=True):
        states, applied = np.concatenate(parts, axis=1)
        candidates.append(_ritz_levels(states, applied, weights, count, rank))
    return candidates


def lowest_levels(candidates: list[EnergyLevels]) -> EnergyLevels:
    """By the variational principle, lower is better. Their errors decide between near ties."""
    return min(
        candidates,
        key=lambda levels: (-len(levels.energies), np.sum(levels.energies + levels.errors)),
    )


@dataclass(frozen=True)
class LevelChecks:
    """`nodes` are those of `Box.gauss_nodes`, on which the levels' states are given."""

    levels: EnergyLevels
    nodes: Hamiltonian
    box: Box

    @cached_property
    def allowed(self) -> np.ndarray:
        """The error that each level may have without a warning."""
        kinetic = self.levels.energies - self.nodes.potential @ self.levels.states**2
        in_the_box = np.min(self.nodes.kinetic_factors * (np.pi / self.box.lengths) ** 2)
        return TOLERANCE * np.maximum(kinetic, in_the_box)

    @property
    def precise(self) -> bool:
        """Whether levels and tunnel splittings are so good that no other basis is worth a try."""
        errors, gaps = self.levels.errors, np.diff(self.levels.energies)
        rough = np.flatnonzero(errors[1:] + errors[:-1] > TOLERANCE * gaps)
        good = np.all(errors <= self.allowed) and not any(map(self._tunnels, rough))
        return bool(good) and self._missed_well() is None

    def doubts(self, table_errors: np.ndarray, *, walls_are_meant: bool) -> Iterator[str]:
        """`table_errors` is what the interpolation of a table adds to each level's error."""
        errors = self.levels.errors
        if np.any(errors > self.allowed):
            yield (
                f"The levels may be off by {errors.max():.2g} or more (see errors_). Use more "
                "points, a smaller domain or a wider basis. A singularity or a jump of the "
                "potential is resolved only on a wall, as in a radial equation."
            )
        if np.any(table_errors > self.allowed):
            yield (
                f"The potential's table is coarse, so the levels may be off by "
                f"{table_errors.max():.2g} (see errors_). Tabulate it more finely."
            )
        if np.all(np.maximum(errors, table_errors) <= self.allowed):  # else all is in doubt
            yield from self._unresolved_splittings(errors + table_errors)
        if (place := self._missed_well()) is not None:
            yield (
                f"A level is missing: the well near {np.round(place, 3).tolist()} holds a state "
                "below the highest that was found. Use more points there, or a smaller domain."
            )
        if not walls_are_meant and np.any(self._squeeze() > self.allowed):
            yield (
                "The states reach the edge of the points, where they are forced to vanish, so the "
                "levels are too high. Spread the points wider or, if walls are meant, give the "
                "domain."
            )

    def _unresolved_splittings(self, errors: np.ndarray) -> Iterator[str]:
        gaps, errors = np.diff(self.levels.energies), errors[1:] + errors[:-1]
        equal = gaps < _DEGENERATE / TOLERANCE * self.allowed[1:]
        pairs = [k for k in np.flatnonzero(gaps < errors) if not equal[k] or self._tunnels(k)]
        if pairs:
            yield (
                f"The splitting of levels {', '.join(f'{k} and {k + 1}' for k in pairs)} is "
                f"smaller than its error, {errors[pairs].max():.1g}. Take it as zero or unknown. "
                "Unless symmetry makes them equal, more points, a smaller domain or a finer table "
                "may resolve it."
            )

    @cached_property
    def _landscape(self) -> np.ndarray:
        return self.nodes.potential.reshape([len(np.unique(axis)) for axis in self.nodes.points.T])

    def _tunnels(self, level: np.integer) -> bool:
        """Whether a classical particle of this energy has several wells that it cannot leave."""
        inside = self._landscape <= self.levels.energies[level]
        for axis in np.flatnonzero(~self.box.walled):  # a ring is cut where it is emptiest
            filled = np.moveaxis(inside, axis, 0).reshape(inside.shape[axis], -1).sum(axis=1)
            inside = np.roll(inside, -np.argmin(filled), axis)
        return bool(label(inside)[1] > 1)

    def _missed_well(self) -> np.ndarray | None:
        """Where a Gaussian packet, less the states found, has a lower energy than the last."""
        nodes, levels, landscape = self.nodes, self.levels, self._landscape
        minima = np.flatnonzero(landscape == minimum_filter(landscape, 3))
        spacing, roots = self.box.lengths / landscape.shape, np.sqrt(nodes.volumes)
        for centre in nodes.points[minima[np.argsort(nodes.potential[minima])[:_WELLS]]]:
            offsets = nodes.points - centre
            offsets -= ~self.box.walled * self.box.lengths * np.round(offsets / self.box.lengths)
            for width in _PACKET_WIDTHS[min(landscape.shape) > 8 * _PACKET_WIDTHS]:
                scaled = offsets / (width * spacing)
                bell = roots * np.exp(-np.sum(scaled**2, axis=1) / 2)
                bell /= np.linalg.norm(bell * nodes.window)
                slopes = nodes.window_gradient - nodes.window[:, None] * scaled / (width * spacing)
                packet = bell * nodes.window
                energy = bell**2 @ slopes**2 @ nodes.kinetic_factors + nodes.potential @ packet**2
                shares = (packet @ levels.states) ** 2
                highest = levels.energies[-1] - levels.errors[-1] - self.allowed[-1]
                rest = 1 - shares.sum()
                if rest > 0.5 and energy - shares @ levels.energies < rest * highest:
                    return np.asarray(centre)
        return None

    def _squeeze(self) -> np.ndarray:
        """About how far the walls raise each level: by its kinetic energy in the box's rim."""
        box, depths = self.box, _RIM * self.box.lengths
        rim = np.abs(self.nodes.points - box.limits.mean(axis=1)) > box.lengths / 2 - depths
        # A state that falls linearly to the wall has this energy per probability.
        energies = (rim & box.walled) @ (3 * self.nodes.kinetic_factors / depths**2)
        return np.asarray(energies @ self.levels.states**2)
