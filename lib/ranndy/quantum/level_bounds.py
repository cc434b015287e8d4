"""Upper and lower bounds on quantum levels, by a quadrature that the states were not fitted on."""

from typing import NamedTuple

import numpy as np

from ranndy.method.basis import Hamiltonian
from ranndy.method.network import Network
from ranndy.parallel import parallel_map, slices
from ranndy.quantum.collocation import ROWS, applied_basis
from ranndy.quantum.quadrature import Box

_ROUNDING = 1e-12  # of the largest energy


class Levels(NamedTuple):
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
) -> Levels:
    inverse = np.linalg.pinv(np.linalg.qr(states, mode="r"))
    matrix = (states @ inverse).T @ (applied @ inverse)
    energies, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    mixing = inverse @ vectors
    states = states @ mixing
    misfit = applied @ mixing - states * energies
    # H is symmetric, so what its matrix lacks of that is the error of rounding and quadrature.
    asymmetry = np.abs(vectors.T @ (matrix - matrix.T) @ vectors)[:count, :count].max()
    errors = _lehmann_errors(energies, misfit.T @ misfit, min(count, rank))
    return Levels(
        energies[:count],
        errors + asymmetry + _ROUNDING * np.abs(energies).max(),
        np.linalg.norm(misfit[:, :count], axis=0),
        weights @ mixing[:, :count],
        states[:, :count],
        rank,
    )


def bounded_levels(
    network: Network, box: Box, nodes: Hamiltonian, spans: dict[int, np.ndarray], count: int
) -> list[Levels]:
    """The Rayleigh-Ritz levels within each rank's span of states. No true level is higher."""

    def combined(rows: slice) -> list[np.ndarray]:
        both = np.array(applied_basis(network, box, nodes, rows))
        return [both @ weights for weights in spans.values()]

    chunks = zip(*parallel_map(combined, slices(len(nodes.points), ROWS)), strict=True)
    found = []
    for (rank, weights), own in zip(spans.items(), chunks, strict=True):
        states, applied = np.concatenate(own, axis=1)
        found.append(_ritz_levels(states, applied, weights, count, rank))
    return found


def lowest_levels(candidates: list[Levels]) -> Levels:
    """By the variational principle, lower is better. Their errors decide between near ties."""
    return min(candidates, key=lambda own: (-len(own.energies), np.sum(own.energies + own.errors)))
