"""k-means, small enough to keep scikit-learn's clustering out of an analysis's start-up."""

import numpy as np

from ranndy.bases.seeding import spread_centres


def nearest(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    closeness = points @ centres.T
    closeness -= np.vecdot(centres, centres) / 2
    return closeness.argmax(axis=1)


def means_by_label(
    points: np.ndarray, labels: np.ndarray, count: int, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each label's mean point and total weight."""
    weights = np.ones(len(points)) if weights is None else weights
    sizes = np.bincount(labels, weights, count)
    sums = np.column_stack([np.bincount(labels, weights * column, count) for column in points.T])
    return sums / np.maximum(sizes, 1e-300)[:, None], sizes


def k_means(points: np.ndarray, count: int, rounds: int = 3) -> np.ndarray:
    """At most `count` centres. A few rounds from k-means++ seeds are enough to cut data up."""
    centres = points[spread_centres(points, count, np.random.default_rng(0))]
    for _ in range(rounds):
        centres, sizes = means_by_label(points, nearest(points, centres), len(centres))
        centres = centres[sizes > 0].astype(points.dtype)
    return centres


def renumbered(labels: np.ndarray) -> np.ndarray:
    """In the same order, without the numbers that do not occur."""
    return (np.cumsum(np.bincount(labels) > 0) - 1).astype(np.int16)[labels]
