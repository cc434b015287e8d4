"""Barriers as dips of the reweighted density, which need no memory from one frame to the next.

A cut is a plane through a minimum of the density (Pavlidis, Hofmeyr and Tasoulis 2016). Bending
the inputs would bend the density too, so only linear coordinates will do.
"""

import numpy as np

from ranndy_app.kinetics.barriers import FEWEST_PAIRS, NO_BARRIER, discriminants
from ranndy_app.kinetics.k_means import k_means, means_by_label
from ranndy_app.kinetics.sample import thinned
from ranndy_app.kinetics.telling_axes import principal_axes

_BINS, _BANDWIDTHS = 64, (1, 3)
_GRID = np.arange(_BINS)
_APART = (_GRID[:, None] - _GRID) ** 2 / 2
_KERNELS, _IN_PLANE = (
    np.array([np.exp(-_APART / width**2) for width in _BANDWIDTHS]),
    np.exp(-_APART / 4),
)
_MOST_FRAMES, _STRETCHES = 8000, 800  # the frames of a stretch may be copies of each other
_SURE = 2  # standard errors, by which peaks are lowered and valleys raised
_SHALLOW = 0.5  # kT: the ripple that reweighting leaves in a single well
_CENTRES, _MOST_CLIMBS, _STEPS = 9, 3, 3


def _histograms(places: np.ndarray, weights: np.ndarray, rows: np.ndarray, n: int) -> np.ndarray:
    """(n, bins): the weight in each bin of each of `n` rows."""
    sums = np.bincount((rows * _BINS + places).ravel(), weights.ravel(), n * _BINS)
    return sums.reshape(n, _BINS)


