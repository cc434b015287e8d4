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
_SAMPLED_TIMES, _COMPARED_TIMES = 9, 17
_FEWEST_CROSSINGS = 5
_FEWEST_MEMBERS = 10
_HELD = 0.8  # a radius holds this share of a region, so that a few strays do not count
_FULL_TURN, _MISSED_TURNS = 0.75 * np.pi, 0.1  # shear alone seldom turns a line so far
_PARTNER = 4  # the third nearest neighbour: the nearest may be close enough to show only noise


def seen(positions: np.ndarray) -> np.ndarray:
    return ~np.isnan(positions[..., 0])


def sampled_times(n_times: int, count: int = _SAMPLED_TIMES) -> np.ndarray:
    """A few, the first and the last among them."""
    return np.unique(np.linspace(0, n_times - 1, count).round().astype(int))


def _by_time(
    space: Space, positions: np.ndarray, others: np.ndarray, times: np.ndarray
) -> Iterator[tuple[tuple[np.ndarray, ...], np.ndarray, np.ndarray, KDTree]]:
    """Where `times` has each time, the points of those `others`, who is there, and their tree."""
    for time in np.unique(times):
        asking, present = np.nonzero(times == time), np.flatnonzero(seen(positions[:, time]))
        tree = KDTree(space.embed(positions[present, time]))
        yield asking, space.embed(others[asking[0], time]), present, tree


def nearest(
    space: Space, positions: np.ndarray, others: np.ndarray, n_times: int = _SAMPLED_TIMES
) -> np.ndarray:
    """(others, n_times, neighbours): the particles nearest to each, the nearest first.

    The times are spread over those at which each is seen, from its first to its last.
    """
    so_far = seen(others).cumsum(axis=1)
    ranks = np.rint(np.linspace(1, so_far[:, -1], n_times))
    times = np.column_stack([(so_far >= rank[:, None]).argmax(axis=1) for rank in ranks])
    particles = np.empty((*times.shape, _NEAR), dtype=np.int32)
    for asking, points, present, tree in _by_time(space, positions, others, times):
        particles[asking] = present[tree.query(points, _NEAR)[1]]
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
    both = zip(space.periods, inferred, strict=True)
    return replace(space, periods=tuple(given or period or None for given, period in both))


def _have_turned(lines: np.ndarray, time: int) -> np.ndarray:
    """Which of the (n, times, axes) lines ever point back from where they do at `time`."""
    lengths = np.linalg.norm(lines, axis=-1)
    # Few saved times may all miss the far side of a turn, so less is asked of them.
    n_others = np.maximum(seen(lines).sum(axis=1, keepdims=True) - 1, 1)
    angle = np.minimum(np.pi * _MISSED_TURNS ** (1 / n_others), _FULL_TURN)
    along = np.einsum("nta,na->nt", lines, lines[:, time])
    return (along < np.cos(angle) * lengths * lengths[:, [time]]).any(axis=1)


def deformation(space: Space, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per particle, from its line to a neighbour of each time: its stretch, and whether it spins.

    The stretch is the most by which such a line grows. It spins if most of them turn round.
    """
    positions = positions[:, sampled_times(positions.shape[1], _COMPARED_TIMES)].astype(float)
    stretch, votes = np.ones(len(positions)), np.zeros(len(positions))
    for time in sampled_times(positions.shape[1]):
        present = np.flatnonzero(seen(positions[:, time]))
        tracks, now = positions[present], space.embed(positions[present, time])
        partners = tracks[KDTree(now).query(now, [_PARTNER])[1][:, 0]]
        lines = space.offsets(partners, tracks)
        lengths = np.linalg.norm(lines, axis=-1)
        grown = np.nanmax(lengths, axis=1) / np.where(lengths[:, time], lengths[:, time], np.inf)
        stretch[present] = np.maximum(stretch[present], grown)
        votes[present] += np.where(_have_turned(lines, time), 1, -1)
    return stretch, votes > 0


@dataclass(frozen=True)
class Shapes:
    """Regions are masks over the particles."""

    space: Space
    positions: np.ndarray
    """(times, particles, axes)"""

    @cached_property
    def volumes(self) -> np.ndarray:
        """(times, particles): the area or volume that each stands for."""
        volumes, there = np.full(self.positions.shape[:2], np.nan), seen(self.positions)
        for time, present in enumerate(there):
            points = self.space.embed(self.positions[time, present])
            reach = KDTree(points).query(points, [_NEAR + 1])[0][:, 0]
            volumes[time, present] = self.space.ball(reach) / _NEAR
        return volumes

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

    def revolves(self, inside: np.ndarray) -> bool:
        """Whether most lines between far members turn round, which noise alone does not do."""
        start = self._start(inside)
        tracks = self.positions[:, inside & seen(self.positions[start])].swapaxes(0, 1)
        lines = self.space.offsets(np.roll(tracks, len(tracks) // 2, axis=0), tracks)
        return bool(_have_turned(lines, start).mean() > 0.5)
