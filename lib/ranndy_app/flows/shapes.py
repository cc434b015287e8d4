"""How the flow deforms a region and the fluid around it, measured at a few times."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ranndy_app.flows.neighbours import seen, volumes
from ranndy_app.flows.space import Space

_FEWEST_MEMBERS = 10
_HELD = 0.8  # a radius holds this share of a region, so that a few strays do not count
_BELTS, _SIDES = 5, 6  # so many belts of a region's size reach past the rim of a rigid vortex
_PARTNER = 4  # the third nearest neighbour: the nearest may be close enough to show only noise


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
            return max(float(np.median(factors[side & (belts == own)])) for own in set(belts[side]))

        return min(most_stirred(sides == side) for side in set(sides))
