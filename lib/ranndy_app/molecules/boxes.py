"""Periodic boxes in the form that the kernels need: lower triangular, a vector to a row."""

import warnings

import numpy as np
from mdtraj.utils import lengths_and_angles_to_box_vectors

# The box vector of a direction that is not periodic. No image along it is ever the nearest.
OPEN_NM = 1e4
# Programs write an edge of 0 or 1 Angstrom where there is none. No atom fits in such a box.
_PLACEHOLDER_NM = 0.1001


def box_vectors(lengths: np.ndarray | None, angles: np.ndarray | None) -> np.ndarray | None:
    """(frames, 3, 3) vectors from lengths and angles in degrees; None if there is no box."""
    if lengths is None or angles is None:
        return None
    angles = np.where(angles == 0, 90, angles).astype(float)
    with warnings.catch_warnings(action="ignore"):  # impossible angles give NaN, which is refused
        edges = lengths_and_angles_to_box_vectors(*lengths.astype(float).T, *angles.T)
    return opened(np.stack(edges, axis=1))


def opened(boxes: np.ndarray | None) -> np.ndarray | None:
    """The boxes with their placeholder edges open; None if no edge is periodic."""
    if boxes is None:
        return None
    edges = np.abs(np.diagonal(boxes, axis1=1, axis2=2))
    missing = (edges <= _PLACEHOLDER_NM) | (edges == OPEN_NM)
    if missing.all():
        return None
    return np.where(missing[:, :, None], OPEN_NM * np.eye(3), boxes) if missing.any() else boxes


def volumes(boxes: np.ndarray | None, n_frames: int) -> np.ndarray:
    """In nm³. NaN where a frame has no box, or one that is open along an edge."""
    if boxes is None:
        return np.full(n_frames, np.nan)
    edges = np.abs(np.diagonal(boxes, axis1=1, axis2=2))
    return np.where(edges < OPEN_NM, edges, np.nan).prod(axis=1)


def upright(xyz: np.ndarray, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frames turned so that their boxes are lower triangular. An edge may be zero."""
    if not boxes[:, [0, 0, 1], [1, 2, 2]].any() or not np.isfinite(boxes).all():
        return xyz, boxes
    edges = np.array(boxes, dtype=float)
    missing = np.linalg.norm(edges, axis=2) == 0
    for frame in np.flatnonzero(missing.any(axis=1)):  # stand-ins, at right angles to the others
        edges[frame, missing[frame]] = np.linalg.svd(edges[frame])[2][(~missing[frame]).sum() :]
    turns, triangles = np.linalg.qr(edges.mT)
    turns *= np.sign(np.diagonal(triangles, axis1=1, axis2=2))[:, None]
    # A left-handed box spans the same lattice with its last edge reversed. A mirror image would
    # change the torsions.
    handedness = np.sign(np.linalg.det(turns))[:, None]
    turns[:, :, 2] *= handedness
    turned = np.tril(boxes @ turns)
    turned[:, 2] *= handedness
    return (xyz @ turns).astype(np.float32), turned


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
