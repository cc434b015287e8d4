"""Clusters of eigenfunctions, and how well they match known sets."""

import warnings

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

_RESTARTS = 20  # one start often merges two small sets and splits a large one


def k_means(values: np.ndarray, count: int) -> KMeans:
    # One thread, since the order of parallel sums could tip a frame into another cluster.
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # discrete data has few distinct rows
        return KMeans(min(count, len(values)), n_init=_RESTARTS, random_state=0).fit(values)


def coherent_sets(functions: np.ndarray, singular_values: np.ndarray) -> np.ndarray:
    """A label per point, with as many sets as functions.

    Each function counts by its eigenvalue, as in a diffusion map. Otherwise the last one, which
    often nearly ties with the next, can carve out a set of its own.
    """
    return k_means(functions * singular_values**2, len(singular_values)).labels_


def agreement(labels: np.ndarray, truth: np.ndarray) -> float:
    """The share of frames on which two labellings agree, under their best one-to-one matching."""
    table = np.zeros((labels.max() + 1, truth.max() + 1))
    np.add.at(table, (labels, truth), 1)
    return float(table[linear_sum_assignment(table, maximize=True)].sum() / len(labels))