def _deepest(density: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per line, the depth in kT that is beyond chance and the bin of that valley.

    Both arguments are (bandwidths, lines, bins). A valley may hide a few frames as heavy as those
    of the peak, so a peak must rest on many.
    """
    density = density + 1e-200
    error = np.sqrt(variance) + 1e-200
    peaks, valleys = density * np.exp(-_SURE * error / density), density + _SURE * error
    unseen = _SURE * error * (error / density)
    ratios = peaks[..., None, :] / (valleys[..., None] + unseen[..., None, :])
    sides = [ratios * own for own in (_GRID[:, None] > _GRID, _GRID[:, None] < _GRID)]
    depths = np.minimum(*(own.max(axis=-1) for own in sides))
    lines = np.arange(density.shape[1])
    width = depths.max(axis=-1).argmax(axis=0)
    valley = depths[width, lines].argmax(axis=-1)
    low, high = (own[width, lines, valley].argmax(axis=-1)[:, None] for own in sides)
    between = np.where((low <= _GRID) & (high >= _GRID), density[0], np.inf)
    return np.log(depths[width, lines, valley] + 1e-30), between.argmin(axis=-1)


def _binned(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each frame's bin on each line, and the lines' lower ends and bin widths."""
    low, high = np.quantile(thinned(values, 2000), [0.001, 0.999], axis=0)
    low, width = low - 0.05 * (high - low), 1.1 * (high - low) / _BINS + 1e-30
    return np.clip((values - low) / width, 0, _BINS - 1).astype(int), low, width


def _scan(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The depth and the place of a dip along each column, if the frames were independent."""
    places, low, width = _binned(values)
    lines, each = np.arange(values.shape[1]), np.broadcast_to(weights[:, None], values.shape)
    sums, squares = (_histograms(places, own, lines, len(lines)) for own in (each, each**2))
    depths, valleys = _deepest(sums @ _KERNELS, squares @ _KERNELS**2)
    return depths, low + (valleys + 0.5) * width


def _ridge_dip(points: np.ndarray, weights: np.ndarray, places: np.ndarray, valley: int) -> float:
    """The dip of the density's crest, in the plane where the valley is widest.

    Seen from the side, a ring has two dense ends, but its crest is level.
    """
    white = points @ principal_axes(points)[0]
    white = white - white.mean(axis=0)
    line = places - places.mean()
    white -= np.outer(line, line @ white / (line @ line))
    near = np.sqrt(weights) * np.exp(-((places - valley) ** 2) / (2 * _BANDWIDTHS[-1] ** 2))
    if white.shape[1] < 2 or near.sum() < 1e-30:
        return np.inf
    across = _binned(white @ np.linalg.eigh((white.T * (near / near.sum())) @ white)[1][:, -1])[0]
    crest = np.max(_IN_PLANE @ _histograms(across, weights, places, _BINS) @ _IN_PLANE, axis=1)
    left, right = np.maximum.accumulate(crest), np.maximum.accumulate(crest[::-1])[::-1]
    around = slice(max(valley - 2 * _BANDWIDTHS[-1], 0), valley + 2 * _BANDWIDTHS[-1] + 1)
    return float(
        np.log(np.max((np.minimum(left, right) + 1e-200)[around] / (crest[around] + 1e-200)))
    )


def _depth(points: np.ndarray, weights: np.ndarray, line: np.ndarray) -> float:
    """Of the dip along one line, as a barrier's height. Stretches of frames count as one."""
    places, stretches = (
        _binned(points @ line)[0],
        np.arange(len(points)) * _STRETCHES // len(points),
    )
    smooth = _histograms(places, weights, stretches, _STRETCHES) @ _KERNELS
    (depth,), (valley,) = _deepest(*(own.sum(axis=1, keepdims=True) for own in (smooth, smooth**2)))
    if depth > _SHALLOW:
        depth = min(depth, _ridge_dip(points, weights, places, valley))
    return max(float(depth) - _SHALLOW, NO_BARRIER)


def _axis_between(points: np.ndarray, weights: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Fisher's. The roots of the weights leave more frames to tell it from."""
    return discriminants(points, sides.astype(int), np.sqrt(weights))[0][:, 0]


def dip_between(points: np.ndarray, weights: np.ndarray, sides: np.ndarray) -> float:
    """How deep a dip parts two sets of frames."""
    rows = thinned(np.arange(len(points)), _MOST_FRAMES)
    points, weights, sides = points[rows], weights[rows] / weights[rows].max(), sides[rows]
    if min(sides.sum(), (~sides).sum()) < FEWEST_PAIRS:
        return NO_BARRIER
    return _depth(points, weights, _axis_between(points, weights, sides))


def deepest_cut(points: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """The deepest dip that is found among the frames, and on which side of it each lies.

    Lines along the axes and between small clusters are tried, and the best are turned uphill.
    """
    rows = thinned(np.arange(len(points)), _MOST_FRAMES)
    some, own = points[rows], weights[rows] / weights[rows].max()
    best = NO_BARRIER, np.zeros(len(points), bool)
    if len(some) < 4 * FEWEST_PAIRS:
        return best
    centres = k_means(thinned(some, 2000), _CENTRES)
    one, other = np.triu_indices(len(centres), 1)
    lines = np.vstack([np.eye(some.shape[1], dtype=some.dtype), centres[one] - centres[other]])
    depths, cuts = _scan(some @ lines.T, own)
    for start in np.argsort(-depths)[:_MOST_CLIMBS]:
        line, cut = lines[start], cuts[start]
        for _ in range(_STEPS):
            values = some @ line
            if min(np.count_nonzero(values > cut), np.count_nonzero(values <= cut)) < FEWEST_PAIRS:
                break
            if (depth := _depth(some, own, line)) > best[0]:
                best = depth, points @ line > cut
            line = _axis_between(some, own, values > cut)
            cut = _scan((some @ line)[:, None], own)[1][0]
    return best


def nearness(points: np.ndarray, weights: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """(states, states): each one's weight, and off the diagonal how much of it touches another.

    It stands where an unbiased run has its flux, and orders the states from near to far.
    """
    count = int(labels.max()) + 1
    sizes = means_by_label(points[:, :1], labels, count, weights)[1]
    if count == 1:
        return sizes[:, None]
    rows = thinned(np.arange(len(points)), _MOST_FRAMES)
    rows = np.union1d(rows, np.unique(labels, return_index=True)[1])
    means = discriminants(points[rows], labels[rows], np.sqrt(weights[rows]))[1]
    squares = np.sum((means[:, None] - means) ** 2, axis=-1)
    return np.minimum.outer(sizes, sizes) / (1 + squares) ** 2
