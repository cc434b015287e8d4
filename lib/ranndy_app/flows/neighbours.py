"""What the particles' neighbours tell: spacing, edges, seams, and how regions are deformed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ranndy_app.flows.space import Space

_NEAR = 20
# A hole of 0.8 times the distance to the 20th neighbour occurs by chance once in 400,000.
_OFF_CENTRE, _HOLE_DISTANCE, _HOLE_RADIUS = 0.2, 1.3, 0.8
_SAMPLED_TIMES = 9
_FEWEST_CROSSINGS = 5
_FEWEST_MEMBERS = 10
_HELD = 0.8  # a radius holds this share of a region, so that a few strays do not count
_BELTS, _SIDES = 5, 6  # so many belts of a region's size reach past the rim of a rigid vortex
_PARTNER = 4  # the third nearest neighbour: the nearest may be close enough to show only noise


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


@dataclass(frozen=True)
class Shapes:
    """Regions are masks over the particles."""

    space: Space
    positions: np.ndarray
    """(times, particles, axes)"""

    @cached_property
    def volumes(self) -> np.ndarray:
        """(times, particles): the area or volume that each stands for."""
        return np.array([volumes(self.space, points) for points in self.positions])

    @cached_property
    def _embedded(self) -> np.ndarray:
        return self.space.embed(self.positions)

    @cached_property
    def _separations(self) -> np.ndarray:
        """Per particle, the most by which the distance to a neighbour of one time grows."""
        factors = np.ones(self.positions.shape[1])
        for now in self._embedded:
            present = np.flatnonzero(seen(now))
            distances, near = KDTree(now[present]).query(now[present], [_PARTNER])
            offsets = self._embedded[:, present] - self._embedded[:, present[near[:, 0]]]
            farthest = np.nanmax(np.linalg.norm(offsets, axis=-1), axis=0)
            grown = farthest / np.where(distances, distances, np.inf)[:, 0]
            factors[present] = np.maximum(factors[present], grown)
        return factors

    def _start(self, inside: np.ndarray) -> int:
        """The first time at which a good part of the region is seen."""
        counts = seen(self.positions[:, inside]).sum(axis=1)
        return int((2 * counts >= counts.max()).argmax())

    def volume(self, inside: np.ndarray) -> float:
        return float(np.nansum(self.volumes[self._start(inside), inside]))

    def spread(self, inside: np.ndarray) -> float:
        """The region's largest radius at any time, over that of a disc or ball of its size."""
        present = (points[seen(points)] for points in self.positions[:, inside])
        radii = [
            np.quantile(self.space.distances(points, self.space.centre(points)), _HELD)
            for points in present
            if len(points) >= _FEWEST_MEMBERS
        ]
        round_radius = self.space.radius(_HELD * self.volume(inside))
        return float(max(radii) / round_radius) if radii and round_radius else np.inf

    def is_hollow(self, inside: np.ndarray) -> bool:
        """Whether others lie at its centre, as with one of a vortex's shells."""
        now = self.positions[self._start(inside)]
        present = seen(now)
        distances = self.space.distances(now[present], self.space.centre(now[inside & present]))
        return bool(inside[present][distances.argsort()[:_FEWEST_MEMBERS]].mean() < 0.5)

    def stirring(self, inside: np.ndarray) -> float:
        """The factor by which neighbours part around the region, on its calmest side.

        Where calm fluid goes on beyond a region, nothing in the flow marks its outline.
        """
        now = self._embedded[self._start(inside)]
        members, others = inside & seen(now), np.flatnonzero(~inside & seen(now))
        if not len(others):
            return 1.0
        distances = KDTree(now[members]).query(now[others])[0]
        collar = others[distances.argsort()[: _BELTS * members.sum()]]
        belts, points = np.arange(len(collar)) // members.sum(), now[collar]
        apart = [np.linalg.norm(points - points[0], axis=1)]
        for _ in range(_SIDES - 1):  # each side's anchor is far from the others', in the first belt
            anchor = np.min(apart, axis=0)[belts == 0].argmax()
            apart.append(np.linalg.norm(points - points[anchor], axis=1))
        sides, factors = np.argmin(apart, axis=0), self._separations[collar]

        def most_stirred(side: np.ndarray) -> float:
            return max(
                float(np.median(factors[side & (belts == belt)])) for belt in set(belts[side])
            )

        return min(most_stirred(sides == side) for side in set(sides))
