"""The hierarchy of states from coarse to fine, and which of its levels is reported."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ranndy.data.reweighting import effective_count
from ranndy.errors import InputError
from ranndy_app.kinetics.clusters import renumbered
from ranndy_app.kinetics.sample import Sample
from ranndy_app.kinetics.state_finder import barrier_between, flux_between, with_more_states
from ranndy_app.kinetics.thresholds import (
    BARRIER_MARGIN,
    DETAIL_SPEEDUP,
    DIFFUSIVE_GAP,
    ENOUGH_TRANSITIONS,
    FEWEST_CROSSINGS,
    FIRM_BARRIER,
    FLEETING_EIGENVALUE,
    HANDFUL,
    HIGH_BARRIER,
    MOST_DOUBTFUL,
    MOST_SHOWN,
    RARE_SHARE,
    WELL_SAMPLED,
)

_CLEARLY_SHALLOW = FIRM_BARRIER - 2 * BARRIER_MARGIN


class Hierarchy(NamedTuple):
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
        parts, labels = {}, labels[self.sample.frames]
        for count in self.supported:
            shared = np.zeros((count, labels.max() + 1))
            np.add.at(shared, (self.labels(count), labels), self.sample.weights)
            largest = shared == shared.max(axis=int(count > shared.shape[1]), keepdims=True)
            parts[count] = sorted(np.flatnonzero(row).tolist() for row in largest if row.any())
        return parts


def _is_rare(sample: Sample, members: np.ndarray, share: float) -> bool:
    sampled = sample.reweighted and effective_count(sample.weights[members]) >= WELL_SAMPLED
    return share < RARE_SHARE and not sampled


def _lumped(flux: np.ndarray, groups: np.ndarray) -> np.ndarray:
    members = np.eye(groups.max() + 1)[groups]
    return members.T @ flux @ members


def _eigenvalues(flux: np.ndarray) -> np.ndarray:
    """Without the constant's."""
    return np.sort(np.linalg.eigvals(flux / flux.sum(axis=1, keepdims=True)).real)[-2::-1]


def _exchange(moves: np.ndarray) -> np.ndarray:
    """How fast each two groups of states would mix on their own."""
    leaving = moves / moves.sum(axis=1, keepdims=True) * (1 - np.eye(len(moves)))
    return leaving + leaving.T


def _urgency(moves: np.ndarray) -> np.ndarray:
    """The same, but a rare group goes to its main neighbour as fast as it is left at all."""
    exchange, sizes = _exchange(moves), moves.sum(axis=1)
    rare = np.flatnonzero(sizes < RARE_SHARE * sizes.sum())
    main = rare, exchange[rare].argmax(axis=1)
    exchange[main] = np.maximum(exchange[main], 1 - moves[rare, rare] / sizes[rare])
    return exchange


def _crossings(moves: np.ndarray) -> np.ndarray:
    return moves.sum(axis=1) - moves.diagonal()


def _episodes(moves: np.ndarray) -> np.ndarray:
    """(groups, 1): those of a visit or two, which end far sooner than the slowest process."""
    leaving = _crossings(moves) / moves.sum(axis=1)
    is_brief = leaving > DIFFUSIVE_GAP * (1 - _eigenvalues(moves)[0]) + 1e-12
    return (is_brief & (_crossings(moves) < FEWEST_CROSSINGS))[:, None]


def _barrier_of_groups(
    sample: Sample, labels: np.ndarray, flux: np.ndarray, sides: np.ndarray, widths: Sequence[int]
) -> float:
    """The score between two groups, whose masks over the states are the rows of `sides`."""
    # Two groups may be too wide to be sharp, where the two states on their border are.
    one, other = divmod(np.argmax(flux * np.outer(*sides)), len(flux))
    score = barrier_between(sample, labels == one, labels == other, widths, HIGH_BARRIER)
    if score < HIGH_BARRIER and sides.sum() > 2:
        first, second = sides[:, labels]
        score = max(score, barrier_between(sample, first, second, widths, HIGH_BARRIER))
    return score


def _behind_gaps(eigenvalues: np.ndarray) -> np.ndarray:
    """The numbers of states whose processes are all far slower than the next."""
    return np.flatnonzero(eigenvalues[:-1] ** DIFFUSIVE_GAP > eigenvalues[1:] + 1e-12) + 2


