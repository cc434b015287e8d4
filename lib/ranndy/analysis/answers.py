"""What a result answers. Each answer has the intervals of the one kinetic model, and a plot."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ranndy.kinetics.resampling import Estimate
from ranndy.kinetics.transition_network import Pathway


class _Answer:
    def plot(self, ax: Any = None) -> Any:
        """Draw into `ax` or a new figure, and return the axes."""
        from ranndy.plots import answers

        return getattr(answers, type(self).__name__.lower())(self, ax)


@dataclass(frozen=True)
class Average(_Answer):
    name: str
    equilibrium: Estimate
    by_state: Estimate


@dataclass(frozen=True)
class Decay(_Answer):
    """A correlation function, or the relaxation of a mean. Times are in frames."""

    name: str
    lags: np.ndarray
    value: np.ndarray
    interval: np.ndarray
    limit: Estimate
    """Where it ends."""
    timescales: Estimate
    """Of the processes between the states, from the slowest."""
    amplitudes: Estimate
    """What each of those adds at the start. Motion within the states adds the rest."""
    frame_time: float
    time_unit: str


@dataclass(frozen=True)
class Profile(_Answer):
    """The free energy in kT above the lowest bin, and NaN in an empty one."""

    names: list[str]
    edges: list[np.ndarray]
    value: np.ndarray
    interval: np.ndarray


@dataclass(frozen=True)
class Pathways(_Answer):
    """It is also the list of its `routes`. States count from 0, and times are in frames."""

    sources: list[int]
    targets: list[int]
    committors: Estimate
    """From each state, the chance of reaching a target before a source."""
    flux: Estimate
    """Passages from the sources to the targets per frame, in equilibrium."""
    rate: Estimate
    """The same per frame since a source was the last to be visited."""
    routes: list[Pathway]

    def __iter__(self) -> Iterator[Pathway]:
        return iter(self.routes)

    def __len__(self) -> int:
        return len(self.routes)

    def __getitem__(self, place: int) -> Pathway:
        return self.routes[place]
