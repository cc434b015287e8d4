"""Sets of particles in the Bickley jet: their shapes, and how well they hold together."""

import numpy as np
from scipy.spatial import KDTree

from ranndy.systems.bickley import PERIOD

# The length of a set's mean direction around the channel: 1 for a point, and 0 for an even band.
_COMPACT, _ALL_AROUND = 0.85, 0.3
_ONE_SIDED = 0.6  # the mean sign of y. The jet meanders, and its sides cross y = 0 with it.
_JET_HEIGHT = 1.2  # the median |y| of the jet is below this, and that of the whole channel is 1.5


def _mean_direction(points: np.ndarray) -> complex:
    return complex(np.mean(np.exp(2j * np.pi * points[:, 0] / PERIOD)))


def distances_from_centre(points: np.ndarray) -> np.ndarray:
    """With x periodic."""
    along = points[:, 0] - np.angle(_mean_direction(points)) * PERIOD / (2 * np.pi)
    return np.hypot((along + PERIOD / 2) % PERIOD - PERIOD / 2, points[:, 1] - points[:, 1].mean())


def classify_sets(points: np.ndarray, labels: np.ndarray) -> list[str]:
    """Per label: a compact "vortex", a "jet" or "outer" band all the way around, or "other"."""
    kinds = []
    for label in range(labels.max() + 1):
        own = points[labels == label]
        concentration, height = abs(_mean_direction(own)), own[:, 1]
        one_sided = abs(np.sign(height).mean()) > _ONE_SIDED
        if concentration > _COMPACT and one_sided:
            kinds.append("vortex")
        elif concentration < _ALL_AROUND and one_sided:
            kinds.append("outer")
        elif concentration < _ALL_AROUND and np.median(np.abs(height)) < _JET_HEIGHT:
            kinds.append("jet")
        else:
            kinds.append("other")
    return kinds


def kept_shares(
    labels: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    test_start: np.ndarray,
    test_end: np.ndarray,
) -> np.ndarray:
    """Per set, the share of the test particles that start in it that also end in it.

    A test particle is in the set of the nearest labelled one. A set that the flow draws out into
    threads thinner than the particles' spacing loses its own to its neighbours.
    """

    def sets(labelled: np.ndarray, test: np.ndarray) -> np.ndarray:
        wrapped = np.column_stack([labelled[:, 0] % PERIOD, labelled[:, 1]])
        return labels[KDTree(wrapped, boxsize=(PERIOD, 0)).query(test)[1]]

    before, after, count = sets(start, test_start), sets(end, test_end), labels.max() + 1
    kept = np.bincount(before[before == after], minlength=count)
    return kept / np.maximum(np.bincount(before, minlength=count), 1)
