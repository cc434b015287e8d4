"""From eigenvectors, which mix the sets, to one membership for each."""

import numpy as np
from scipy.linalg import polar, qr

_MOST_ROUNDS, _SETTLED = 50, 3e-3
_STEP = 1.2  # from one number of vectors to the next


def seba(vectors: np.ndarray) -> np.ndarray:
    """The rotation that makes orthonormal (n, r) `vectors` sparse and mostly positive.

    Sparse eigenbasis approximation (Froyland, Rock and Sakellariou 2019), started from the rows
    that a pivoted QR picks.
    """
    count, threshold = vectors.shape[1], 0.99 / len(vectors) ** 0.5
    pivots = qr(vectors.T, mode="r", pivoting=True)[1][:count]
    rotation = polar(vectors[pivots].T)[0]
    for _ in range(_MOST_ROUNDS):
        rotated = vectors @ rotation
        sparse = rotated - np.clip(rotated, -threshold, threshold)
        products = vectors.T @ sparse
        earlier, rotation = rotation, polar(products / np.linalg.norm(products, axis=0))[0]
        if np.abs(rotation - earlier).max() < _SETTLED:
            break
    return rotation * np.sign(((vectors @ rotation) ** 3).sum(axis=0))


def nested_rotations(vectors: np.ndarray) -> np.ndarray:
    """Those of the first vector, of the first two, and so on, side by side: (r, candidates)."""
    total = vectors.shape[1]
    counts = [total]
    while counts[0] > 1:
        counts.insert(0, min(round(counts[0] / _STEP), counts[0] - 1))
    return np.hstack([np.pad(seba(vectors[:, :n]), ((0, total - n), (0, 0))) for n in counts])
