"""Points that spread over the data and reach its rare corners."""

import numpy as np


def spread_centres(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """The row numbers of `count` of the (m, d) `points`, by k-means++ seeding.

    Each is drawn in proportion to its squared distance from the nearest earlier one. There are
    fewer only if the points have fewer distinct values. scikit-learn's `kmeans_plusplus` would add
    a fifth to a small default fit.
    """
    columns = np.ascontiguousarray(points.T)
    nearest = np.full(len(points), np.inf)
    chosen = [int(rng.integers(len(points)))]
    for draw in rng.random(count - 1):
        offsets = columns - columns[:, chosen[-1], None]
        np.minimum(nearest, np.einsum("ij,ij->j", offsets, offsets), out=nearest)
        cumulative = nearest.cumsum()
        if not cumulative[-1]:
            break
        chosen.append(int(cumulative.searchsorted(draw * cumulative[-1], side="right")))
    return np.array(chosen)
