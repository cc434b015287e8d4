"""Quantum levels on a grid, by the discrete variable representation (DVR)."""

import math
from collections.abc import Callable, Collection, Sequence
from functools import reduce

import numpy as np
from scipy.linalg import circulant, eigh
from scipy.sparse.linalg import LinearOperator, eigsh

_SPARE = 6  # Lanczos finds the copies of a degenerate level only among further ones


def _axis(low: float, high: float, size: int, *, periodic: bool) -> tuple[np.ndarray, np.ndarray]:
    """Nodes, and minus the second derivative on them: exact for sines, or for waves on a ring."""
    if periodic:
        waves = 2 * np.pi * np.fft.fftfreq(size, (high - low) / size)
        return np.linspace(low, high, size, endpoint=False), circulant(np.fft.ifft(waves**2).real)
    modes = np.arange(1, size + 1)
    sines = math.sqrt(2 / (size + 1)) * np.sin(np.pi * np.outer(modes, modes) / (size + 1))
    return np.linspace(low, high, size + 2)[1:-1], sines * (
        np.pi * modes / (high - low)
    ) ** 2 @ sines


def dvr_states(
    potential: Callable[[np.ndarray], np.ndarray],
    box: np.ndarray,
    count: int,
    size: int = 64,
    *,
    mass: float | Sequence[float] = 1.0,
    periodic: Collection[int] = (),
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lowest levels with hbar = 1, the size^d nodes, and the states on them.

    This is the sine DVR of Colbert and Miller (1992), with walls at the (d, 2) box except along
    `periodic` axes. For a smooth potential it converges exponentially.
    """
    axes = [_axis(a, b, size, periodic=axis in periodic) for axis, (a, b) in enumerate(box)]
    masses, shape = np.broadcast_to(mass, len(box)), [size] * len(box)
    kinetic = [second / (2 * own) for (_, second), own in zip(axes, masses, strict=True)]
    grid = np.stack(np.meshgrid(*(nodes for nodes, _ in axes), indexing="ij"), axis=-1)
    grid = grid.reshape(-1, len(box))
    energies = potential(grid)

    def apply(state: np.ndarray) -> np.ndarray:
        cube = state.reshape(shape)
        terms = (np.moveaxis(np.tensordot(t, cube, (1, a)), 0, a) for a, t in enumerate(kinetic))
        return np.ravel(reduce(np.add, terms)) + energies * state.ravel()

    if len(box) == 1:
        levels, states = eigh(kinetic[0] + np.diag(energies), subset_by_index=(0, count - 1))
    else:
        start = np.random.default_rng(0).standard_normal(len(grid))
        operator = LinearOperator((len(grid),) * 2, apply, dtype=float)
        levels, states = eigsh(operator, count + _SPARE, which="SA", v0=start)
    lowest, cell = np.argsort(levels)[:count], np.prod([x[1] - x[0] for x, _ in axes])
    return levels[lowest], grid, states[:, lowest] / math.sqrt(cell)
