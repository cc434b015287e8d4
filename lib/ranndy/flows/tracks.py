"""Particles' positions on one clock."""

from dataclasses import dataclass, field

import numpy as np

from ranndy.flows.space import Space


@dataclass(frozen=True)
class Tracks:
    positions: np.ndarray
    """(particles, times, axes). Every axis is NaN where a particle was not seen."""
    times: np.ndarray
    space: Space
    time_units: str | None = None
    """As CF writes them, such as "days" or "days since 2020-01-01 00:00:00"."""
    calendar: str = "standard"
    ids: np.ndarray | None = None
    notes: list[str] = field(default_factory=list)
    """What a user should know of how the input was read."""
