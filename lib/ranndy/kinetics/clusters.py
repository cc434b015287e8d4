"""k-means on eigenfunctions."""

import warnings

import numpy as np
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits


def k_means(values: np.ndarray, count: int, *, restarts: int = 20) -> KMeans:
    # One thread, since the order of parallel sums could tip a frame into another cluster.
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # discrete data has few distinct rows
        return KMeans(min(count, len(values)), n_init=restarts, random_state=0).fit(values)
