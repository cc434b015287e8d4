"""States from coarse to fine, and the level that is reported."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ranndy.errors import InputError
from ranndy.method.reweighting import effective_count
from ranndy_app.kinetics.barriers import DIFFUSIVE_GAP, NO_BARRIER
from ranndy_app.kinetics.k_means import renumbered
from ranndy_app.kinetics.sample import Sample
from ranndy_app.kinetics.state_finder import barrier_between, flux_between, with_more_states

# Below the first, a barrier is shallow. Within the second of it, other data or seeds may differ.
_FIRM_BARRIER, _UNSTEADY = 0.65, 0.05
_HIGH_BARRIER = 1
_FASTER = 1.5  # than all that is reported, for a process to be detail
_RARE = 0.005  # of the frames: a state with fewer counts as shallow, however high its barrier
_WELL_SAMPLED = (
    50  # effective frames. A bias is there to find rare states, and may give them so many.
)


class Levels(NamedTuple):
    sample: Sample
    finest: np.ndarray
    """Each frame's state, of the most that barriers support."""
    groups: dict[int, np.ndarray]
    """For each number of states, the one that each of the finest belongs to."""
    chosen: int
    supported: list[int]
    unsteady: bool
    """Whether slightly higher or lower barriers would make another level the `chosen` one."""
    all_high: bool
    """Whether every barrier of that level is far beyond doubt."""
    own_levels: bool = False
    """Whether each run has its own gain and offset, which the sample is then free of."""

    def labels(self, count: int) -> np.ndarray:
        """Of the sample's frames, in any number of states."""
        if count in self.groups:
            return self.groups[count][self.finest]
        if (labels := with_more_states(self.sample, self.finest, count)).max() + 1 < count:
            raise InputError(
                f"The modes take too few distinct values for {count} states. Ask for fewer."
            )
        return labels

    def made_of(self, labels: np.ndarray) -> dict[int, list[list[int]]]:
        """Per supported level and state, those among all frames' `labels` that it overlaps."""
        found, labels = {}, labels[self.sample.frames]
        for count in self.supported:
            shared = np.zeros((count, labels.max() + 1))
            np.add.at(shared, (self.labels(count), labels), self.sample.weights)
            own = shared == shared.max(axis=int(count > shared.shape[1]), keepdims=True)
            found[count] = sorted(np.flatnonzero(row).tolist() for row in own if row.any())
        return found


def _is_rare(sample: Sample, members: np.ndarray, share: float) -> bool:
    sampled = sample.reweighted and effective_count(sample.weights[members]) >= _WELL_SAMPLED
    return share < _RARE and not sampled


def levels_of(sample: Sample, labels: np.ndarray, widths: Sequence[int]) -> Levels:
    """Join states across the fastest process first.

    Fast processes over shallow barriers are detail within the states, if a firm barrier follows.
    """
    count, flux = int(labels.max()) + 1, flux_between(sample, labels) + 1e-30
    decays = np.sort(np.linalg.eigvals(flux / flux.sum(axis=1, keepdims=True)).real)[-2::-1]
    groups, barriers = {count: np.arange(count)}, dict[int, float]()
    for size in range(count, 1, -1):
        members = np.eye(size)[groups[size]]
        moves = members.T @ flux @ members
        leaving = moves / moves.sum(axis=1, keepdims=True) * (1 - np.eye(size))
        kept, other = divmod(int(np.argmax(leaving + leaving.T)), size)
        sides = groups[size] == kept, groups[size] == other
        # Two groups may be too wide to be sharp, where the two states on their border are.
        nearest = np.eye(count, dtype=bool)[[*divmod(np.argmax(flux * np.outer(*sides)), count)]]
        for one, another in (nearest, sides)[: 1 + (np.sum(sides) > 2)]:
            if barriers.setdefault(size, NO_BARRIER) < _HIGH_BARRIER:
                found = barrier_between(sample, one[labels], another[labels], widths, _HIGH_BARRIER)
                barriers[size] = max(barriers[size], found)
        if any(_is_rare(sample, side[labels], flux[side].sum() / flux.sum()) for side in sides):
            barriers[size] = min(barriers[size], _FIRM_BARRIER - 2 * _UNSTEADY)
        groups[size - 1] = renumbered(np.where(sides[1], kept, groups[size]))

    def level(firm: float) -> int:
        size = max((size for size, own in barriers.items() if own >= firm), default=count)
        while size < count and decays[size - 1] > abs(decays[size - 2]) ** _FASTER:
            size += 1
        return size

    chosen = level(_FIRM_BARRIER)
    shallowest = min((barriers[size] for size in range(2, chosen + 1)), default=_HIGH_BARRIER)
    unsteady = shallowest < _FIRM_BARRIER - 2 * _UNSTEADY or level(
        _FIRM_BARRIER + _UNSTEADY
    ) != level(_FIRM_BARRIER - _UNSTEADY)
    behind_gaps = np.flatnonzero(decays[:-1] ** DIFFUSIVE_GAP > decays[1:] + 1e-12) + 2
    supported = sorted({*behind_gaps.tolist(), chosen, count})
    return Levels(sample, labels, groups, chosen, supported, unsteady, shallowest >= _HIGH_BARRIER)
