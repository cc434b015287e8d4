"""A given basis: states by collocation of H f = E f, and their levels by Rayleigh-Ritz."""

import numpy as np

from ranndy.limits import require_memory
from ranndy.method.basis import Hamiltonian
from ranndy.method.network import Network
from ranndy.parallel import parallel_map, slices
from ranndy.quantum.quadrature import Box

_CUTS = (1e-6, 1e-10, 1e-14, 1e-18)  # the best depends on the potential, so all are tried


def _moment_root(network: Network, box: Box, at: Hamiltonian) -> list[np.ndarray]:
    """The halves of R, where R'R is the moments of f and H f. Those would cost half the digits."""
    width, units = network.width + 1, np.sqrt(at.kinetic_factors)
    require_memory(400 * width**2, f"A basis of {width - 1:,} functions", "Use a narrower one.")

    def columns(rows: slice) -> np.ndarray:
        window, tilts, bends = box.window(at.points[rows])
        values, gradient, laplacian = network.derivatives(at.points[rows], "laplacian", units)
        values = np.column_stack([np.ones(len(values)), values])
        applied = (window * at.potential[rows] - bends @ units**2)[:, None] * values
        applied[:, 1:] -= window[:, None] * laplacian
        applied[:, 1:] -= 2 * np.einsum("md,mdn->mn", tilts * units, gradient)
        return np.sqrt(at.volumes[rows, None]) * np.hstack([window[:, None] * values, applied])

    root = np.zeros((0, 2 * width))
    for chunk in parallel_map(columns, slices(len(at.points), max(4 * width, 512))):
        root = np.asarray(np.linalg.qr(np.vstack([root, chunk]), mode="r"))
    return np.hsplit(root, 2)


def collocated_levels(
    network: Network, box: Box, at: list[Hamiltonian], count: int, rank_cut: float | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Energies, residuals, weights and rank. `at` holds the points, then a Gauss quadrature."""
    (values, applied), on_nodes = (_moment_root(network, box, own) for own in at)
    axes, sizes, combinations = np.linalg.svd(values, full_matrices=False)
    # With under three points per function, a state can swing unseen between them.
    cuts, most = ([rank_cut], len(sizes)) if rank_cut else (_CUTS, len(at[0].points) // 3)
    ranks = {min(np.sum(sizes**2 > cut * sizes[0] ** 2), max(most, count)) for cut in cuts}

    def solve(rank: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        whitening = combinations[:rank].T / sizes[:rank]
        energies, vectors = np.linalg.eig(axes[:, :rank].T @ applied @ whitening)
        lowest = np.argsort(energies.real, kind="stable")[: count + 8]  # some may be spurious
        # Rounding can split equal levels into a complex pair, whose two parts span both states.
        span = whitening @ np.where(energies.imag < 0, vectors.imag, vectors.real)[:, lowest]
        span = span @ np.linalg.pinv(np.linalg.qr(on_nodes[0] @ span, mode="r"))
        states, images = on_nodes @ span
        energies, mixing = np.linalg.eigh((states.T @ images + images.T @ states) / 2)
        residuals = np.linalg.norm(images @ mixing - states @ mixing * energies, axis=0)
        return energies[:count], residuals[:count], span @ mixing[:, :count], int(rank)

    # By the variational principle, lower is better.
    return min(parallel_map(solve, sorted(ranks)), key=lambda fit: (-len(fit[0]), fit[0].sum()))
