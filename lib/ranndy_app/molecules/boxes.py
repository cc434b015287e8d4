"""Periodic boxes in the form that the kernels need: lower triangular, a vector to a row."""

import numpy as np

# The box vector of a direction that is not periodic. No image along it is ever the nearest.
OPEN_NM = 1e4
# Programs write an edge of 0 or 1 Angstrom where there is none. No atom fits in such a box.
_PLACEHOLDER_NM = 0.1001
# Right angles that went through a cosine leave a trace that would select the slow kernel.
_TRACE_NM = 1e-6


def box_vectors(lengths: np.ndarray | None, angles: np.ndarray | None) -> np.ndarray | None:
    """(frames, 3, 3) vectors from lengths and angles in degrees; None if there is no box.

    mdtraj's conversion checks frame by frame, which takes longer than reading them.
    """
    if lengths is None or angles is None:
        return None
    alpha, beta, gamma = np.radians(np.where(angles == 0, 90, angles).astype(float)).T
    boxes = np.zeros((len(lengths), 3, 3))
    with np.errstate(all="ignore"):  # impossible angles give NaN, which is refused
        boxes[:, 0, 0], boxes[:, 1, 0], boxes[:, 1, 1] = 1, np.cos(gamma), np.sin(gamma)
        boxes[:, 2, 0] = np.cos(beta)
        boxes[:, 2, 1] = (np.cos(alpha) - np.cos(beta) * np.cos(gamma)) / np.sin(gamma)
        boxes[:, 2, 2] = np.sqrt(1 - boxes[:, 2, 0] ** 2 - boxes[:, 2, 1] ** 2)
        boxes *= lengths[:, :, None]
    boxes[np.abs(boxes) < _TRACE_NM] = 0
    return opened(boxes)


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
    result[np.abs(result) < _TRACE_NM] = 0
    return result.astype(np.float32)
