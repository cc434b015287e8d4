"""k-means, small enough to keep scikit-learn's clustering out of an analysis's start-up."""

import numpy as np

from ranndy.core.seeding import spread_centres

_MOST_ROUNDS = 20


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


def k_means(
    points: np.ndarray,
    count: int,
    rng: np.random.Generator,
    *,
    weights: np.ndarray | None = None,
    rounds: int = _MOST_ROUNDS,
) -> tuple[np.ndarray, np.ndarray]:
    """At most `count` centres, none of them empty, and the weight of each."""
    centres, labels = points[spread_centres(points, count, rng)], np.zeros(0, int)
    for _ in range(rounds):
        before, labels = labels, nearest(points, centres)
        centres, sizes = means_by_label(points, labels, len(centres), weights)
        centres, sizes = centres[sizes > 0], sizes[sizes > 0]
        if np.array_equal(before, labels):
            break
    return centres, sizes


def ward(centres: np.ndarray, sizes: np.ndarray, count: int) -> np.ndarray:
    """Merge weighted points, always the pair that loses the least variance, down to `count`."""
    centres, sizes = centres.astype(float), sizes.astype(float)
    while len(centres) > count:
        squares = np.sum(centres**2, axis=1)
        losses = squares[:, None] + squares - 2 * centres @ centres.T
        losses /= 1 / sizes[:, None] + 1 / sizes
        np.fill_diagonal(losses, np.inf)
        kept, merged = divmod(int(losses.argmin()), len(sizes))
        sizes[kept] += sizes[merged]
        centres[kept] += (centres[merged] - centres[kept]) * (sizes[merged] / sizes[kept])
        left = np.arange(len(sizes)) != merged
        centres, sizes = centres[left], sizes[left]
    return centres


def cluster(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Labels of at most `count` clusters. Many small ones come first, to reach the rare corners."""
    centres = ward(*k_means(points, 5 * count + 10, rng, rounds=2), count)
    for _ in range(5):
        centres, sizes = means_by_label(points, nearest(points, centres), len(centres))
        centres = centres[sizes > 0]
    return np.unique(nearest(points, centres), return_inverse=True)[1]
