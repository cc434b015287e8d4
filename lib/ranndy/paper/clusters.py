"""Clusters of eigenfunctions, and how well they match known sets."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ranndy.kinetics.clusters import k_means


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