def _main_states(eigenvalues: np.ndarray, sizes: Iterable[int]) -> int:
    """The number of states behind the widest gap in timescales."""
    rates = -np.log(np.clip(eigenvalues, 1e-9, 1 - 1e-12))
    return max(sizes, key=lambda size: rates[size - 1] / rates[size - 2])


class _Borders(NamedTuple):
    """By the number of states from which on each border is there."""

    scores: dict[int, float]
    seldom_crossed: set[int]
    of_rare_states: set[int]

    def firmness(self, size: int) -> float:
        """A rare state counts as shallow, so that it may be detail."""
        return min(self.scores[size], _CLEARLY_SHALLOW if size in self.of_rare_states else np.inf)


def _reported_count(borders: _Borders, eigenvalues: np.ndarray, firm: float) -> int:
    """Fast processes over shallow barriers are detail within the states, if a firm one follows.

    The main states stand for more than a person reads. They also stand for a level with two signs
    of chance: several borders that are modest or seldom crossed, a modest one, and episodes.
    """
    barriers, seldom = borders.scores, borders.seldom_crossed
    finest = len(eigenvalues) + 1
    # What is over within a few frames looks like a jump, so it needs a barrier beyond doubt.
    is_fleeting = eigenvalues < min(
        FLEETING_EIGENVALUE, eigenvalues.max(initial=0) ** DIFFUSIVE_GAP
    )
    needed = np.where(is_fleeting, HIGH_BARRIER, firm)
    count = max((n for n in barriers if borders.firmness(n) >= needed[n - 2]), default=finest)
    while count < finest and eigenvalues[count - 1] > abs(eigenvalues[count - 2]) ** DETAIL_SPEEDUP:
        count += 1
    if count > MOST_SHOWN:
        return _main_states(eigenvalues, [*HANDFUL, *{2} & set(_behind_gaps(eigenvalues))])
    modest = {size for size, score in barriers.items() if score < HIGH_BARRIER}
    doubtful = {size for size in modest | seldom if size <= count}
    is_open = max(seldom, default=1) > finest  # beyond it are the episodes
    signs = len(doubtful) > MOST_DOUBTFUL, is_open, bool(modest & doubtful)
    if sum(signs) < 2 or 2 in modest:
        return count
    return _main_states(eigenvalues, range(2, min(*modest, count, HANDFUL.stop)))


def hierarchy_of(sample: Sample, labels: np.ndarray, widths: Sequence[int]) -> Hierarchy:
    """Lump the finest states across the fastest process, again and again.

    Mere episodes go first, and always count as detail.
    """
    count, flux = int(labels.max()) + 1, flux_between(sample, labels) + 1e-30
    groups, borders = {count: np.arange(count)}, _Borders({}, set(), set())
    barriers = borders.scores
    for size in range(count, 1, -1):
        moves = _lumped(flux, groups[size])
        episodes = _episodes(moves) & (not barriers and not sample.reweighted)
        exchange = _exchange(moves) if sample.reweighted else _urgency(moves)
        exchange *= episodes if episodes.any() else 1
        kept, other = divmod(int(np.argmax(exchange)), size)
        sides = np.array([groups[size] == kept, groups[size] == other])
        if not episodes.any():
            barriers[size] = _barrier_of_groups(sample, labels, flux, sides, widths)
        if _crossings(moves)[[kept, other]].min() < ENOUGH_TRANSITIONS and not sample.reweighted:
            borders.seldom_crossed.add(size)
        if any(_is_rare(sample, side[labels], flux[side].sum() / flux.sum()) for side in sides):
            borders.of_rare_states.add(size)
        groups[size - 1] = renumbered(np.where(sides[1], kept, groups[size]))

    eigenvalues = _eigenvalues(_lumped(flux, groups[max(barriers, default=1)]))
    chosen = _reported_count(borders, eigenvalues, FIRM_BARRIER)
    if_stricter = _reported_count(borders, eigenvalues, FIRM_BARRIER + BARRIER_MARGIN)
    if_laxer = _reported_count(borders, eigenvalues, FIRM_BARRIER - BARRIER_MARGIN)
    shallowest = min(map(borders.firmness, range(2, chosen + 1)), default=HIGH_BARRIER)
    unsteady = shallowest < _CLEARLY_SHALLOW or if_stricter != if_laxer
    supported = sorted({*_behind_gaps(eigenvalues).tolist(), chosen, count})
    return Hierarchy(
        sample, labels, groups, chosen, supported, unsteady, shallowest >= HIGH_BARRIER
    )
