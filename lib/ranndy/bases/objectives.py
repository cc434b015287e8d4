"""Variational scores of a basis, each with its gradient in closed form."""

import numpy as np

from ranndy.data.streaming import PairSample
from ranndy.method.basis import Hamiltonian
from ranndy.method.solves import Truncation

# Keeps covariances invertible when outputs lose rank.
_RIDGE = 1e-8
TRAINED_CUT = Truncation(1e-9)
"""A trained basis has few outputs, all of them wanted, so only those that repeat others go."""


def _inverse(covariance: np.ndarray) -> np.ndarray:
    return np.linalg.inv(covariance + _RIDGE * np.eye(len(covariance)))


def vamp2(x: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """1 + tr(C00^-1 C01 C11^-1 C10), and its gradients in x and y."""
    m = len(x)
    x, y = x - x.mean(axis=0), y - y.mean(axis=0)
    start, end, cross = _inverse(x.T @ x / m), _inverse(y.T @ y / m), x.T @ y / m
    both = start @ cross @ end
    along_x = y @ both.T - x @ (both @ cross.T @ start)
    along_y = x @ both - y @ (end @ cross.T @ both)
    return 1 + float(np.sum(both * cross)), 2 / m * along_x, 2 / m * along_y


def eigenvalue_sum(x: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """1 + tr(C00^-1 C01) with symmetrized covariances, and its gradients in x and y."""
    m, mean = len(x), (x.mean(axis=0) + y.mean(axis=0)) / 2
    x, y = x - mean, y - mean
    inverse, cross = _inverse((x.T @ x + y.T @ y) / (2 * m)), (x.T @ y + y.T @ x) / (2 * m)
    both = inverse @ cross @ inverse
    score = 1 + float(np.sum(inverse * cross))
    return score, (y @ inverse - x @ both) / m, (x @ inverse - y @ both) / m


def pair_score(
    outputs: np.ndarray, sample: PairSample, *, symmetric: bool
) -> tuple[float, np.ndarray]:
    """A score of outputs at the sample's frames, and its gradient frame by frame."""
    objective = eigenvalue_sum if symmetric else vamp2
    outputs = outputs.astype(float, copy=False)
    score, along_x, along_y = objective(outputs[sample.first], outputs[sample.second])
    gradient = np.zeros_like(outputs)
    gradient[sample.first] = along_x  # no frame starts, or ends, two pairs
    gradient[sample.second] += along_y
    return score, gradient


def energy_sum(
    values: np.ndarray, slopes: np.ndarray, hamiltonian: Hamiltonian
) -> tuple[float, np.ndarray, np.ndarray]:
    """tr(S^-1 H) of windowed functions, and its gradients in values (m, n) and slopes (m, d, n).

    H is in the symmetric weak form, which the true levels bound from below.
    """
    window, tilt = hamiltonian.window[:, None], hamiltonian.window_gradient[:, :, None]
    weight = hamiltonian.volumes[:, None] / hamiltonian.volumes.sum()
    potential, kinetic = hamiltonian.potential[:, None], hamiltonian.kinetic_factors[:, None]
    states, gradients = window * values, tilt * values[:, None] + window[:, None] * slopes
    inverse = _inverse(states.T @ (weight * states))
    energy = states.T @ (weight * potential * states)
    energy += np.tensordot(kinetic * gradients, weight[:, None] * gradients, ((0, 1), (0, 1)))
    along_states = 2 * weight * (potential * states @ inverse - states @ inverse @ energy @ inverse)
    along_gradients = 2 * kinetic * weight[:, None] * (gradients @ inverse)
    along_values = window * along_states + np.sum(tilt * along_gradients, axis=1)
    return float(np.sum(inverse * energy)), along_values, window[:, None] * along_gradients
