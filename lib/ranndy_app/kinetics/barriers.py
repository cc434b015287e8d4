"""Whether two sets of frames are parted by a barrier that diffusion alone would not show.

The chance of being on one side a while later, as a function of where a frame is now, does not
depend on how the features are bent or scaled. Across a barrier it is a step. Under diffusion it
is smooth: at its most step-like, between two walls, it is a cosine, of whose variance two plateaus
leave 1 - 8 / pi² unexplained. Where noise blurs the step, a barrier still shows as a gap between
the time in which the sides mix and that of any other motion.

Reweighted frames need no memory: their barriers are dips of the density. A cut is then a plane
through a minimum (Pavlidis, Hofmeyr and Tasoulis 2016). Bending the inputs would bend the density
too, so only linear coordinates will do.
"""

from typing import NamedTuple

import numpy as np

from ranndy.data.reweighting import effective_count
from ranndy_app.kinetics.clusters import k_means, means_by_label
from ranndy_app.kinetics.sample import principal_axes, slowest_first, thinned
from ranndy_app.kinetics.thresholds import (
    CROSSING_LUCK,
    DIFFUSIVE_GAP,
    DIP_ERRORS,
    DIP_RIPPLE,
    FEWEST_CROSSINGS,
    FEWEST_PAIRS,
    LEAST_SEPARATION,
    LEFT_BY_DIFFUSION,
    SLOW_EIGENVALUE,
)

NO_BARRIER = -1.0
_MOST_PAIRS = 1500  # on each side
_MOST_MODES = 8  # of the slowest, which hold the smooth function that a step may be part of
# Steps along the way from one side's mean to the other's, the border last.
_STEP_PLACES = np.array([-0.45, -0.3, -0.15, 0.15, 0.3, 0.45, 0], np.float32)
_BINS, _BANDWIDTHS = 64, (1, 3)
_GRID = np.arange(_BINS)
_APART = (_GRID[:, None] - _GRID) ** 2 / 2
_KERNELS = np.array([np.exp(-_APART / width**2) for width in _BANDWIDTHS])
_IN_PLANE = np.exp(-_APART / 4)
_MOST_FRAMES, _STRETCHES = 8000, 800  # the frames of a stretch may be copies of each other
_CENTRES, _MOST_CLIMBS, _TURNS = 9, 3, 3


