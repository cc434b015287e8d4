"""Whether two sets of frames are parted by a barrier that diffusion alone would not show.

The chance of being on one side a while later, as a function of where a frame is now, does not
depend on how the features are bent or scaled. Across a barrier it is a step. Under diffusion it
is smooth: at its most step-like, between two walls, it is a cosine, of whose variance two levels
leave 1 - 8 / pi² unexplained. Where noise blurs the step, a barrier still shows as a gap between
the time in which the sides mix and that of any other motion.
"""

import numpy as np

from ranndy.method.reweighting import effective_count
from ranndy_app.kinetics.projection import SLOW_EIGENVALUE
from ranndy_app.kinetics.sample import slowest_first, thinned

FEWEST_PAIRS = 8
"""Independent ones, on each side."""
NO_BARRIER = -1.0
_LEFT_BY_DIFFUSION = 1 - 8 / np.pi**2
DIFFUSIVE_GAP = 4
"""The widest between two timescales that diffusion alone shows."""
_MOST_PAIRS = 1500  # on each side
_MOST_MODES = 8  # of the slowest, which hold the smooth function that a step may be part of
_LEAST_APART = 3  # spreads between the sides' means. The halves of a Gaussian are 2.65 apart.
# Steps along the way from one side's mean to the other's, the border last.
_STEPS = np.array([-0.45, -0.3, -0.15, 0.15, 0.3, 0.45, 0], np.float32)
FEWEST_CROSSINGS = 5
"""Where frames are averaged or missing in between, smooth wandering can fake fewer."""


def discriminants(
    points: np.ndarray, labels: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fisher's axes between the states, which all count alike, and the states' means along them."""
    members = np.eye(labels.max() + 1, dtype=points.dtype)[labels] * weights[:, None].astype(
        points.dtype
    )
    members /= members.sum(axis=0)
    means = members.T @ points
    left = (points - means[labels]) * np.sqrt(members.mean(axis=1, keepdims=True))
    ways = (means[1:] - means[0]).astype(float)
    variances, root = np.linalg.eigh((left.T @ left).astype(float))
    # Some coordinates do not vary within a state, or are copies of others.
    root /= np.sqrt(
        np.abs(variances)
        + 1e-6 * variances[-1]
        + 1e-5 * np.sum(ways**2) / max(ways.size, 1)
        + 1e-12
    )
    axes = root @ np.linalg.svd(ways @ root, full_matrices=False)[2].T
    return axes.astype(points.dtype), means @ axes


def _is_sampled(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> bool:
    """Whether pairs on one side last for several of that side's own relaxation times."""
    count = effective_count(weights)
    return count >= FEWEST_PAIRS and count * np.mean((x - y) ** 2) >= 2 * FEWEST_PAIRS * np.var(x)


def _two_levels(values: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """Otsu's split: the share of variance that it leaves, and the values scaled to its levels."""
    shares = weights / weights.sum()
    values, order = values - shares @ values, np.argsort(values)
    below, sums = (np.cumsum(own[order])[:-1] for own in (shares, shares * values))
    below = np.clip(below, 1e-12, 1 - 1e-12)
    best = np.argmax(explained := sums**2 / (below * (1 - below)))
    low, high = sums[best] / below[best], -sums[best] / (1 - below[best])
    return 1 - explained[best] / (shares @ values**2), (values - low) / (high - low)


def barrier(
    points: np.ndarray, weights: np.ndarray, first: np.ndarray, sides: np.ndarray, width: int
) -> float:
    """The log of how much sharper the step, or wider the gap, is than diffusion's, less luck.

    The pairs are the rows `first` and the next ones, which are windows of `width` frames.
    `sides` says roughly on which side each pair begins.
    """
    if min(sides.sum(), (~sides).sum()) < FEWEST_PAIRS or not points.shape[1]:
        return NO_BARRIER
    both = [np.flatnonzero(sides == side) for side in (False, True)]
    if min(effective_count(weights[first[own]]) for own in both) < FEWEST_PAIRS:
        return NO_BARRIER
    kept = [thinned(own, _MOST_PAIRS) for own in both]
    rows = np.sort(np.concatenate(kept))
    stands_for = np.array([len(own) for own in both]) / [len(own) for own in kept]
    first, sides = first[rows], sides[rows].astype(int)
    x, own = points[first], weights[first] * stands_for[sides]
    paired = np.sqrt(weights[first] * weights[first + 1]) * stands_for[sides]

    # The border is drawn anew, or labels that were smoothed in time would pass for memory.
    axis, (start, end) = discriminants(x, sides, own)
    if abs(end - start) < _LEAST_APART:
        return NO_BARRIER
    y = points[first + 1]
    along, later = (((v @ axis - (start + end) / 2) / (end - start))[:, 0] for v in (x, y))
    stays = (along > 0) & (later > 0), (along <= 0) & (later <= 0)
    if not all(_is_sampled(along[rows], later[rows], paired[rows]) for rows in stays):
        return NO_BARRIER
    x, y = (
        np.column_stack([own[:, :_MOST_MODES], at, at[:, None] > _STEPS])
        for own, at in ((x, along), (y, later))
    )
    values, axes, mean = slowest_first(x, y, paired)
    modes = (x - mean) @ axes
    overlaps = (paired * (x[:, -1] - mean[-1])) @ modes
    values = np.clip(values, 0, 1 - 1e-9)
    if (memory := values[own_mode := np.argmax(overlaps**2)]) < SLOW_EIGENVALUE:
        return NO_BARRIER
    wait = max(-0.5 / np.log(memory), 1)  # half of the time in which the sides mix
    left, chances = _two_levels(modes @ (overlaps * values**wait), own)
    crossings = np.count_nonzero(np.diff(chances[np.abs(chances - 0.5) > 0.4] > 0.5))
    parts_them = np.median(chances[along <= 0]) < 0.5 < np.median(chances[along > 0])
    if not parts_them or (width > 1 and crossings < FEWEST_CROSSINGS):
        return NO_BARRIER
    # Brief visits hide how they came about, so their step must be sharper.
    sharpness = np.log(_LEFT_BY_DIFFUSION / max(left, 1e-4)) - (1 - memory)
    following = np.delete(values, own_mode).max(initial=0) + 1 / np.sqrt(effective_count(paired))
    gap = np.log(max(np.log(following) / np.log(memory) / DIFFUSIVE_GAP, 1e-9))
    return float(
        max(sharpness, gap) - 2 / (int(crossings) or 1) ** 0.5
    )  # a few are quick by chance
