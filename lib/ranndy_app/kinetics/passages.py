"""Borders that are crossed too seldom for statistics, and are known by their passages instead.

Under diffusion, however bent, a step across a border is like the steps just before and after it.
A passage over a barrier is far larger than those, and parts two long stays. This is the jump test
of Lee and Mykland (2008), on means over windows of several widths.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ranndy.compiled import kernel
from ranndy_app.kinetics.barriers import NO_BARRIER, narrowness
from ranndy_app.kinetics.sample import Sample, thinned
from ranndy_app.kinetics.thresholds import (
    AXIS_OVERFIT,
    BRIEF_VISIT,
    CLEAN_PASSAGES,
    DIFFUSIVE_STEP,
    ENOUGH_TRANSITIONS,
    FAR_APART,
    FEW_ATTEMPTS,
    FEWEST_PAIRS,
    HIGH_BARRIER,
    LEAST_BARRIER,
    LEAST_SEPARATION,
    MOST_PASSAGES,
    PASSAGE_LUCK,
    SETTLED_APART,
    SETTLED_SHARE,
    SHORTEST_STAY,
    STATES_APART,
)

_MOST_FITTED = 1000  # points of each side
_WIDTHS = (1, 2, 4, 8, 16, 32, 64)
_MOST_MEASURED = 25  # passages, which stand for the others
_NEARBY = 12  # widths on each side of a passage, whose steps it is compared with
_JUMP_WIDTHS, _JUMPS = (2, 8, 24), 3  # the largest steps at each width suggest a cut
_MOST_COORDINATES = 8
_ROUNDS, _SETTLED, _LEEWAY = 8, 0.03, 1.1


class Course(NamedTuple):
    """Some of a sample's frames in their order, without those in between."""

    points: np.ndarray
    stretches: np.ndarray
    follows: np.ndarray
    """Whether a point comes right after the one before."""
    ends: np.ndarray
    """The first and the last points of the stretches."""
    of_frame: np.ndarray


