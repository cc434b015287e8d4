"""Clusters of frames, and their labels."""

import warnings

import numpy as np
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import ThreadpoolController

from ranndy.bases.automatic.neurons import spread_centres
from ranndy.parallel import slices

_THREADS = ThreadpoolController()
_LABELS_PER_PASS = 2**18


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


def sizes_of(labels: np.ndarray, count: int) -> np.ndarray:
    """In chunks, since `np.bincount` would make a copy of four times the labels' size."""
    chunks = slices(len(labels), _LABELS_PER_PASS)
    return np.sum([np.bincount(labels[rows], minlength=count) for rows in chunks], axis=0)


def spread_members(labels: np.ndarray, label: int, most: int) -> np.ndarray:
    """Evenly many of the frames that have the `label`, with no list of them all."""
    step, passed, kept = -(-np.count_nonzero(labels == label) // most), 0, []
    for rows in slices(len(labels), _LABELS_PER_PASS):
        members = np.flatnonzero(labels[rows] == label)
        kept.append(rows.start + members[-passed % step :: step])
        passed += len(members)
    return np.concatenate(kept)


def k_means(points: np.ndarray, count: int, rounds: int = 3) -> np.ndarray:
    """At most `count` centres. A few rounds from k-means++ seeds are enough to cut data up."""
    seeds = points[spread_centres(points, count, np.random.default_rng(0))]
    with (
        _THREADS.limit(limits=1, user_api="openmp"),  # or the rounding depends on their number
        warnings.catch_warnings(action="ignore", category=ConvergenceWarning),  # of equal centres
    ):
        return KMeans(len(seeds), init=seeds, max_iter=rounds, tol=0).fit(points).cluster_centers_


def renumbered(labels: np.ndarray) -> np.ndarray:
    """In the same order, without the numbers that do not occur."""
    return (np.cumsum(np.bincount(labels) > 0) - 1).astype(np.int16)[labels]
