"""Exact and grid-based spectra, against which the learned ones are judged."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh
from scipy.special import eval_hermite, eval_hermitenorm

Potential = Callable[[np.ndarray], np.ndarray]


def grid_points(box: np.ndarray, size: int) -> np.ndarray:
    """The size^d inner nodes of a regular grid on a (d, 2) box, the last axis fastest."""
    axes = [np.linspace(low, high, size + 2)[1:-1] for low, high in box]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(box))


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
    start = np.random.default_rng(0).standard_normal(len(scaled))
    rates, _ = eigsh(symmetrized.tocsc(), count, sigma=-1e-3, v0=start)
    return np.maximum(np.sort(rates), 0)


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
