"""Eigenvalues as relaxation times."""

import numpy as np


def timescales(eigenvalues: np.ndarray, lag: float) -> np.ndarray:
    """-lag / log|lambda|: 0 for an eigenvalue of 0, and infinite from 1 upward."""
    with np.errstate(divide="ignore"):
        return lag / np.abs(np.log(np.minimum(np.abs(eigenvalues), 1)))


def timescale_bounds(intervals: np.ndarray, lag: float) -> np.ndarray:
    """The range of timescales over each (low, high) row of eigenvalues."""
    bounds = np.sort(timescales(intervals, lag), axis=-1)
    bounds[intervals[..., 0] * intervals[..., 1] < 0, 0] = 0
    return bounds
