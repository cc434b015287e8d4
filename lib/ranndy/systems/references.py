"""Exact and grid-based spectra, against which the learned ones are judged."""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh
from scipy.special import eval_hermite, eval_hermitenorm

Potential = Callable[[np.ndarray], np.ndarray]


def grid_points(box: np.ndarray, size: int) -> np.ndarray:
    """The size^d inner nodes of a regular grid on a (d, 2) box, the last axis fastest."""
    axes = [np.linspace(low, high, size + 2)[1:-1] for low, high in box]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(box))


def _lowest(
    matrix: sparse.sparray, count: int, *, which: str = "LM", sigma: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    start = np.random.default_rng(0).standard_normal(matrix.shape[0])
    values, vectors = eigsh(matrix.tocsc(), count, which=which, sigma=sigma, v0=start)
    order = np.argsort(values)
    return values[order], vectors[:, order]


def diffusion_rates(
    energy: Potential, beta: float, box: np.ndarray, count: int, size: int = 400
) -> np.ndarray:
    """The lowest relaxation rates, 0 first, by the square-root approximation of the generator.

    A node jumps to its neighbour at the rate sqrt(pi_to / pi_from) / (beta h^2).
    """
    scaled = beta * energy(grid_points(box, size))
    scaled = np.minimum(scaled - scaled.min(), 200)  # higher walls only overflow
    nodes = np.arange(len(scaled)).reshape([size] * len(box))
    outflow = np.zeros(len(scaled))
    coupling = sparse.csr_array((len(scaled), len(scaled)))
    for axis, (low, high) in enumerate(box):
        rate = 1 / (beta * ((high - low) / (size + 1)) ** 2)
        lower, upper = np.delete(nodes, -1, axis).ravel(), np.delete(nodes, 0, axis).ravel()
        uphill = np.exp((scaled[lower] - scaled[upper]) / 2)
        outflow[lower] += rate * uphill
        outflow[upper] += rate / uphill
        coupling += sparse.coo_array((np.full(len(lower), rate), (lower, upper)), coupling.shape)
    symmetrized = sparse.diags_array(outflow) - coupling - coupling.T
    return np.maximum(_lowest(symmetrized, count, sigma=-1e-3)[0], 0)


def quantum_states(
    potential: Potential, box: np.ndarray, count: int, size: int = 64
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest levels of -Laplacian/2 + V with walls at the box, and the states on its grid.

    The kinetic energy is exact in the sine basis, so smooth states converge exponentially.
    """
    modes = np.arange(1, size + 1)
    sines = math.sqrt(2 / (size + 1)) * np.sin(np.pi * np.outer(modes, modes) / (size + 1))
    lengths = np.ptp(box, axis=1)
    kinetic = [sparse.csr_array(sines * (np.pi * modes / L) ** 2 / 2 @ sines) for L in lengths]
    hamiltonian = reduce(sparse.kronsum, kinetic[::-1])
    hamiltonian += sparse.diags_array(potential(grid_points(box, size)))
    levels, states = _lowest(hamiltonian, count + 2, which="SA")  # spares reveal degenerate pairs
    return levels[:count], states[:, :count] / math.sqrt(np.prod(lengths / (size + 1)))


def ornstein_uhlenbeck_functions(
    x: np.ndarray, count: int, alpha: float, beta: float
) -> np.ndarray:
    """Normalized Hermite polynomials (len(x), count). The k-th relaxes at the rate alpha k."""
    scaled = math.sqrt(alpha * beta) * x
    return np.column_stack(
        [eval_hermitenorm(k, scaled) / math.sqrt(math.factorial(k)) for k in range(count)]
    )


def oscillator_states(x: np.ndarray, count: int) -> np.ndarray:
    """States (len(x), count) of the potential x^2 / 2. The k-th has the energy k + 1/2."""
    norms = [math.sqrt(2**k * math.factorial(k) * math.sqrt(math.pi)) for k in range(count)]
    return np.column_stack(
        [np.exp(-(x**2) / 2) * eval_hermite(k, x) / norms[k] for k in range(count)]
    )
