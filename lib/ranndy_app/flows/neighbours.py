"""What each particle's neighbours tell: the spacing, the edge, and axes that wrap around."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ranndy_app.flows.space import Space

_NEAR = 20
# A hole of 0.8 times the distance to the 20th neighbour occurs by chance once in 400,000.
_OFF_CENTRE, _HOLE_DISTANCE, _HOLE_RADIUS = 0.2, 1.3, 0.8
_SAMPLED_TIMES = 9
_FEWEST_CROSSINGS = 5


def seen(positions: np.ndarray) -> np.ndarray:
    return ~np.isnan(positions[..., 0])


def sampled_times(n_times: int) -> np.ndarray:
    """A few, the first and the last among them."""
    return np.unique(np.linspace(0, n_times - 1, _SAMPLED_TIMES).round().astype(int))


def _by_time(
    space: Space, positions: np.ndarray, others: np.ndarray, times: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, KDTree]]:
    """The `others` that ask about each time, their points, the particles there, and their tree."""
    for time in np.unique(times):
        asking, present = np.flatnonzero(times == time), np.flatnonzero(seen(positions[:, time]))
        tree = KDTree(space.embed(positions[present, time]))
        yield asking, space.embed(others[asking, time]), present, tree


def nearest(
    space: Space, positions: np.ndarray, others: np.ndarray, times: np.ndarray, count: int
) -> np.ndarray:
    """(others, count): the particles nearest to each of the `others`, at its own time."""
    particles = np.empty((len(others), count), dtype=int)
    for asking, points, present, tree in _by_time(space, positions, others, times):
        particles[asking] = present[tree.query(points, count)[1]]
    return particles


def on_edge(space: Space, positions: np.ndarray) -> np.ndarray:
    """The particles that have empty space to one side when they are first seen."""
    edge, first = np.zeros(len(positions), dtype=bool), seen(positions).argmax(axis=1)
    for asking, points, _, tree in _by_time(space, positions, positions, first):
        distances, near = tree.query(points, _NEAR + 1)
        reach, outward = distances[:, -1], points - tree.data[near].mean(axis=1)
        length = np.linalg.norm(outward, axis=1)
        aside = length > _OFF_CENTRE * reach
        probes = points + outward * (_HOLE_DISTANCE * reach / np.where(length, length, 1))[:, None]
        edge[asking] = (reach == 0) | (aside & (tree.query(probes)[0] > _HOLE_RADIUS * reach))
    return edge


def volumes(space: Space, points: np.ndarray) -> np.ndarray:
    """The area or volume that each of the (n, axes) points stands for. NaN where one is."""
    present, volume = seen(points), np.full(len(points), np.nan)
    embedded = space.embed(points[present])
    volume[present] = space.ball(KDTree(embedded).query(embedded, [_NEAR + 1])[0][:, 0]) / _NEAR
    return volume


def with_seams(space: Space, positions: np.ndarray) -> Space:
    """Mark the axes as periodic whose two ends part neighbours, as if nothing lay between.

    Neighbours of one time that are still close at another lie across a seam as often as across any
    other line. They never lie across a wall.
    """
    if space.sphere:
        return space
    low, high = np.nanmin(positions, axis=(0, 1)), np.nanmax(positions, axis=(0, 1))
    extent = np.where(high > low, high - low, 1)

    def crossings(one: np.ndarray, other: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """Per axis, how often close pairs lie across its seam, and how often across its middle."""
        apart = np.abs(one - other)
        close = np.linalg.norm(np.minimum(apart, extent - apart), axis=-1) < reach
        across = close[..., None] & ((one < low + extent / 2) != (other < low + extent / 2))
        return np.sum([across & (apart > extent / 2), across & (apart < extent / 2)], axis=(1, 2))

    sampled = positions[:, sampled_times(positions.shape[1])]
    neighbours, strangers = np.zeros((2, 2, len(extent)))
    for time in range(sampled.shape[1]):
        present = sampled[seen(sampled[:, time])]
        distances, near = KDTree(present[:, time]).query(present[:, time], [2, _NEAR + 1])
        later, reach = np.delete(present, time, axis=1), distances[:, 1:]
        neighbours += crossings(later, later[near[:, 0]], reach)
        strangers += crossings(later, np.roll(later, len(later) // 2, axis=0), reach)
    at_seam, at_middle = neighbours
    wraps = at_seam >= np.maximum(at_middle / 4, _FEWEST_CROSSINGS + 3 * strangers[0])
    inferred = np.where(wraps, extent, 0).tolist()
    periods = (
        given or period or None for given, period in zip(space.periods, inferred, strict=True)
    )
    return replace(space, periods=tuple(periods))
