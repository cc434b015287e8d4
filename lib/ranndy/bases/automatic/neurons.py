"""Neurons that the data places: between sampled points, as waves, and as steps across gaps.

Sampled tanh neurons each rise between two points (Bolager et al., 2023). These are k-means++
centres, which reach rare states that random frames would miss. Distances weigh each of the inputs
of the (m, d) `points` by its `emphasis` (d,).
"""

import numpy as np

from ranndy.method.network import Layer

# By how much the argument of tanh rises from one point to the other. A smooth neuron is nearly
# linear between them, a steep one nearly saturates, and a step is flat around both.
_SMOOTH, _BENT, _STEEP, _STEP = 1, 3, 3.5, 7
_SAME_POINT = 1e-3  # in standard deviations; a neuron between closer points would magnify rounding
_WAVE_NUMBERS = (1, 6)  # radians per standard deviation: from one bend to several periods
_STARTS_PER_STEP, _ROUNDS = 4, 4
_GENTLE, _SHARP = 3, 8  # how far tanh's argument rises from one side's mean to the other's
_ALIKE = 0.9  # two steps that correlate more than this cross the same gap
# Borders move towards a small cluster, or it would swallow its neighbour's tail and drift off.
# All of Bayes' shift would wear away clusters that are not Gaussian.
_SHARE_OF_SHIFT = 0.5
_FLAT = 1e-6  # a variance that counts as none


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
    """At most `count` steps, each gentle and sharp, in slow coordinates (m, d) a lag apart.

    A random neuron seldom lies just in a gap, and several that make up one step also fit single
    visits to a rare state. Two-means clustering moves any start to the same few gaps.
    """
    mean, emphasis = x.mean(axis=0), emphasis.astype(np.float32)
    x, y = x - mean, y - mean
    # Among many coordinates no frame points at a gap in just one, so each is a start of its own.
    frames = spread_centres(x * emphasis, _STARTS_PER_STEP * count, rng)
    starts = np.vstack([x[frames], np.eye(x.shape[1], dtype=x.dtype)])
    variances, axes = np.linalg.eigh(x.T @ x / len(x))
    axes /= np.sqrt(np.maximum(variances, _FLAT * max(variances[-1], 1)))
    x, y = axes.T @ x.T, axes.T @ y.T
    weights, biases = _two_means(x, starts @ axes)
    before, after = (np.tanh(_SHARP * (weights.T @ z + biases[:, None])) for z in (x, y))
    kept = _slowest_distinct(before, after, count)
    weights = axes @ weights[:, kept]
    biases = biases[kept] - mean @ weights
    # Mirrored, so that every other neuron, or either half of them, still crosses every gap.
    return Layer(
        np.hstack([_GENTLE * weights, _SHARP * weights[:, ::-1]]),
        np.r_[_GENTLE * biases, _SHARP * biases[::-1]],
        "tanh",
    )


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
