"""What to read of a flow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ranndy.checks import positive_number, whole_number
from ranndy.errors import InputError
from ranndy_app.flows.advection import Region
from ranndy_app.flows.search import FEWEST_PARTICLES
from ranndy_app.flows.space import Space

_MOST_PARTICLES = 1_000_000


@dataclass(frozen=True)
class FlowRequest:
    """`ranndy.coherent_sets` explains each."""

    region: Sequence[float] | None = None
    window: Sequence[Any] | None = None
    variables: Sequence[str] | None = None
    periodic: Mapping[str, float] = field(default_factory=dict)
    sphere: bool = False
    velocity_unit: str | None = None
    n_particles: int = 20_000
    seed: int = 0

    def __post_init__(self) -> None:
        if whole_number("--particles", self.n_particles, FEWEST_PARTICLES) > _MOST_PARTICLES:
            raise InputError(
                f"--particles is {self.n_particles:,}, and the limit is {_MOST_PARTICLES:,}. A set "
                "needs about 100, and tracks beyond those that are learned from get a label too."
            )
        whole_number("seed", self.seed, 0)
        if self.window is not None and np.shape(np.array(self.window, dtype=object)) != (2,):
            raise InputError(f"The window is {self.window!r}. Give its start and its end.")
        if not isinstance(self.periodic, Mapping):
            raise InputError(
                f"periodic is {self.periodic!r}. Give periods by axis, as {{'x': 20}}."
            )

    def with_periods(self, space: Space) -> Space:
        if not self.periodic:
            return space
        if space.sphere or not set(self.periodic) <= set(space.names):
            choice = "Longitude needs none." if space.sphere else f"Use {', '.join(space.names)}."
            raise InputError(
                f"A period is given for {', '.join(map(str, self.periodic))}. {choice}"
            )
        periods = {
            name: positive_number(f"The period of {name}", period)
            for name, period in self.periodic.items()
        }
        return replace(space, periods=tuple(map(periods.get, space.names)))

    def box(self, space: Space) -> Region | None:
        """The region, whose east lies beyond 180 degrees if it spans the date line."""
        if self.region is None:
            return None
        try:
            west, east, south, north = map(float, self.region)
        except (TypeError, ValueError):
            west = east = south = north = np.nan
        east += (space.periods[0] or 0) * (east < west)
        if not (west < east and south < north and np.isfinite([west, east, south, north]).all()):
            raise InputError(
                f"The region is {self.region!r}. Give four numbers: west, east, south and north, "
                "or the least and the most of x and then of y."
            )
        return west, east, south, north
