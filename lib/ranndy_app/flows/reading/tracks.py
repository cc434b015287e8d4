"""Particles' positions on one clock, from rows of id, time and position."""

from dataclasses import dataclass, field

import numpy as np

from ranndy.errors import InputError
from ranndy.limits import require_memory
from ranndy_app.flows.reading.clock import TimeAxis
from ranndy_app.flows.reading.conventions import HUGE
from ranndy_app.flows.space import Space
from ranndy_app.units import counted

_FILL_VALUES = (-999, -9999, -99999, 999, 9999, 99999, 999.999, -999.9)
_LEAST_SHARED = 0.2  # of the tracks' steps are steps of the joint clock, if they have one
_LONGEST_BRIDGE = 2.5  # usual steps
_MOST_INTERPOLATED_TIMES = 256
_MOST_REPEATED = 0.01


@dataclass(frozen=True)
class Tracks:
    positions: np.ndarray
    """(particles, times, axes). Every axis is NaN where a particle was not seen."""
    times: np.ndarray
    space: Space
    clock: TimeAxis = field(default_factory=TimeAxis)
    ids: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    """What a user should know of how the input was read."""
    variables: tuple[str, ...] = ()
    """The names of the variables or columns that were read."""


def mask_invalid(positions: np.ndarray, space: Space) -> tuple[str, ...]:
    """Turn fill values and places that are not on Earth into NaN, in place, and tell of them."""
    is_fill = np.isin(positions[..., 0], np.array(_FILL_VALUES, positions.dtype))
    is_fill &= positions[..., 0] == positions[..., 1]
    given = (np.abs(positions) < HUGE).all(axis=-1) & ~is_fill
    off_earth = given & space.sphere & (np.abs(positions[..., 1]) > 90)
    positions[~given | off_earth] = np.nan
    if (count := int(off_earth.sum())) > given.sum() / 10:
        raise InputError(
            "Many latitudes are beyond 90 degrees. Give longitude before latitude or, if these are "
            "lengths, name them x and y."
        )
    return (f"{counted(count, 'position')} beyond the poles count as missing.",) if count else ()


def _interpolated(
    starts: np.ndarray, times: np.ndarray, points: np.ndarray, step: float, space: Space
) -> tuple[np.ndarray, np.ndarray]:
    span = times.max() - times.min()
    count = min(round(span / step) + 1, _MOST_INTERPOLATED_TIMES)
    clock = np.linspace(times.min(), times.max(), count)
    positions = _empty(len(starts), count, points)
    rows = zip(positions, np.split(times, starts[1:]), np.split(points, starts[1:]), strict=True)
    for track, when, where in rows:
        after = np.minimum(when.searchsorted(clock), len(when) - 1)
        bridged = when[after] - when[np.maximum(after - 1, 0)] <= _LONGEST_BRIDGE * step
        known = (clock >= when[0]) & (clock <= when[-1]) & (bridged | (when[after] == clock))
        for axis, (values, period) in enumerate(zip(where.T, space.periods, strict=True)):
            values = np.unwrap(values, period=period) if period else values
            track[known, axis] = np.interp(clock[known], when, values)
    return clock, positions


def _empty(n_particles: int, n_times: int, points: np.ndarray) -> np.ndarray:
    purpose = f"{n_particles:,} particles at {n_times:,} times"
    require_memory(n_particles * n_times * points[0].nbytes, purpose, "Give fewer of either.")
    return np.full((n_particles, n_times, points.shape[1]), np.nan, dtype=points.dtype)


def from_rows(
    owners: np.ndarray,
    ids: np.ndarray,
    times: np.ndarray,
    points: np.ndarray,
    space: Space,
    clock: TimeAxis,
) -> Tracks:
    """Rows in any order. `owners` are places in `ids`, and `points` is (rows, axes)."""
    notes = mask_invalid(points, space)
    rows = np.flatnonzero(np.isfinite(times) & ~np.isnan(points[:, 0]))
    rows = rows[np.lexsort((times[rows], owners[rows]))]
    repeated = (np.diff(owners[rows]) == 0) & (np.diff(times[rows]) == 0)
    clashes = rows[1:][repeated & np.diff(points[rows], axis=0).any(axis=1)]
    if len(clashes) > _MOST_REPEATED * len(rows):
        raise InputError(
            f"The particle {ids[owners[clashes[0]]]} is in two places at the time "
            f"{clock.text(times[clashes[0]])}, as are others. Give each particle an id of its own, "
            "and the times in full."
        )
    rows = np.delete(rows, 1 + np.flatnonzero(repeated))
    owners, times, points = owners[rows], times[rows], points[rows]
    onward = np.diff(owners) == 0
    if not onward.any():
        raise InputError(
            "No particle is seen at two times. Check which column or variable names the particles."
        )
    joint, columns = np.unique(times, return_inverse=True)
    if np.mean(np.diff(columns)[onward] == 1) >= _LEAST_SHARED and len(joint) < len(rows) / 2:
        positions = _empty(len(ids), len(joint), points)
        positions[owners, columns] = points
        return Tracks(positions, joint, space, clock, ids, notes)
    step, starts = np.median(np.diff(times)[onward]), np.flatnonzero(np.r_[True, ~onward])
    joint, known = _interpolated(starts, times, points, step, space)
    positions = _empty(len(ids), len(joint), points)
    positions[owners[starts]] = known
    note = "The particles are seen at different times, so their tracks are interpolated linearly."
    return Tracks(positions, joint, space, clock, ids, (*notes, note))