def discriminants(
    points: np.ndarray, labels: np.ndarray, weights: np.ndarray, emphasis: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Fisher's axes between the states, and the states' means along them.

    The spreads of all states count alike, or each by its `emphasis`.
    """
    members = np.eye(labels.max() + 1, dtype=points.dtype)[labels]
    members *= weights[:, None].astype(points.dtype)
    members /= members.sum(axis=0)
    means = members.T @ points
    emphasis = np.ones(len(means)) if emphasis is None else emphasis
    shares = members @ (emphasis / emphasis.sum()).astype(points.dtype)
    residuals = (points - means[labels]) * np.sqrt(shares)[:, None]
    contrasts = (means[1:] - means[0]).astype(float)
    variances, whitening = np.linalg.eigh((residuals.T @ residuals).astype(float))
    # Some coordinates do not vary within a state, or are copies of others.
    separation = np.sum(contrasts**2) / max(contrasts.size, 1)
    whitening /= np.sqrt(np.abs(variances) + 1e-6 * variances[-1] + 1e-5 * separation + 1e-12)
    axes = whitening @ np.linalg.svd(contrasts @ whitening, full_matrices=False)[2].T
    return axes.astype(points.dtype), means @ axes


def narrowness(variances: np.ndarray) -> np.ndarray:
    return 1 / (variances + variances.max() / 300 + 1e-30)


def tight_discriminants(points: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same, but for two states of unequal width that of Anderson and Bahadur (1962).

    What a wide state does by chance must not blur a narrow one, which therefore counts for more.
    Among more states, that would blur the borders between the wide ones.
    """
    weights = np.ones(len(points))
    axes, means = discriminants(points, labels, weights)
    if len(means) > 2:
        return axes, means
    squares = np.sum((points @ axes - means[labels]) ** 2, axis=1)
    variances = np.bincount(labels, squares) / np.bincount(labels)
    return discriminants(points, labels, weights, narrowness(variances))


def _is_sampled(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> bool:
    """Whether pairs on one side last for several of that side's own relaxation times."""
    count = effective_count(weights)
    return count >= FEWEST_PAIRS and count * np.mean((x - y) ** 2) >= 2 * FEWEST_PAIRS * np.var(x)


def _two_plateaus(values: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """Otsu's split: the share of variance that it leaves, and the values with plateaus at 0, 1."""
    shares, order = weights / weights.sum(), np.argsort(values)
    values = values - shares @ values
    below = np.clip(np.cumsum(shares[order])[:-1], 1e-12, 1 - 1e-12)
    sums = np.cumsum((shares * values)[order])[:-1]
    explained = sums**2 / (below * (1 - below))
    best = np.argmax(explained)
    low, high = sums[best] / below[best], -sums[best] / (1 - below[best])
    return 1 - explained[best] / (shares @ values**2), (values - low) / (high - low)


class _SidedPairs(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    sides: np.ndarray
    """0 or 1: where each pair begins."""
    x_weights: np.ndarray
    weights: np.ndarray


def _sided_pairs(
    points: np.ndarray, weights: np.ndarray, first: np.ndarray, sides: np.ndarray
) -> _SidedPairs | None:
    """A few pairs of each side, weighted to stand for all. None if a side has too few."""
    by_side = [np.flatnonzero(~sides), np.flatnonzero(sides)]
    for rows in by_side:
        if len(rows) < FEWEST_PAIRS or effective_count(weights[first[rows]]) < FEWEST_PAIRS:
            return None
    kept = [thinned(rows, _MOST_PAIRS) for rows in by_side]
    stands_for = np.array([len(rows) for rows in by_side]) / [len(rows) for rows in kept]
    rows = np.sort(np.concatenate(kept))
    first, sides = first[rows], sides[rows].astype(int)
    x_weights = weights[first] * stands_for[sides]
    pair_weights = np.sqrt(weights[first] * weights[first + 1]) * stands_for[sides]
    return _SidedPairs(points[first], points[first + 1], sides, x_weights, pair_weights)


def _reaction_coordinate(pairs: _SidedPairs) -> tuple[np.ndarray, np.ndarray] | None:
    """Of x and of y, with the sides' means at -1/2 and 1/2. None if it shows no two sampled sides.

    The border at 0 is drawn anew, or labels that were smoothed in time would pass for memory.
    """
    axis, (start, end) = discriminants(pairs.x, pairs.sides, pairs.x_weights)
    if abs(end - start) < LEAST_SEPARATION:
        return None
    border, width = (start + end) / 2, end - start
    now = ((pairs.x @ axis - border) / width)[:, 0]
    later = ((pairs.y @ axis - border) / width)[:, 0]
    for stays in ((now > 0) & (later > 0), (now <= 0) & (later <= 0)):
        if not _is_sampled(now[stays], later[stays], pairs.weights[stays]):
            return None
    return now, later


def _with_steps(points: np.ndarray, coordinate: np.ndarray) -> np.ndarray:
    """A basis that holds both smooth functions and steps. Its last column is the side."""
    steps = coordinate[:, None] > _STEP_PLACES
    return np.column_stack([points[:, :_MOST_MODES], coordinate, steps])


def _propagated_side(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, float, float]:
    """The chance of being on side 1 after half of the sides' mixing time, less its mean.

    With it come the eigenvalue of that mixing, and the highest of any other motion.
    """
    eigenvalues, axes, mean = slowest_first(x, y, weights)
    eigenvalues = np.clip(eigenvalues, 0, 1 - 1e-9)
    modes = (x - mean) @ axes
    overlaps = (weights * (x[:, -1] - mean[-1])) @ modes
    mixing = np.argmax(overlaps**2)
    wait = max(-0.5 / np.log(max(eigenvalues[mixing], SLOW_EIGENVALUE)), 1)
    chances = modes @ (overlaps * eigenvalues**wait)
    return chances, eigenvalues[mixing], np.delete(eigenvalues, mixing).max(initial=0)


def _crossings(chances: np.ndarray) -> int:
    """From one plateau all the way to the other."""
    on_plateau = chances[np.abs(chances - 0.5) > 0.4]
    return int(np.count_nonzero(np.diff(on_plateau > 0.5)))


def barrier(
    points: np.ndarray, weights: np.ndarray, first: np.ndarray, sides: np.ndarray, width: int
) -> float:
    """The log of how much sharper the step, or wider the gap, is than diffusion's, less luck.

    The pairs are the rows `first` and the next ones, which are windows of `width` frames.
    `sides` says roughly on which side each pair begins.
    """
    pairs = _sided_pairs(points, weights, first, sides) if points.shape[1] else None
    coordinate = _reaction_coordinate(pairs) if pairs else None
    if pairs is None or coordinate is None:
        return NO_BARRIER
    now, later = coordinate
    x, y = _with_steps(pairs.x, now), _with_steps(pairs.y, later)
    chances, mixing, runner_up = _propagated_side(x, y, pairs.weights)
    if mixing < SLOW_EIGENVALUE:
        return NO_BARRIER

    unexplained, chances = _two_plateaus(chances, pairs.x_weights)
    crossings = _crossings(chances)
    parts_the_sides = np.median(chances[now <= 0]) < 0.5 < np.median(chances[now > 0])
    if not parts_the_sides or (width > 1 and crossings < FEWEST_CROSSINGS):
        return NO_BARRIER

    # Brief visits hide how they came about, so their step must be sharper.
    sharpness = np.log(LEFT_BY_DIFFUSION / max(unexplained, 1e-4)) - (1 - mixing)
    runner_up += 1 / np.sqrt(effective_count(pairs.weights))  # its standard error
    timescale_ratio = np.log(runner_up) / np.log(mixing)
    gap = np.log(max(timescale_ratio / DIFFUSIVE_GAP, 1e-9))
    return float(max(sharpness, gap) - CROSSING_LUCK / max(crossings, 1) ** 0.5)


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
    peaks, valleys = density * np.exp(-DIP_ERRORS * error / density), density + DIP_ERRORS * error
    unseen = DIP_ERRORS * error * (error / density)
    ratios = peaks[..., None, :] / (valleys[..., None] + unseen[..., None, :])
    sides = [ratios * side for side in (_GRID[:, None] > _GRID, _GRID[:, None] < _GRID)]
    depths = np.minimum(*(side.max(axis=-1) for side in sides))
    lines = np.arange(density.shape[1])
    width = depths.max(axis=-1).argmax(axis=0)
    valley = depths[width, lines].argmax(axis=-1)
    low, high = (side[width, lines, valley].argmax(axis=-1)[:, None] for side in sides)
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
    sums, squares = (_histograms(places, terms, lines, len(lines)) for terms in (each, each**2))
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
    depths = (np.minimum(left, right) + 1e-200) / (crest + 1e-200)
    return float(np.log(depths[around].max()))


def _depth(points: np.ndarray, weights: np.ndarray, line: np.ndarray) -> float:
    """Of the dip along one line, as a barrier's height. Stretches of frames count as one."""
    places = _binned(points @ line)[0]
    stretches = np.arange(len(points)) * _STRETCHES // len(points)
    smooth = _histograms(places, weights, stretches, _STRETCHES) @ _KERNELS
    density, variance = smooth.sum(axis=1, keepdims=True), (smooth**2).sum(axis=1, keepdims=True)
    (depth,), (valley,) = _deepest(density, variance)
    if depth > DIP_RIPPLE:
        depth = min(depth, _ridge_dip(points, weights, places, valley))
    return max(float(depth) - DIP_RIPPLE, NO_BARRIER)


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
    some, shares = points[rows], weights[rows] / weights[rows].max()
    best = NO_BARRIER, np.zeros(len(points), bool)
    if len(some) < 4 * FEWEST_PAIRS:
        return best
    centres = k_means(thinned(some, 2000), _CENTRES)
    one, other = np.triu_indices(len(centres), 1)
    lines = np.vstack([np.eye(some.shape[1], dtype=some.dtype), centres[one] - centres[other]])
    depths, cuts = _scan(some @ lines.T, shares)
    for start in np.argsort(-depths)[:_MOST_CLIMBS]:
        line, cut = lines[start], cuts[start]
        for _ in range(_TURNS):
            values = some @ line
            if min(np.count_nonzero(values > cut), np.count_nonzero(values <= cut)) < FEWEST_PAIRS:
                break
            if (depth := _depth(some, shares, line)) > best[0]:
                best = depth, points @ line > cut
            line = _axis_between(some, shares, values > cut)
            cut = _scan((some @ line)[:, None], shares)[1][0]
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
