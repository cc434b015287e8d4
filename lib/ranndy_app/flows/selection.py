"""From the cores that the modes suggest to whole coherent sets, as held-out particles judge."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.stats import binomtest

from ranndy.checks import fraction, positive_number
from ranndy_app.flows.modes import MODE_COUNTS, Modes, candidates
from ranndy_app.flows.neighbours import Shapes, seen

CORE = 0.5
"""A particle with a higher membership is in the core of its set."""
FEWEST_FREE = 4 * MODE_COUNTS[-1]
_FEWEST_SETTLED = 20  # particles, for a round to be worth another
_MOST_CALM = 0.5  # of the particles around a set
_MOST_LINGERING = 1 / 3  # of the particles around a rim, at the end of the window
_LEAST_SPINNING = 0.9  # of the particles at the centre of a vortex
_SEED = 0.75  # the membership from which a set is grown
_REACH = 0.25  # the membership down to which a candidate is solved on its own
_MOST_SHARED = 0.1
_MOST_OF_ALL = 0.5  # a larger share of the particles is the background
_MOST_AT_EDGE, _MOST_OF_CORE_AT_EDGE = 0.03, 0.2
# A still disc's second mode blurs 2.5 times faster than its first. Partial tracks narrow the gap.
_LEAST_GAPS = (1.5, 2)
_VOTERS = 4
_FIRST = np.array([1.0, 0.0])  # of two modes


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
        test = binomtest(self.kept, max(self.started, 1))
        return tuple(test.proportion_ci(method="wilson"))


def stays_beside(members: np.ndarray, neighbours: np.ndarray, fewest: int = 2) -> np.ndarray:
    """Which particles have `members` among their `neighbours` at every time. One may be a stray.

    Only those within a set's rim do. No mean is taken, so nothing blurs the rim.
    """
    beside = members[neighbours[:, 0]].any(axis=-1)
    beside[beside] = members[neighbours[beside]].sum(axis=-1).min(axis=1) >= fewest
    return beside


class WholeSet(NamedTuple):
    inside: np.ndarray
    """Of the fitted particles."""
    within: np.ndarray
    """The outline before the last. Any particle that stays beside it belongs to the set."""
    has_rim: bool
    """It stopped growing by itself, and not for diffusion alone."""
    retention: Retention
    membership: np.ndarray
    """Its own first mode."""


@dataclass(frozen=True)
class Selector:
    shapes: Shapes
    neighbours: np.ndarray
    """(fitted, times, neighbours)"""
    held_out: np.ndarray
    """(held out, 2, neighbours): the nearest fitted ones when each is first seen and when last."""
    near_edge: np.ndarray
    calm: np.ndarray
    spinning: np.ndarray
    criteria: Criteria
    solve: Callable[[np.ndarray, int], Modes]
    """Gives so many modes that are zero outside a region."""

    def _is_compact(self, inside: np.ndarray) -> bool:
        is_small = inside.mean() <= _MOST_OF_ALL
        return is_small and self.shapes.spread(inside) <= self.criteria.max_spread

    def _retention(self, inside: np.ndarray) -> Retention:
        """A tie among the voters neither starts a particle nor takes it out."""
        at_first, at_last = inside[self.held_out[..., :_VOTERS]].mean(axis=-1).T
        started = at_first > 0.5
        return Retention(int(started.sum()), int(np.sum(at_last[started] >= 0.5)))

    def _collar(self, inside: np.ndarray, time: int) -> np.ndarray:
        return ~inside & inside[self.neighbours[:, time]].any(axis=-1)

    def _is_vortex(self, seed: np.ndarray) -> bool:
        return self.spinning[seed].mean() > _LEAST_SPINNING and self.shapes.revolves(seed)

    def _seed(self, mode: np.ndarray) -> np.ndarray:
        """Near its peak at any time, since short tracks each see only a part of the window."""
        by_time = mode * seen(self.shapes.positions)
        return (by_time > _SEED * by_time.max(axis=1, keepdims=True)).any(axis=0)

    def _outlines(self, seed: np.ndarray, taken: np.ndarray) -> tuple[list[np.ndarray], bool]:
        """Each holds what stays beside the one before. Also, whether they end at a rim."""
        outlines = [seed, stays_beside(seed, self.neighbours)]
        while 0 < outlines[-1].mean() <= _MOST_OF_ALL and taken[outlines[-1]].mean() < _MOST_SHARED:
            last, grown = outlines[-1], stays_beside(outlines[-1], self.neighbours)
            before, after = self._collar(last, 0), self._collar(last, -1)
            is_swept = bool(after[before].sum() < _MOST_LINGERING * before.sum())
            if grown.sum() <= last.sum() and not is_swept:  # perhaps only a thinly seeded shell
                grown = stays_beside(last, self.neighbours, fewest=1)
            outlines.append(grown)
            if grown.sum() <= last.sum():
                return outlines, is_swept or self._is_vortex(seed)
        return outlines, False

    def _largest(self, outlines: list[np.ndarray], has_rim: bool) -> WholeSet | None:
        """That meets the criteria. Short of a rim, only a vortex is more than a patch of fluid."""
        is_vortex = self._is_vortex(outlines[0])
        for within, inside in reversed(list(pairwise(outlines))):
            at_rim = has_rim and inside is outlines[-1]
            is_at_edge = self.near_edge[inside].sum() > _MOST_AT_EDGE * inside.sum()
            if not at_rim and (is_at_edge or not is_vortex):
                continue
            retention = self._retention(inside)
            keeps = retention.value > 0.5 and retention.interval[1] >= self.criteria.min_kept
            collar = self._collar(inside, 0)
            stands_out = self.calm[collar].sum() < _MOST_CALM * collar.sum()
            if keeps and stands_out and self._is_compact(inside):
                mode = np.abs(self.solve(inside, 2).function(_FIRST))
                return WholeSet(inside, within, at_rim, retention, mode)
        return None

    def _core_mode(self, candidate: np.ndarray) -> np.ndarray | None:
        """Its first mode when solved on its own, if its core is compact, whole and off the edge."""
        if not self._is_compact(candidate > CORE):
            return None
        alone = self.solve(candidate > _REACH, 2)
        least_gap = np.interp(seen(self.shapes.positions).mean(), (0, 1), _LEAST_GAPS)
        mode, is_one = alone.function(_FIRST), alone.rates[1] >= least_gap * alone.rates[0]
        is_clear = self.near_edge[mode > CORE].mean() < _MOST_OF_CORE_AT_EDGE
        return mode if is_one and is_clear and self._is_compact(mode > CORE) else None

    def select(self, free: np.ndarray) -> list[WholeSet]:
        """Sets among the `free` particles. Each round solves for what the earlier ones left."""
        sets, taken, n_before = [], np.zeros_like(free), np.inf
        while FEWEST_FREE <= free.sum() <= n_before - _FEWEST_SETTLED:
            n_before = free.sum()
            for candidate in candidates(self.solve(free, MODE_COUNTS[-1])):
                is_new = free[candidate > CORE].mean() >= 1 - _MOST_SHARED
                if not is_new or (mode := self._core_mode(candidate)) is None:
                    continue
                outlines, has_rim = self._outlines(self._seed(mode), taken)
                if whole := self._largest(outlines, has_rim):
                    sets.append(whole)
                    taken |= whole.inside
                # Fluid that only drifts along would take up the slowest modes again.
                free = free & ~taken & ~(outlines[-1] & ~self.spinning)
        return sets
