"""Neurons whose weights are drawn to suit the data.

Tanh neurons each rise between two points (Bolager et al., 2023). These are k-means++ centres, which
reach rare states that random frames would miss. Distances weigh each of the inputs of the (m, d)
`points` by its `emphasis` (d,).
"""

import numpy as np

from ranndy.bases.seeding import spread_centres
from ranndy.method.network import Layer

# By how much the argument of tanh rises from one point to the other. A smooth neuron is nearly
# linear between them, a steep one nearly saturates, and a step is flat around both.
_SMOOTH, _BENT, _STEEP, _STEP = 1, 3, 3.5, 7
_SAME_POINT = 1e-3  # in standard deviations; a neuron between closer points would magnify rounding
_WAVE_NUMBERS = (1, 6)  # radians per standard deviation: from one bend to several periods


def smooth_neurons(
    points: np.ndarray, emphasis: np.ndarray, count: int, rng: np.random.Generator
) -> Layer:
    """Two from each centre to others, for functions that vary gently."""
    centres = _centres(points * emphasis.astype(np.float32), count // 2, rng)
    starts, ends = np.tile(centres, (2, 1)), np.vstack([_others(centres, rng) for _ in range(2)])
    return _rising(starts, ends, np.repeat([[_SMOOTH], [_BENT]], len(centres), axis=0), emphasis)


def parting_neurons(
    points: np.ndarray, emphasis: np.ndarray, count: int, rng: np.random.Generator
) -> Layer:
    """One from each centre to another, and one to all the rest. The `points` have a mean of 0."""
    points = points * emphasis.astype(np.float32)
    centres = _centres(points, count // 2, rng)
    # Take a centre c for a state, and the rest for one other at -t c. The variance along c is then
    # t |c|^2, whatever their shares.
    squares = np.sum(centres**2, axis=1, keepdims=True)
    along = np.sum(centres @ (points.T @ points / len(points)) * centres, axis=1, keepdims=True)
    rest = -centres * along / np.where(squares > 0, squares**2, np.inf)
    starts, ends = np.tile(centres, (2, 1)), np.vstack([rest, _others(centres, rng)])
    return _rising(starts, ends, np.repeat([[_STEP], [_STEEP]], len(centres), axis=0), emphasis)


def wave_neurons(
    points: np.ndarray, emphasis: np.ndarray, count: int, rng: np.random.Generator
) -> Layer:
    """Random Fourier features (Rahimi and Recht, 2007), for patterns that few steps cannot draw."""
    spread = np.linalg.norm(points.std(axis=0) * emphasis) or 1
    frequencies = rng.standard_normal((len(emphasis), count)) * np.geomspace(*_WAVE_NUMBERS, count)
    weights, phases = frequencies * emphasis[:, None] / spread, rng.uniform(0, 2 * np.pi, count)
    return Layer(weights.astype(np.float32), phases.astype(np.float32), "cosine")


def _centres(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Exactly `count`, which repeat if the points have fewer distinct values."""
    return points[np.resize(spread_centres(points, count, rng), count)].astype(float)


def _others(centres: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    count = len(centres)
    return centres[(np.arange(count) + rng.integers(1, count, count)) % count]


def _rising(starts: np.ndarray, ends: np.ndarray, rise: np.ndarray, emphasis: np.ndarray) -> Layer:
    squares = np.sum((ends - starts) ** 2, axis=1, keepdims=True)
    directions = rise * (ends - starts) / np.where(squares > _SAME_POINT**2, squares, np.inf)
    biases = -np.sum(directions * (starts + ends) / 2, axis=1)
    return Layer((directions * emphasis).T.astype(np.float32), biases.astype(np.float32), "tanh")
