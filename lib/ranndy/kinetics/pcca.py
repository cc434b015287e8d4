"""PCCA+ (Roeblitz and Weber, 2013): memberships as linear combinations of eigenfunctions."""

import numpy as np
from scipy.optimize import minimize


def _simplex_corners(points: np.ndarray) -> list[int]:
    """Rows that span the largest simplex, found greedily."""
    corners = [int(np.argmax(np.linalg.norm(points, axis=1)))]
    remainder = points - points[corners[0]]
    for _ in range(points.shape[1] - 1):
        lengths = np.linalg.norm(remainder, axis=1)
        corners.append(int(np.argmax(lengths)))
        direction = remainder[corners[-1]] / max(lengths.max(), 1e-300)
        remainder = remainder - np.outer(remainder @ direction, direction)
    return corners


def _feasible(inner: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Complete a matrix so that the memberships of `points` are non-negative and sum to 1."""
    slopes = np.column_stack([-inner.sum(axis=1), inner])
    offsets = -(points[:, 1:] @ slopes).min(axis=0)
    return np.vstack([offsets, slopes]) / offsets.sum()


def membership_matrix(points: np.ndarray) -> np.ndarray:
    """A, such that `points @ A` are the crispest memberships in as many states as columns.

    `points` holds values of orthonormal eigenfunctions, the constant first.
    """
    start = np.linalg.pinv(points[_simplex_corners(points)])[1:, 1:]

    def blur(inner: np.ndarray) -> float:
        matrix = _feasible(inner.reshape(start.shape), points)
        return -float(np.sum(matrix**2 / np.maximum(matrix[0], 1e-12)))

    best = minimize(blur, start.ravel(), method="Nelder-Mead", options={"maxfev": 5000}).x
    return _feasible(best.reshape(start.shape), points)
