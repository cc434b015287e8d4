"""Naming sets of particles in the Bickley jet by their shape."""

import numpy as np

from ranndy.systems.bickley import PERIOD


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
        one_sided = abs(np.sign(height).mean()) > 0.6  # the jet meanders, and its sides with it
        if concentration > 0.85 and one_sided:
            kinds.append("vortex")
        elif concentration < 0.3 and one_sided:
            kinds.append("outer")
        elif concentration < 0.3 and np.median(np.abs(height)) < 1.2:
            kinds.append("jet")
        else:
            kinds.append("other")
    return kinds
