"""Neurons whose weights are drawn to suit the data."""

import numpy as np

from ranndy.bases.network import Layer
from ranndy.core.seeding import spread_centres

_NEURONS_PER_CENTRE = 2  # so that a rare state's one centre is parted from several others


def sampled_neurons(
    points: np.ndarray, emphasis: np.ndarray, count: int, steepness: float, rng: np.random.Generator
) -> Layer:
    """Tanh neurons that each rise between two of the (m, d) `points` (Bolager et al., 2023).

    The two are k-means++ centres, which reach rare states that random frames would miss. From one
    to the other, the argument of tanh rises by `steepness`. Distances weigh each input by its
    `emphasis` (d,).
    """
    points = points * emphasis.astype(np.float32)
    centres = points[spread_centres(points, count // _NEURONS_PER_CENTRE, rng)].astype(float)
    first = np.arange(count) % len(centres)
    second = (first + rng.integers(1, max(len(centres), 2), count)) % len(centres)
    start, end = centres[first], centres[second]
    lengths = np.sum((end - start) ** 2, axis=1, keepdims=True)
    directions = steepness * (end - start) / np.where(lengths > 0, lengths, np.inf)
    biases = -np.sum(directions * (start + end) / 2, axis=1)
    return Layer((directions * emphasis).T.astype(np.float32), biases.astype(np.float32), "tanh")
