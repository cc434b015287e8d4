"""Neurons that step across the gaps between states, found by two-means clustering.

A random neuron seldom lies just so, and several that make up one step between them also fit single
visits to a rare state. Clustering moves different starts to the same few gaps, whatever the seed.
"""

import numpy as np

from ranndy.bases.seeding import spread_centres
from ranndy.method.network import Layer

_STARTS_PER_STEP, _ROUNDS = 4, 4
_GENTLE, _SHARP = 3, 8  # how far tanh's argument rises from one side's mean to the other's
_ALIKE = 0.9  # two steps that correlate more than this cross the same gap
# Borders move towards a small cluster, or it would swallow its neighbour's tail and drift off.
# All of Bayes' shift would wear away clusters that are not Gaussian.
_SHARE_OF_SHIFT = 0.5
_FLAT = 1e-6  # a variance that counts as none


def _two_means(points: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Grow a cluster from each centre. The weights and biases rise by 1 from the rest to it.

    The (coordinates, m) points are white, so the mean of the rest lies opposite to a cluster's.
    """
    borders = np.maximum(np.sum(centres**2, axis=1) - 1, 0) / 2
    for _ in range(_ROUNDS):
        inside = (centres @ points > borders[:, None]).astype(np.float32)
        sizes = np.maximum(inside.sum(axis=1), 1)
        centres = inside @ points.T / sizes[:, None]
        squares, shares = np.sum(centres**2, axis=1), sizes / points.shape[1]
        rest = np.maximum(1 - shares, _FLAT)
        within = np.maximum(1 - squares * shares / rest, 0)
        shift = within * rest * np.log(rest / shares)
        borders = squares * (0.5 - shares) / rest + _SHARE_OF_SHIFT * shift
    scale = rest / np.maximum(squares, _FLAT)
    return centres.T * scale, -borders * scale


def _slowest_distinct(before: np.ndarray, after: np.ndarray, count: int) -> list[int]:
    """Among functions whose (functions, m) values a lag apart are given, and are overwritten."""
    for values in (before, after):
        values -= values.mean(axis=1, keepdims=True)
        values /= np.sqrt(np.maximum(np.vecdot(values, values), _FLAT))[:, None]
    alike, kept = np.abs(before @ before.T) > _ALIKE, list[int]()
    for step in np.argsort(-np.vecdot(before, after), kind="stable"):
        if len(kept) < count and not alike[step, kept].any():
            kept.append(step)
    return kept


def step_neurons(
    x: np.ndarray, y: np.ndarray, emphasis: np.ndarray, count: int, rng: np.random.Generator
) -> Layer:
    """At most `count` steps, each gentle and sharp, in slow coordinates (m, d) a lag apart."""
    mean, emphasis = x.mean(axis=0), emphasis.astype(np.float32)
    x, y = x - mean, y - mean
    # Among many coordinates no frame points at a gap in just one, so each is a start of its own.
    frames = spread_centres(x * emphasis, _STARTS_PER_STEP * count, rng)
    starts = np.vstack([x[frames], np.eye(x.shape[1], dtype=x.dtype)])
    variances, axes = np.linalg.eigh(x.T @ x / len(x))
    axes /= np.sqrt(np.maximum(variances, _FLAT * max(variances[-1], 1)))
    x, y = axes.T @ x.T, axes.T @ y.T
    weights, biases = _two_means(x, starts @ axes)
    before, after = (np.tanh(_SHARP * (weights.T @ own + biases[:, None])) for own in (x, y))
    kept = _slowest_distinct(before, after, count)
    weights = axes @ weights[:, kept]
    biases = biases[kept] - mean @ weights
    # Mirrored, so that every other neuron, or either half of them, still crosses every gap.
    return Layer(
        np.hstack([_GENTLE * weights, _SHARP * weights[:, ::-1]]),
        np.r_[_GENTLE * biases, _SHARP * biases[::-1]],
        "tanh",
    )
