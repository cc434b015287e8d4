"""How well a set keeps particles that had no part in finding it."""

from dataclasses import dataclass

import numpy as np

from ranndy_app.flows.neighbours import nearest, seen
from ranndy_app.flows.space import Space

LEVEL = 0.5
"""A particle with a higher membership is inside."""
_VOTERS = 4
_Z = 1.959964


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
