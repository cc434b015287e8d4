"""How far apart states lie, and how much of that the passages between them cover.

Slow motion can leave two visits to one state far apart. But the steps out of the first and into
the second cancel, whatever states lie between, while those between two true states add up.
"""

from typing import NamedTuple

import numpy as np

from ranndy_app.kinetics.barriers import discriminants
from ranndy_app.kinetics.sample import Sample, means_of_rows
from ranndy_app.kinetics.thresholds import (
    CLEAR_DRIFT,
    FEW_ATTEMPTS,
    LEAST_SEPARATION,
    PASSAGE_SHARE,
)

_AVERAGED = 8  # frames, so that noise does not count as straying
_NEAR = 1 / 4  # of the shorter stay: it shows where a passage began and ended, however slow it is


class Distances(NamedTuple):
    """(states, states): Mahalanobis's, in how far means over a few frames stray within a state."""

    of_means: np.ndarray
    by_passages: np.ndarray
    at_once: np.ndarray
    """By the few frames around each passage alone."""

    def twins(self, crossings: np.ndarray, is_seldom: np.ndarray) -> list[tuple[int, int]]:
        """The pairs that are one state, the clearest first.

        Statistics vouch for states that are often entered, even if their means coincide.
        """
        is_near = (self.by_passages < LEAST_SEPARATION) & (crossings == 0)
        has_drifted = np.maximum(self.by_passages, self.at_once) < PASSAGE_SHARE * self.of_means
        is_clear = self.of_means - self.by_passages > CLEAR_DRIFT
        is_twin = np.where(
            is_seldom | is_seldom[:, None], has_drifted | is_near, has_drifted & is_clear
        )
        pairs = np.argwhere(np.triu(is_twin & (crossings <= FEW_ATTEMPTS), 1)).tolist()
        return sorted(((a, b) for a, b in pairs), key=lambda pair: self.by_passages[pair])


def _levels(sums: np.ndarray, labels: np.ndarray, starts: np.ndarray, share: float) -> np.ndarray:
    """Where the states lie by the steps between them, over a `share` of the stays around each.

    `sums` are those of the points before each frame, and of all.
    """
    edges = np.union1d(np.flatnonzero(np.diff(labels)) + 1, starts)
    passages = np.flatnonzero(~np.isin(edges, starts))
    at = edges[passages]
    before, after = at - edges[passages - 1], edges[passages + 1] - at
    reach = np.maximum(share * np.minimum(before, after), _AVERAGED).astype(int)
    before, after = np.minimum(before, reach), np.minimum(after, reach)
    steps = (sums[at + after] - sums[at]) / after[:, None]
    steps -= (sums[at] - sums[at - before]) / before[:, None]
    members, weights = np.eye(labels.max() + 1), np.sqrt(np.minimum(before, after))[:, None]
    moves = members[labels[at]] - members[labels[at - 1]]
    return np.linalg.lstsq(weights * moves, weights * steps)[0]


def distances_between(sample: Sample, columns: slice, labels: np.ndarray) -> Distances:
    opens = np.r_[True, (np.diff(labels) != 0) | (np.diff(sample.clock // _AVERAGED) != 0)]
    firsts, sizes = np.flatnonzero(opens), np.bincount(np.cumsum(opens))[1:]
    averages = means_of_rows(sample.points, np.arange(len(labels)), firsts)[:, columns]
    averages, states = averages.astype(float), labels[firsts]
    axes, means = discriminants(averages, states, sizes, np.bincount(labels))
    points, contrasts = sample.points[:, columns] @ axes.astype(np.float32), means[:, None] - means
    lengths = np.linalg.norm(contrasts, axis=-1, keepdims=True) + 1e-30
    directions, offsets = contrasts / lengths, averages @ axes - means[states]
    # A state may be wider than the usual one, on the way to another.
    along = (offsets[states == state] @ towards.T for state, towards in enumerate(directions))
    spreads = np.array([values.std(axis=0) for values in along])
    rulers = directions / np.maximum((spreads + spreads.T) / 2, 1)[..., None]
    sums = np.cumsum(np.insert(points, 0, 0, axis=0), axis=0, dtype=float)

    def covered(share: float) -> np.ndarray:
        levels = _levels(sums, labels, sample.starts, share)
        return np.vecdot(levels[:, None] - levels, rulers)

    return Distances(np.vecdot(contrasts, rulers), covered(_NEAR), covered(0))
