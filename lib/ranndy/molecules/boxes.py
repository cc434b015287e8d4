"""Periodic boxes in the form that the kernels need."""

import numpy as np


def box_vectors(lengths: np.ndarray | None, angles: np.ndarray | None) -> np.ndarray | None:
    """(frames, 3, 3) vectors from lengths and angles in degrees; None if there is no box."""
    if lengths is None or angles is None or np.any(lengths <= 0) or np.any(angles <= 0):
        return None
    # mdtraj's own conversion loops over frames in Python, and costs more than the contacts do.
    cos_alpha, cos_beta, cos_gamma = np.cos(np.radians(angles, dtype=float)).T
    directions = np.zeros((len(lengths), 3, 3))
    with np.errstate(invalid="ignore", divide="ignore"):  # impossible angles give NaN
        sin_gamma = np.sqrt(1 - cos_gamma**2)
        c_y = (cos_alpha - cos_beta * cos_gamma) / sin_gamma
        c_z = np.sqrt(1 - cos_beta**2 - c_y**2)
    directions[:, 0, 0] = 1
    directions[:, 1, :2] = np.column_stack([cos_gamma, sin_gamma])
    directions[:, 2] = np.column_stack([cos_beta, c_y, c_z])
    return directions * lengths[:, :, None]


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
