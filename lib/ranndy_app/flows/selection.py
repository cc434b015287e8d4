"""Which of the regions that the modes suggest are coherent sets, as held-out particles judge."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ranndy.checks import fraction, positive_number
from ranndy_app.flows.modes import Modes, nested_rotations
from ranndy_app.flows.neighbours import Shapes, nearest, seen
from ranndy_app.flows.space import Space

_SAME = 0.9  # two memberships with a larger cosine mark the same region
_RIM = 0.25  # the membership at which a region ends
_TRACE = 0.05  # of a set's own mode, at which another set may begin
_MOST_SHARED = 0.1
_MOST_OF_ALL = 0.5  # a larger share of the particles is the background
_RIVAL_RATE, _CREEP = 1.75, 0.25
_MOST_AT_EDGE = 0.03
_LEAST_GAP = 2  # a still disc's second mode blurs 2.5 times faster than its first
LEVEL = 0.5
"""A particle with a higher membership is inside."""
_VOTERS = 4
_Z = 1.959964


@dataclass(frozen=True)
class Criteria:
    """What makes a region a coherent set. `ranndy.coherent_sets` explains each."""

    min_kept: float = 0.85
    max_spread: float = 1.4
    min_stirring: float = 2.0

    def __post_init__(self) -> None:
        fraction("min_kept", self.min_kept)
        positive_number("max_spread", self.max_spread)
        positive_number("min_stirring", self.min_stirring)


@dataclass(frozen=True)
class Retention:
    started: int
    kept: int

    @property
    def value(self) -> float:
        return self.kept / max(self.started, 1)

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's, at 95%."""
        if not self.started:
            return 0.0, 1.0
        total = self.started + _Z**2
        middle = (self.kept + _Z**2 / 2) / total
        half = _Z * (self.kept * (1 - self.value) + _Z**2 / 4) ** 0.5 / total
        return max(middle - half, 0.0), min(middle + half, 1.0)


@dataclass(frozen=True)
class HeldOut:
    """Per held-out particle, its nearest fitted ones when it is first seen and when last."""

    first: np.ndarray
    last: np.ndarray

    @classmethod
    def among(cls, space: Space, fitted: np.ndarray, held_out: np.ndarray) -> "HeldOut":
        there = seen(held_out)
        ends = there.argmax(axis=1), there.shape[1] - 1 - there[:, ::-1].argmax(axis=1)
        return cls(*(nearest(space, fitted, held_out, times, _VOTERS) for times in ends))

    def retention(self, membership: np.ndarray) -> Retention:
        """Of those that start where the fitted members are, how many end where they are."""
        started, ended = (membership[near].mean(axis=1) > LEVEL for near in (self.first, self.last))
        return Retention(int(started.sum()), int((started & ended).sum()))


class Region(NamedTuple):
    membership: np.ndarray
    """Of the fitted particles."""
    rate: float
    """How fast it blurs into its surroundings."""
    retention: Retention
    spread: float

    @property
    def inside(self) -> np.ndarray:
        return self.membership > LEVEL

    @property
    def evidence(self) -> float:
        """By how much more than half of its particles it surely keeps, weighted like a z-score."""
        return (self.retention.interval[0] - 0.5) * self.retention.started**0.5


class Selection(NamedTuple):
    sets: list[Region]
    unconfirmed: list[Region]
    """They would be sets, but too few held-out particles start in them."""
    unstirred: list[Region]
    """They stay together, but so does the fluid around them."""


@dataclass(frozen=True)
class Selector:
    shapes: Shapes
    held_out: HeldOut
    near_edge: np.ndarray
    criteria: Criteria

    def _region(self, modes: Modes, coefficients: np.ndarray) -> Region | None:
        """That of a sum of modes, if it keeps its particles and stays compact."""
        membership = modes.function(coefficients)
        inside, retention = membership > LEVEL, self.held_out.retention(membership)
        leaks = retention.value <= 0.5 or retention.interval[1] < self.criteria.min_kept
        if leaks or inside.mean() > _MOST_OF_ALL:
            return None
        rate, spread = float(modes.rates @ coefficients**2), self.shapes.spread(inside)
        if spread > self.criteria.max_spread or self.shapes.is_hollow(inside):
            return None
        return Region(membership, rate, retention, spread)

    def _candidates(self, modes: Modes) -> list[Region]:
        """The slowest to blur first."""
        rotations = nested_rotations(modes.vectors).T
        regions = {
            i: region for i, row in enumerate(rotations) if (region := self._region(modes, row))
        }
        # A region recurs with many numbers of modes. Its most typical form stands for it, and
        # its last, from which all others have been split off.
        cosines, typical = rotations @ rotations.T, set()
        for index in regions:
            forms = [other for other in regions if cosines[index, other] > _SAME]
            typical |= {forms[cosines[np.ix_(forms, forms)].sum(axis=1).argmax()], forms[-1]}
        return sorted((regions[index] for index in typical), key=lambda region: region.rate)

    def select(self, modes: Modes, solve: Callable[[np.ndarray, int], Modes]) -> Selection:
        """Regions that meet the criteria and do not overlap. `solve(free, n)` gives modes."""
        candidates, taken = self._candidates(modes), np.zeros(len(modes.vectors), dtype=bool)

        @cache
        def alone(index: int) -> tuple[float, Region | None]:
            """A candidate's spectral gap, and its own first mode, which no other region bends."""
            inner = solve(candidates[index].membership > _RIM, 2)
            region = self._region(inner, np.sign([inner.vectors[:, 0].sum(), 0]))
            return float(inner.rates[1] / inner.rates[0]) if region else 0.0, region

        selection = Selection([], [], [])
        for index, candidate in enumerate(candidates):
            if taken[candidate.inside].mean() > _MOST_SHARED:
                continue
            gap, region = alone(index)
            if region is None or gap < _LEAST_GAP:
                continue
            # As an outline shrinks, its gap widens fast until no annex is left, and then creeps.
            tighter = (
                alone(other)[0] * (candidate.rate / rival.rate) ** _CREEP
                for other, rival in enumerate(candidates)
                if candidate.rate < rival.rate <= _RIVAL_RATE * candidate.rate
                and candidate.inside[rival.inside].mean() > 0.5
            )
            if any(gap < other for other in tighter):
                continue
            taken |= region.membership > _TRACE
            if self.shapes.stirring(region.inside) < self.criteria.min_stirring:
                selection.unstirred.append(region)
            elif self.near_edge[region.inside].mean() <= _MOST_AT_EDGE:
                (selection.sets if region.evidence > 0 else selection.unconfirmed).append(region)
        return selection
