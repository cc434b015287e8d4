"""The state finder: cut the frames into microstates, and lump those that no barrier parts.

It then looks again inside each state, and at averages over longer and longer windows, in which
noise no longer hides a barrier. A good bias leaves little memory to see a barrier by, so in the
linear coordinates of reweighted frames it looks for dips of the density instead.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

import numpy as np
from scipy.sparse.csgraph import connected_components

from ranndy_app.kinetics.barriers import (
    NO_BARRIER,
    barrier,
    deepest_cut,
    dip_between,
    discriminants,
    nearness,
)
from ranndy_app.kinetics.clusters import k_means, nearest, renumbered
from ranndy_app.kinetics.distances import distances_between
from ranndy_app.kinetics.passages import Course, course_of, lie_apart, passage_score, sharpest_cut
from ranndy_app.kinetics.sample import Sample, WindowMeans, jumpiness, thinned
from ranndy_app.kinetics.thresholds import (
    FEW_ATTEMPTS,
    FEWEST_CROSSINGS,
    FEWEST_PAIRS,
    LEAST_BARRIER,
    MODE_OVERFIT,
    MOST_PASSAGES,
    MOST_STATES,
    SELECTION_LUCK,
    STATES_APART,
)

WIDTHS = (1, 2, 4, 8, 16, 32, 64, 128, 256)
_MICROSTATES = 20  # and one more for each slow coordinate
_REPEATS, _CHANGES = 0.3, 8  # the share of frames that repeat a usual value; changes in a window
_MOST_SEARCHED, _MOST_JUDGED = 8000, 25_000  # points of a course. More frames are averaged.
_UNCHANGED = 0.02  # of a state's frames

Split = Callable[[np.ndarray], np.ndarray]
"""From the frames of a state to their parts."""


def _has_enough_pairs(windows: WindowMeans) -> bool:
    return len(windows.first) >= 4 * FEWEST_PAIRS


def _moves(before: np.ndarray, after: np.ndarray, count: int) -> np.ndarray:
    """(labels, labels): the pairs between each two, either way."""
    moves = np.bincount(before.astype(int) * count + after, minlength=count**2).reshape(count, -1)
    return moves + moves.T


def _exchange(moves: np.ndarray) -> np.ndarray:
    """How fast each two labels would mix on their own."""
    leaving = (moves + 1e-3) / (moves.diagonal()[:, None] + moves + 1)
    return leaving + leaving.T


def _lumped(
    before: np.ndarray, after: np.ndarray, are_parted: Callable[[np.ndarray, int, int], bool]
) -> np.ndarray:
    """Each microstate's metastable set. Those that exchange fastest are tested first."""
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


