"""The Schroedinger equation in the strong form: H f = E f at every point, in least squares."""

from typing import NamedTuple

import numpy as np

from ranndy.bases.base import Hamiltonian
from ranndy.bases.network import Network
from ranndy.limits import require_memory
from ranndy.operators.quadrature import Box
from ranndy.parallel import parallel_map, slices

_CUTS = (1e-6, 1e-10, 1e-14, 1e-18)  # the best depends on the potential, so all are tried
_POINTS_PER_RANK = 3  # with fewer, a state can swing unseen between the points


class Levels(NamedTuple):
    energies: np.ndarray
    weights: np.ndarray
    residuals: np.ndarray
    """The norm of H f - E f for each normalized state f."""
    rank: int


def _triangle(root: np.ndarray, rows: list[np.ndarray]) -> np.ndarray:
    return np.asarray(np.linalg.qr(np.vstack([root, *rows]), mode="r"))


def moment_root(network: Network, box: Box, hamiltonian: Hamiltonian) -> np.ndarray:
    """A triangular R whose R'R is the moments of the windowed functions f and of H f.

    The moments themselves would square the condition number and cost half of the digits.
    """
    points, width = hamiltonian.points, network.width + 1
    require_memory(
        160 * width**2, f"A basis of {network.width:,} functions", "Use a narrower last layer."
    )

    def columns(rows: slice) -> np.ndarray:
        window = box.window(points[rows])
        values, gradient, laplacian = network.derivatives(points[rows], "laplacian")
        values = np.column_stack([np.ones(len(values)), values])
        states = window.values[:, None] * values
        curvature = window.second[:, None] * values
        curvature[:, 1:] += window.values[:, None] * laplacian
        curvature[:, 1:] += 2 * np.einsum("md,mdn->mn", window.gradient, gradient)
        applied = hamiltonian.potential[rows, None] * states
        applied -= hamiltonian.kinetic_factor * curvature
        return np.sqrt(hamiltonian.volumes[rows, None]) * np.hstack([states, applied])

    root, waiting = np.zeros((0, 2 * width)), []
    for chunk in parallel_map(columns, slices(len(points), 512)):
        waiting.append(chunk)
        if 512 * len(waiting) >= 6 * width:
            root, waiting = _triangle(root, waiting), []
    return _triangle(root, waiting) if waiting else root


def lowest_levels(root: np.ndarray, count: int, n_points: int, rank_cut: float | None) -> Levels:
    """The `count` lowest levels. Without a cut, at the rank where they solve the equation best."""
    states, applied = np.hsplit(root, 2)
    axes, sizes, combinations = np.linalg.svd(states, full_matrices=False)
    ranks = {
        int((sizes**2 > cut * sizes[0] ** 2).sum()) for cut in ((rank_cut,) if rank_cut else _CUTS)
    }
    if rank_cut is None:  # with as many functions as points, anything would solve the equation
        ranks = {min(rank, max(n_points // _POINTS_PER_RANK, count)) for rank in ranks}

    def solve(rank: int) -> Levels:
        whitening = combinations[:rank].T / sizes[:rank]
        energies, vectors = np.linalg.eig(axes[:, :rank].T @ applied @ whitening)
        lowest = np.argsort(energies.real, kind="stable")[:count]
        # Rounding can split equal levels into a complex pair, whose two parts span both states.
        energies, vectors = energies[lowest], vectors[:, lowest]
        vectors = np.where(energies.imag < 0, vectors.imag, vectors.real)
        weights = whitening @ np.linalg.qr(vectors)[0]
        misfit = applied @ weights - states @ weights * energies.real
        return Levels(energies.real, weights, np.linalg.norm(misfit, axis=0), rank)

    return best_levels(list(parallel_map(solve, sorted(ranks))))


def best_levels(candidates: list[Levels]) -> Levels:
    return min(candidates, key=lambda levels: (-len(levels.energies), levels.residuals.max()))
