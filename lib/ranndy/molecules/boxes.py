"""Periodic boxes in the form that the kernels need."""

import numpy as np
from mdtraj.utils import lengths_and_angles_to_box_vectors


def box_vectors(lengths: np.ndarray | None, angles: np.ndarray | None) -> np.ndarray | None:
    """(frames, 3, 3) vectors from lengths and angles in degrees; None if there is no box."""
    if lengths is None or angles is None or not np.all(lengths > 0) or not np.all(angles > 0):
        return None
    vectors = lengths_and_angles_to_box_vectors(*lengths.astype(float).T, *angles.astype(float).T)
    return np.stack(vectors, axis=1)


def reduced(boxes: np.ndarray | None) -> np.ndarray | None:
    """The same lattices with the least skew. Boxes are lower triangular, a vector to a row."""
    if boxes is None or not np.all(np.diagonal(boxes, axis1=1, axis2=2) > 0):
        return None
    result = np.array(boxes, dtype=np.float64)
    for row, by in ((2, 1), (2, 0), (1, 0)):
        result[:, row] -= result[:, by] * np.rint(result[:, row, by] / result[:, by, by])[:, None]
    # Right angles that went through a cosine leave a trace that would select the slow kernel.
    result[np.abs(result) < 1e-6] = 0
    return result.astype(np.float32)