def _jumping_coordinates(points: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The coordinates whose steps have heavier tails than those of smooth motion, if there are any.

    Clusters along a smooth nuisance would straddle the states.
    """
    emphasis = np.sqrt(np.minimum(jumpiness(points[first + 1] - points[first]), 1))
    return (points * emphasis.astype(points.dtype))[:, emphasis > 0] if emphasis.any() else points


def _views(sample: Sample) -> list[tuple[slice, float]]:
    """The columns to look at in turn, and what to take off a barrier that is seen in them."""
    if not 0 < sample.linear.start < sample.points.shape[1]:
        return [(slice(None), 0)]
    return [(sample.linear, 0), (slice(None), MODE_OVERFIT)]


def _by_density(sample: Sample, columns: slice) -> bool:
    return sample.reweighted and columns == sample.linear


def flux_between(sample: Sample, labels: np.ndarray) -> np.ndarray:
    """(states, states): the moves either way, or for reweighted frames how near the states are."""
    if sample.reweighted:
        return nearness(sample.points[:, sample.linear], sample.weights, labels)
    moves = sample.moves(labels)
    return moves + moves.T


def _split(
    sample: Sample, members: np.ndarray, width: int, columns: slice, overfit: float
) -> np.ndarray:
    """The parts of one state, or zeros if no barrier shows at this width."""
    if _by_density(sample, columns):
        depth, sides = deepest_cut(sample.points[members, columns], sample.weights[members])
        return (sides & (depth >= LEAST_BARRIER)).astype(int)
    windows = sample.windows(members, width, columns)
    if not _has_enough_pairs(windows):
        return np.zeros_like(members)
    slow = windows.slow_part()
    if not slow.size:
        return np.zeros_like(members)
    first = windows.first
    points = slow if overfit else _jumping_coordinates(slow, first)
    count = min(_MICROSTATES + points.shape[1], len(first) // (2 * FEWEST_PAIRS))
    centres = k_means(points[thinned(first, 8000)], count)
    microstates = renumbered(nearest(points, centres))
    before, after = microstates[first], microstates[first + 1]

    def are_parted(groups: np.ndarray, one: int, other: int) -> bool:
        within = (groups == one) | (groups == other)
        pairs = np.flatnonzero(within[before] & within[after])
        sides = groups[before[pairs]] == one
        score = barrier(slow, windows.weights, first[pairs], sides, width)
        luck = SELECTION_LUCK / np.sqrt(len(pairs) + 1)
        return bool(score - overfit - luck >= LEAST_BARRIER)

    return _lumped(before, after, are_parted)[microstates][windows.of_frame]


def _split_at_passages(sample: Sample, members: np.ndarray) -> np.ndarray:
    course = course_of(sample, members, _views(sample)[0][0], _MOST_SEARCHED)
    return sharpest_cut(course).astype(int)[course.of_frame]


def _course_between(
    sample: Sample, one: np.ndarray, other: np.ndarray
) -> tuple[Course, np.ndarray]:
    members = np.flatnonzero(one | other)
    course = course_of(sample, members, _views(sample)[0][0], _MOST_JUDGED)
    return course, 2 * np.bincount(course.of_frame, one[members]) > np.bincount(course.of_frame)


def barrier_between(
    sample: Sample, one: np.ndarray, other: np.ndarray, widths: Sequence[int], enough: float
) -> float:
    """The score between two masks of frames, by all the evidence, or one that is `enough`."""
    first = sample.first
    crossings = np.count_nonzero(one[first] & other[first + 1] | other[first] & one[first + 1])
    if sample.reweighted or not 0 < crossings <= MOST_PASSAGES:
        return _highest_barrier(sample, one, other, widths, enough)
    score = passage_score(*_course_between(sample, one, other))
    # States that are often entered from elsewhere have their statistics, however seldom they meet.
    entries = min(np.count_nonzero(side[first] != side[first + 1]) for side in (one, other))
    if score >= enough or (crossings < FEWEST_CROSSINGS and entries <= FEW_ATTEMPTS):
        return score
    return max(score, _highest_barrier(sample, one, other, widths, enough))


def _highest_barrier(
    sample: Sample, one: np.ndarray, other: np.ndarray, widths: Sequence[int], enough: float
) -> float:
    members, highest = np.flatnonzero(one | other), NO_BARRIER
    for columns, overfit in _views(sample) if len(members) else ():
        if _by_density(sample, columns):
            points, weights = sample.points[members, columns], sample.weights[members]
            highest = dip_between(points, weights, one[members])
            continue
        for width in widths:
            if highest >= enough:
                break
            windows = sample.windows(members, width, columns)
            if not _has_enough_pairs(windows):
                break
            sides = 2 * np.bincount(windows.of_frame, one[members]) > np.bincount(windows.of_frame)
            slow, first = windows.slow_part(), windows.first
            score = barrier(slow, windows.weights, first, sides[first], width)
            highest = max(highest, score - overfit)
    return highest


def _closest_pairs(flux: np.ndarray) -> list[tuple[int, int]]:
    """Each state with the two that it exchanges with fastest, the fastest pair first."""
    exchange = _exchange(flux) * (1 - np.eye(len(flux)))
    partners = np.argsort(-exchange, axis=1)[:, : min(len(flux) - 1, 2)].tolist()
    pairs = {(min(a, b), max(a, b)) for a, closest in enumerate(partners) for b in closest}
    return sorted(pairs, key=lambda pair: -exchange[pair])


def _most_alike(sample: Sample, labels: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """For the `frames` of one state, a mask, the nearest of the other states."""
    rows = thinned(np.flatnonzero(~frames), 50_000)
    states, others = np.unique(labels[rows], return_inverse=True)
    axes, means = discriminants(sample.points[rows], others, sample.weights[rows])
    return states[nearest(sample.points[frames] @ axes, means)]


def _without_false_borders(sample: Sample, labels: np.ndarray, widths: Sequence[int]) -> np.ndarray:
    """Of two states without a barrier, the smaller gives its frames to the most alike.

    States that only slow motion has set apart are joined first, and as a whole.
    """
    labels = renumbered(labels)
    if not labels.any():
        return labels
    flux = flux_between(sample, labels)
    groups = connected_components(flux > 0, directed=False)[1]
    is_seldom = (flux.sum(axis=1) - flux.diagonal() <= FEW_ATTEMPTS) & (not sample.reweighted)
    twins, leaps = list[tuple[int, int]](), np.zeros(flux.shape, bool)
    if not sample.reweighted and flux.min() <= FEW_ATTEMPTS:
        distances = distances_between(sample, _views(sample)[0][0], labels)
        twins, leaps = distances.twins(flux, is_seldom), distances.at_once >= STATES_APART

    def holds(one: int, other: int) -> bool:
        sides = labels == one, labels == other
        if groups[one] != groups[other] and not sample.reweighted:
            return lie_apart(*_course_between(sample, *sides))
        if (one, other) in twins:
            return False
        if is_seldom[[one, other]].any() and (leaps[one, other] or not flux[one, other]):
            return True
        return barrier_between(sample, *sides, widths, LEAST_BARRIER) >= LEAST_BARRIER

    for pair in dict.fromkeys([*twins, *_closest_pairs(flux)]):
        if not np.isin(pair, labels).all() or holds(*pair):
            continue
        if pair in twins or is_seldom[list(pair)].any():  # frame by frame, it would scatter
            return _without_false_borders(
                sample, np.where(labels == pair[1], pair[0], labels), widths
            )
        small = min((labels == state for state in pair), key=np.count_nonzero)
        labels[small] = _most_alike(sample, labels, small)
    return renumbered(labels)


def _beyond_repeats(sample: Sample, widths: Sequence[int]) -> Sequence[int]:
    """The widths that span many changes of value, if the frames were replaced by cluster centres.

    Nothing moves within a cluster, so at shorter ones each would pass for a state.
    """
    values, first = sample.points[:, -1], sample.first
    distinct, clusters = np.unique(values[first], return_inverse=True)
    if len(distinct) <= MOST_STATES or sample.reweighted:
        return widths
    repeats = np.bincount(clusters, values[first] == values[first + 1]) / np.bincount(clusters)
    if np.median(repeats) < _REPEATS:
        return widths
    shortest = _CHANGES / np.mean(values[first] != values[first + 1])
    return [width for width in widths if width >= shortest] or widths[-1:]


def _once(split: Split) -> Split:
    """A state that has hardly changed since a search found nothing in it is not searched again."""
    whole = list[np.ndarray]()

    def remembering(members: np.ndarray) -> np.ndarray:
        for known in whole:
            leeway = _UNCHANGED * len(members)
            if (
                abs(len(known) - len(members)) <= leeway
                and len(np.setxor1d(known, members, True)) <= leeway
            ):
                return np.zeros_like(members)
        if not (parts := split(members)).any():
            whole.append(members)
        return parts

    return remembering


def _divided(labels: np.ndarray, split: Split) -> np.ndarray:
    """Every state split, and its parts too, for as long as barriers show."""
    labels, waiting = labels.copy(), list(range(labels.max() + 1))
    while waiting and (count := int(labels.max()) + 1) < MOST_STATES:
        state = waiting.pop(0)
        members = np.flatnonzero(labels == state)
        parts = split(members)
        if parts.any():
            labels[members] = np.where(parts, parts + count - 1, state)
            waiting += [state, *range(count, count + parts.max())]
    return labels


def find_states(
    sample: Sample,
    refined: Callable[[Sample, np.ndarray], np.ndarray],
    widths: Sequence[int] = WIDTHS,
    *,
    seldom_crossed: bool = True,
    known: np.ndarray | None = None,
) -> np.ndarray:
    """Each frame's state, at the finest level that barriers support.

    New labels are `refined`. The search then starts again, since a barrier that had not yet been
    found may have blurred another. Borders that are `seldom_crossed` are sought first and last.
    Labels that are `known` from fewer modes are searched on only where the modes count.
    """

    def extended(labels: np.ndarray, split: Split, overfit: float) -> np.ndarray:
        """A cut elsewhere may have left a state in two pieces, so all borders are judged anew.

        The modes differ by seed, so a search in them that adds no state leaves no trace.
        """
        divided = _divided(labels, split)
        if divided.max() == labels.max():
            return labels
        while (before := divided.max()) >= labels.max() + bool(overfit):
            divided = _without_false_borders(sample, refined(sample, divided), widths)
            if divided.max() == before:
                return divided
        return labels

    labels = np.zeros(len(sample.frames), np.int16) if known is None else known
    widths = _beyond_repeats(sample, widths)
    views = _views(sample) if known is None else _views(sample)[-1:]
    searches = [
        (_once(partial(_split, sample, width=width, columns=columns, overfit=overfit)), overfit)
        for (columns, overfit), width in product(views, widths[::2])
    ]
    if seldom_crossed and known is None and not sample.reweighted:
        searches.append((_once(partial(_split_at_passages, sample)), 0))
        labels = extended(labels, *searches[-1])
    search = 0
    while search < len(searches):
        before, labels = labels.max(), extended(labels, *searches[search])
        search = 0 if search > 0 and labels.max() > before else search + 1
    return labels


def with_more_states(sample: Sample, labels: np.ndarray, count: int) -> np.ndarray:
    """Halve the state that is widest along the slow modes, until there are `count` or none is."""
    labels, points = labels.copy(), sample.windows(np.arange(len(labels)), 1).slow_part()
    points = np.hstack([points, 0.1 * sample.points])  # where nothing is slow, anything will do
    while (known := int(labels.max()) + 1) < count:
        members = [np.flatnonzero(labels == state) for state in range(known)]
        spreads = [sample.weights[rows].sum() * points[rows].var(axis=0).sum() for rows in members]
        widest = members[np.argmax(spreads)]
        halves = nearest(points[widest], k_means(points[thinned(widest, 10_000)], 2, rounds=10))
        if not np.ptp(halves):
            break
        labels[widest[halves > 0]] = known
    return labels
