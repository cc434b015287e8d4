"""The state finder: cut the frames into small clusters, and join those that no barrier parts.

It then looks again inside each state, and at averages over longer and longer windows, in which
noise no longer hides a barrier. A good bias leaves little memory to see a barrier by, so in the
linear coordinates of reweighted frames it looks for dips of the density instead.
"""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from scipy.sparse.csgraph import connected_components

from ranndy_app.kinetics.barriers import (
    FEWEST_CROSSINGS,
    FEWEST_PAIRS,
    NO_BARRIER,
    barrier,
    discriminants,
)
from ranndy_app.kinetics.dips import deepest_cut, dip_between, nearness
from ranndy_app.kinetics.k_means import k_means, nearest, renumbered
from ranndy_app.kinetics.sample import Sample, Windows, jumpiness, thinned

WIDTHS = (1, 2, 4, 8, 16, 32, 64, 128, 256)
LEAST_BARRIER = 0.25
MOST_STATES = 24
"""A person reads no more."""
# The modes were fitted to this very data, and sharpen its barriers by so much, as the seed falls.
_FLATTERY = 0.3
_CLUSTERS = 20  # and one more for each slow coordinate


def _has_enough_pairs(windows: Windows) -> bool:
    return len(windows.first) >= 4 * FEWEST_PAIRS


def _moves(before: np.ndarray, after: np.ndarray, count: int) -> np.ndarray:
    """(labels, labels): the pairs between each two, either way."""
    moves = np.bincount(before.astype(int) * count + after, minlength=count**2).reshape(count, -1)
    return moves + moves.T


def _exchange(moves: np.ndarray) -> np.ndarray:
    """How fast each two labels would mix on their own."""
    leaving = (moves + 1e-3) / (moves.diagonal()[:, None] + moves + 1)
    return leaving + leaving.T


def _joined(
    before: np.ndarray, after: np.ndarray, are_parted: Callable[[np.ndarray, int, int], bool]
) -> np.ndarray:
    """Each label's group, once all are parted. Those that exchange fastest are tested first."""
    count = int(max(before.max(), after.max())) + 1
    moves, groups = _moves(before, after, count), np.arange(count)
    untested = ~np.eye(count, dtype=bool)
    while untested.any():
        kept, other = divmod(int(np.argmax(untested * _exchange(moves))), count)
        untested[[kept, other], [other, kept]] = False
        if not are_parted(groups, kept, other):
            groups[groups == other] = kept
            moves[kept] += moves[other]
            moves[:, kept] += moves[:, other]
            untested[other] = untested[:, other] = False
            untested[kept] = untested[:, kept] = (groups == np.arange(count)) & (groups != kept)
    return renumbered(groups)