def course_of(sample: Sample, members: np.ndarray, columns: slice, most: int) -> Course:
    width = len(members) // most + 1
    windows = sample.windows(members, width, columns)
    firsts = members[np.flatnonzero(np.diff(windows.of_frame, prepend=-1))]
    stretches = np.searchsorted(sample.starts, firsts, side="right")
    follows = np.diff(sample.clock[firsts] // width, prepend=-2) == 1
    opening = np.flatnonzero(np.diff(stretches, prepend=-1))
    ends = np.r_[opening, opening - 1]
    return Course(windows.means.astype(float), stretches, follows, ends, windows.of_frame)


def _extents(opens: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per point, the start and the stop of its piece. `opens` marks where a new piece begins."""
    edges, pieces = np.r_[0, np.flatnonzero(opens) + 1, len(opens) + 1], np.r_[0, np.cumsum(opens)]
    return edges[pieces], edges[pieces + 1]


def _steps(values: np.ndarray, width: int) -> np.ndarray:
    """Onto each point: from the mean of a window before it to that of one after. NaN at the ends.

    The windows leave about a `width` between them, for the passage itself.
    """
    sums = np.cumsum(np.insert(values, 0, 0, axis=0), axis=0)
    means, reach = (sums[width:] - sums[:-width]) / width, width + width // 2
    steps, apart = np.full(values.shape, np.nan), 2 * reach - width
    steps[reach : len(values) - reach + 1] = means[apart:] - means[:-apart]
    return steps


def _room(opens: np.ndarray) -> np.ndarray:
    """How far each point's piece reaches to both sides of the step onto it."""
    (starts, stops), places = _extents(opens), np.arange(len(opens) + 1)
    return np.minimum(places - starts, stops - places)


def _along_axis(points: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Along the axis of `tight_discriminants`, which for two sides takes only two solves."""
    parts = [points.take(thinned(side.nonzero()[0], _MOST_FITTED), 0) for side in (~sides, sides)]
    means = [np.full(len(part), 1 / len(part)) @ part for part in parts]
    offsets = [part - mean for part, mean in zip(parts, means, strict=True)]
    spreads, contrast = np.array([x.T @ x / len(x) for x in offsets]), means[1] - means[0]
    spreads += (1e-6 * np.mean(contrast**2) + 1e-12) * np.eye(len(contrast))
    axis = np.linalg.solve(spreads.sum(axis=0), contrast)
    emphasis = narrowness(spreads @ axis @ axis)
    return points @ np.linalg.solve(spreads.T @ emphasis, contrast)


def _smaller(sides: np.ndarray) -> int:
    count = int(np.count_nonzero(sides))
    return min(count, len(sides) - count)


def _crossings(course: Course, sides: np.ndarray) -> int:
    return int(np.count_nonzero((sides[1:] != sides[:-1]) & course.follows[1:]))


def _sharpness(values: np.ndarray, course: Course, sides: np.ndarray) -> float:
    """The median passage's size in usual steps, at its best width."""
    crosses = np.diff(sides)
    opens = crosses | (np.diff(course.stretches) > 0)
    passages = np.flatnonzero(crosses & course.follows[1:]) + 1
    (starts, stops), room, best = _extents(opens), _room(opens), 0.0
    stays = np.minimum(passages - starts[passages - 1], stops[passages] - passages)
    for width in _WIDTHS:
        is_quiet = room >= width + width // 2
        if np.bincount(sides[is_quiet], minlength=2).min() < FEWEST_PAIRS * max(width, 3):
            break
        steps = _steps(values, width)
        usual = [np.mean(steps[is_quiet & (sides == side)] ** 2) for side in (False, True)]
        lasting, sizes = passages[stays >= max(2 * width, SHORTEST_STAY)], []
        if 2 * len(lasting) < len(passages):  # diffusion crosses in bursts
            break
        for at in thinned(lasting, _MOST_MEASURED):
            reach = _NEARBY * max(width, 2)
            before = slice(max(at - reach, starts[at - 1]), at)
            after = slice(at, min(at + reach, stops[at]))
            squares = [
                np.append(steps[near][is_quiet[near]] ** 2, 0).mean() for near in (before, after)
            ]
            variances = np.maximum(squares, usual if sides[at] else usual[::-1])
            rise = steps[at] if sides[at] else -steps[at]
            sizes.append(rise / (np.prod(variances) + 1e-30) ** 0.25)
        best = max(best, float(np.quantile(sizes, 0.5, method="lower")))
    return best


def _separation(values: np.ndarray, sides: np.ndarray) -> float:
    """In spreads of a side."""
    low, high = values[~sides], values[sides]
    return float(2 * (high.mean() - low.mean()) / (low.std() + high.std() + 1e-30))


def _lasting(course: Course, sides: np.ndarray) -> np.ndarray:
    """The sides without their brief excursions."""
    starts, stops = _extents(np.diff(sides) | (np.diff(course.stretches) > 0))
    usual = np.bincount(sides, stops - starts, 2) / np.bincount(sides, minlength=2).clip(1)
    lasts = stops - starts >= BRIEF_VISIT * usual[sides.astype(int)]
    return _between_cores(lasts, sides, sides, course.stretches)


def passage_score(course: Course, sides: np.ndarray) -> float:
    """On the scale of a barrier's: how much sharper the passages are than diffusion, less luck.

    Noise that strays across for a moment is no passage, so it is also judged without excursions.
    """
    if _crossings(course, sides) > MOST_PASSAGES:
        return NO_BARRIER
    score = _score(course, sides)
    if score >= HIGH_BARRIER or np.array_equal(lasting := _lasting(course, sides), sides):
        return score
    return max(score, _score(course, lasting))


def _score(course: Course, sides: np.ndarray) -> float:
    count = _crossings(course, sides)
    if not count or _smaller(sides) < 3 * FEWEST_PAIRS:
        return NO_BARRIER
    values = _along_axis(course.points, sides)
    if _separation(values, sides) < LEAST_SEPARATION:
        return NO_BARRIER
    size = _sharpness(values, course, sides)
    score = 2 * np.log(max(size, 1e-9) / DIFFUSIVE_STEP) - PASSAGE_LUCK / np.sqrt(count)
    score -= AXIS_OVERFIT * course.points.shape[1] / _smaller(sides)
    return max(float(score), NO_BARRIER)


def lie_apart(course: Course, sides: np.ndarray) -> bool:
    """Whether two sides that never meet lie too far apart to have wandered there."""
    if sides.all() or not sides.any():
        return False
    values = _along_axis(course.points, sides)
    levels = np.bincount(sides, values) / np.bincount(sides)
    offsets = values - levels[sides.astype(int)]
    starts, stops = _extents(np.diff(course.stretches) > 0)
    quarters = starts * 4 + (np.arange(len(values)) - starts) * 4 // (stops - starts)
    wandering = np.std((np.bincount(quarters, offsets) / np.bincount(quarters).clip(1))[quarters])
    is_settled = wandering < SETTLED_SHARE * offsets.std()
    return bool(np.ptp(levels) > wandering * (SETTLED_APART if is_settled else FAR_APART))


def _quartiles(values: np.ndarray) -> np.ndarray:
    ordered = np.sort(thinned(values, _MOST_FITTED))
    return ordered[[len(ordered) // 4, 3 * len(ordered) // 4]]


@kernel()
def _between_cores(
    in_core: np.ndarray, is_above: np.ndarray, is_over_halfway: np.ndarray, stretches: np.ndarray
) -> np.ndarray:
    """On its way from core to core, a run spends as many frames on the old side as it has there."""
    sides, last = is_above.copy(), -1
    for place in range(len(sides)):
        is_last = place + 1 == len(sides) or stretches[place + 1] != stretches[place]
        if not (in_core[place] or is_last):
            continue
        has_origin = last >= 0 and stretches[last] == stretches[place] and in_core[last]
        origin = is_above[last] if has_origin else is_above[place]
        goal, change = is_above[place] if in_core[place] else origin, max(last, 0)
        for way in range(change, place + 1):
            change += is_over_halfway[way] == origin
        for way in range(last + 1, place + 1):
            sides[way] = origin if way < change else goal
        last = place
    return sides


def _committed(values: np.ndarray, course: Course, sides: np.ndarray) -> np.ndarray:
    """The sides anew, changing only on the way from the bulk of one to that of the other."""
    (low, low_edge), (high_edge, high) = _quartiles(values[~sides]), _quartiles(values[sides])
    share = (low_edge - low + 1e-12) / (low_edge - low + high - high_edge + 2e-12)
    is_above = values > low_edge + share * (high_edge - low_edge)
    in_core = is_above & (values >= high_edge) | ~is_above & (values <= low_edge)
    # A stretch may begin or end on its way, and counts as there if it is over halfway.
    is_over_halfway = values > (low_edge + high_edge) / 2
    in_core[course.ends] |= (is_above == is_over_halfway)[course.ends]
    return _between_cores(in_core, is_above, is_over_halfway, course.stretches)


def _first_cuts(course: Course) -> Iterator[np.ndarray]:
    """Across the largest steps, and across each coordinate."""
    points = course.points - course.points.mean(axis=0)
    variances, axes = np.linalg.eigh(points.T @ points)
    white = points @ (axes / np.sqrt(np.abs(variances) + 1e-9 * variances[-1]))
    room = _room(np.diff(course.stretches) > 0)
    for width in _JUMP_WIDTHS:
        reach = width + width // 2
        if not (fits := room >= reach).any():
            break
        steps = np.where(fits[:, None], _steps(white, width), 0)
        surprise = np.sum(steps @ np.linalg.pinv(steps.T @ steps) * steps, axis=1)
        for _ in range(_JUMPS):
            at = int(np.argmax(surprise))
            around = slice(max(at - reach, 0), at + reach)
            surprise[max(at - 2 * reach, 0) : at + 2 * reach] = 0
            values = white @ steps[at]
            yield values > values[around].mean()
            if width == _JUMP_WIDTHS[1]:  # a step that is never undone
                yield (np.arange(len(room)) >= at) & (course.stretches == course.stretches[at])
    for values in points.T[:_MOST_COORDINATES]:
        yield values > (values.min() + values.max()) / 2


class _Cuts:
    """A set in which cuts that hardly differ are one."""

    def __init__(self, size: int) -> None:
        self.bits = np.zeros((0, -(-size // 8)), np.uint8)

    def add(self, sides: np.ndarray) -> bool:
        """Whether it is new."""
        bits = np.packbits(sides)
        differences = np.bitwise_count(self.bits ^ bits).sum(axis=1, dtype=np.int32)
        if (np.minimum(differences, len(sides) - differences) <= _SETTLED * _smaller(sides)).any():
            return False
        self.bits = np.vstack([self.bits, bits])
        return True


def _leakiness(course: Course, sides: np.ndarray) -> float:
    """Crossings per point of the smaller side."""
    smaller = _smaller(sides)
    return (_crossings(course, sides) + 1) / smaller if smaller >= FEWEST_PAIRS else np.inf


def _tightened(course: Course, sides: np.ndarray, tried: _Cuts) -> np.ndarray:
    """Axis and sides refine each other for as long as the border gets tighter. Adds to `tried`."""
    leakiness = _leakiness(course, sides)
    for _ in range(_ROUNDS):
        if np.isinf(leakiness) or not tried.add(sides):
            break
        refined = _committed(_along_axis(course.points, sides), course, sides)
        before, leakiness = leakiness, _leakiness(course, refined)
        if leakiness > _LEEWAY * before:
            break
        sides = refined
    return sides


def _cut_score(course: Course, sides: np.ndarray) -> float:
    """A cut through slow motion collects the passages of fast states, so a busy one needs a gap."""
    if (score := passage_score(course, sides)) < LEAST_BARRIER:
        return score
    is_wide = _separation(_along_axis(course.points, sides), sides) >= STATES_APART
    return score if is_wide or _crossings(course, sides) <= FEW_ATTEMPTS else NO_BARRIER


def _is_gap(course: Course, sides: np.ndarray) -> bool:
    """Whether the sides lie far apart, and the passages between them lead through other states."""
    if _smaller(sides) < 3 * FEWEST_PAIRS or _crossings(course, sides):
        return False
    if np.bincount(sides, ~course.follows).min() > ENOUGH_TRANSITIONS:  # visits to the rarer side
        return False
    return _separation(_along_axis(course.points, sides), sides) > STATES_APART * np.sqrt(2)


def sharpest_cut(course: Course) -> np.ndarray:
    """Each point's side of the border with the sharpest passages, or all False if none has any.

    Of borders with clean passages, the least crossed comes first: a faster one may cut across it.
    """
    uncut = np.zeros(len(course.points), bool)
    if len(uncut) < 8 * FEWEST_PAIRS or not np.ptp(course.points, axis=0).any():
        return uncut
    tried, distinct = _Cuts(len(uncut)), _Cuts(len(uncut))
    cuts = [_tightened(course, sides, tried) for sides in _first_cuts(course)]
    cuts = list(filter(distinct.add, cuts))
    cuts.sort(key=lambda cut: _leakiness(course, cut))
    scores = np.array([_cut_score(course, cut) for cut in cuts])
    if scores.max() >= LEAST_BARRIER:
        enough = max(HIGH_BARRIER, CLEAN_PASSAGES * scores.max())
        return cuts[np.argmax(np.minimum(scores, enough))]
    return cuts[0] if _is_gap(course, cuts[0]) else uncut
