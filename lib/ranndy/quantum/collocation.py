"""The Schroedinger equation in the strong form: H f = E f at every point, in least squares."""

import numpy as np

from ranndy.limits import require_memory
from ranndy.method.basis import Hamiltonian
from ranndy.method.network import Network
from ranndy.parallel import parallel_map, slices
from ranndy.quantum.quadrature import Box

ROWS = 512
"""Points whose derivatives are taken at once."""
_CUTS = (1e-6, 1e-10, 1e-14, 1e-18)  # the best depends on the potential, so all are tried
_POINTS_PER_RANK = 3  # with fewer, a state can swing unseen between the points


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
    for chunk in parallel_map(columns, slices(len(hamiltonian.points), ROWS)):
        waiting.append(chunk)
        if ROWS * len(waiting) >= 6 * width:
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