def _jumping(points: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The coordinates whose steps have heavier tails than those of smooth motion, if there are any.

    Clusters along a smooth nuisance would straddle the states.
    """
    emphasis = np.sqrt(np.minimum(jumpiness(points[first + 1] - points[first]), 1))
    return (points * emphasis.astype(points.dtype))[:, emphasis > 0] if emphasis.any() else points


def _linked(parts: np.ndarray, first: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Without the parts that a run reaches only by way of other states.

    Smooth motion goes on between the visits to a state, and leaves gaps that are no barriers.
    """
    count, following = parts.max() + 1, np.flatnonzero(np.diff(runs) == 0)
    seen, every = (_moves(parts[rows], parts[rows + 1], count) for rows in (first, following))
    links = (seen >= FEWEST_CROSSINGS) | (2 * seen * len(following) > every * len(first))
    main, linked = np.bincount(parts).argmax(), connected_components(links, directed=False)[1]
    is_linked = linked[parts] == linked[main]
    strays = np.unique(parts[~is_linked & np.isin(runs, runs[is_linked])])
    return renumbered(np.where(np.isin(parts, strays), main, parts))


def _views(sample: Sample) -> list[tuple[slice, float]]:
    """The columns to look at in turn, and what to take off a barrier that is seen in them."""
    if not 0 < sample.linear.start < sample.points.shape[1]:
        return [(slice(None), 0)]
    return [(sample.linear, 0), (slice(None), _FLATTERY)]


def _by_density(sample: Sample, columns: slice) -> bool:
    return sample.reweighted and columns == sample.linear


def flux_between(sample: Sample, labels: np.ndarray) -> np.ndarray:
    """(states, states): the moves either way, or for reweighted frames how near the states are."""
    if sample.reweighted:
        return nearness(sample.points[:, sample.linear], sample.weights, labels)
    moves = sample.moves(labels)
    return moves + moves.T


def _split(
    sample: Sample, members: np.ndarray, width: int, columns: slice, flattery: float
) -> np.ndarray:
    """The parts of one state, or zeros if no barrier shows at this width."""
    if _by_density(sample, columns):
        depth, sides = deepest_cut(sample.points[members, columns], sample.weights[members])
        return (sides & (depth >= LEAST_BARRIER)).astype(int)
    windows = sample.windows(members, width, columns)
    if not _has_enough_pairs(windows) or not (slow := windows.slow_part()).size:
        return 0 * members
    first, runs = windows.first, np.zeros(len(slow), int)
    runs[windows.of_frame] = sample.runs[members]
    points = slow if flattery else _jumping(slow, first)
    count = min(_CLUSTERS + points.shape[1], len(first) // (2 * FEWEST_PAIRS))
    clusters = renumbered(nearest(points, k_means(points[thinned(first, 8000)], count)))
    before, after = clusters[first], clusters[first + 1]

    def are_parted(groups: np.ndarray, one: int, other: int) -> bool:
        within = (groups == one) | (groups == other)
        pairs = np.flatnonzero(within[before] & within[after])
        sides = groups[before[pairs]] == one
        chosen = 3 / np.sqrt(len(pairs) + 1)  # the best of many cuts through few pairs is lucky
        found = barrier(slow, windows.weights, first[pairs], sides, width)
        return bool(found - flattery - chosen >= LEAST_BARRIER)

    return _linked(_joined(before, after, are_parted)[clusters], first, runs)[windows.of_frame]


def barrier_between(
    sample: Sample, one: np.ndarray, other: np.ndarray, widths: Sequence[int], enough: float
) -> float:
    """The highest at any of the `widths` between two masks of frames, or one that is `enough`."""
    members, highest = np.flatnonzero(one | other), NO_BARRIER
    for columns, flattery in _views(sample) if len(members) else ():
        if _by_density(sample, columns):
            points, weights = sample.points[members, columns], sample.weights[members]
            highest = dip_between(points, weights, one[members])
            continue
        for width in widths:
            if highest >= enough or not _has_enough_pairs(
                windows := sample.windows(members, width, columns)
            ):
                break
            sides = 2 * np.bincount(windows.of_frame, one[members]) > np.bincount(windows.of_frame)
            slow, first = windows.slow_part(), windows.first
            found = barrier(slow, windows.weights, first, sides[first], width)
            highest = max(highest, found - flattery)
    return highest


def _parted_by_barriers(sample: Sample, labels: np.ndarray, widths: Sequence[int]) -> np.ndarray:
    """Of two states without a barrier, the smaller gives its frames to the most alike."""
    moves = flux_between(sample, labels := renumbered(labels))
    exchange = _exchange(moves) * (1 - np.eye(len(moves)))
    nearest_two = enumerate(np.argsort(-exchange, axis=1)[:, : min(len(moves) - 1, 2)].tolist())
    pairs = {(min(one, other), max(one, other)) for one, both in nearest_two for other in both}
    for pair in sorted(pairs, key=lambda pair: -exchange[pair]):
        small, large = sorted((labels == state for state in pair), key=np.count_nonzero)
        if (
            small.any()
            and barrier_between(sample, small, large, widths, LEAST_BARRIER) < LEAST_BARRIER
        ):
            rows = thinned(np.flatnonzero(~small), 50_000)
            states, others = np.unique(labels[rows], return_inverse=True)
            axes, levels = discriminants(sample.points[rows], others, sample.weights[rows])
            labels[small] = states[nearest(sample.points[small] @ axes, levels)]
    return renumbered(labels)


def _divided(
    sample: Sample, labels: np.ndarray, width: int, columns: slice, flattery: float
) -> np.ndarray:
    """Every state split, and its parts too, for as long as barriers show."""
    labels, waiting = labels.copy(), list(range(labels.max() + 1))
    while waiting and (count := int(labels.max()) + 1) < MOST_STATES:
        members = np.flatnonzero(labels == (state := waiting.pop(0)))
        if (parts := _split(sample, members, width, columns, flattery)).any():
            labels[members] = np.where(parts, parts + count - 1, state)
            waiting += [state, *range(count, count + parts.max())]
    return labels


def find_states(
    sample: Sample,
    refined: Callable[[Sample, np.ndarray], np.ndarray],
    widths: Sequence[int] = WIDTHS,
) -> np.ndarray:
    """Each frame's state, at the finest level that barriers support.

    New labels are `refined`. The search then starts again, since a barrier that had not yet been
    found may have blurred another.
    """
    labels, searches = (
        np.zeros(len(sample.frames), np.int16),
        [*product(_views(sample), widths[::2])],
    )
    place = most = 0
    while place < len(searches):
        view, width = searches[place]
        known, labels = labels.max(), _divided(sample, labels, width, *view)
        if labels.max() > known:  # a cut elsewhere may have left a state in two pieces
            labels, highest = _parted_by_barriers(sample, labels, widths), None
            while labels.max() != highest:
                highest = labels.max()
                labels = _parted_by_barriers(sample, refined(sample, labels), widths)
        place = 0 if place and labels.max() > most else place + 1
        most = max(most, labels.max())
    return labels


def with_more_states(sample: Sample, labels: np.ndarray, count: int) -> np.ndarray:
    """Halve the state that is widest along the slow modes, until there are `count` or none is."""
    labels, points = labels.copy(), sample.windows(np.arange(len(labels)), 1).slow_part()
    points = np.hstack([points, 0.1 * sample.points])  # where nothing is slow, anything will do
    while (known := int(labels.max()) + 1) < count:
        members = [np.flatnonzero(labels == state) for state in range(known)]
        widest = max(members, key=lambda own: sample.weights[own].sum() * points[own].var(0).sum())
        halves = nearest(points[widest], k_means(points[thinned(widest, 10_000)], 2, rounds=10))
        if not np.ptp(halves):
            break
        labels[widest[halves > 0]] = known
    return labels
