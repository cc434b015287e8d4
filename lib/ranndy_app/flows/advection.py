"""Particles carried by a gridded velocity field, by fourth-order Runge-Kutta."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.stats import qmc

from ranndy.compiled import kernel
from ranndy.errors import InputError
from ranndy.parallel import parallel_map, slices
from ranndy_app.flows.space import Space

Region = tuple[float, float, float, float]
"""West, east, south and north, or the least and the most of x and then of y."""
_Grid = tuple[np.ndarray, np.ndarray, np.ndarray, float]  # x, y, land, and the period of x
_LEAST_WATER = 0.01
_FAST_QUANTILE = 0.999  # the few faster nodes, such as a pole's, do not set the step


@dataclass(frozen=True)
class VelocityField:
    """Rising axes, and velocities (times, y, x, 2) in the axes' units per unit of time."""

    x: np.ndarray
    y: np.ndarray
    times: np.ndarray
    velocity: np.ndarray
    space: Space

    @cached_property
    def land(self) -> np.ndarray:
        """(y, x): nodes that never have a velocity, and patches in which it is always zero."""
        missing = np.isnan(self.velocity).any(axis=-1).all(axis=0)
        still = missing | ~(np.abs(self.velocity) > 0).any(axis=(0, -1))
        beside = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], dtype=bool)
        # A single still node is the centre of a steady vortex.
        return missing | (still & maximum_filter(still, footprint=beside, mode="constant"))

    @property
    def period(self) -> float:
        """Of x, if the grid goes all the way round. Otherwise 0."""
        period, step = self.space.periods[0], np.diff(self.x).max()
        return period if period and self.x[-1] - self.x[0] + 1.5 * step > period else 0.0


@kernel(inline="always")
def _locate(axis: np.ndarray, value: float, period: float) -> tuple[int, float]:
    """The node below `value`, and the share of the way to the next. The node is -1 outside."""
    last = len(axis) - 1
    if period:
        value = axis[0] + (value - axis[0]) % period
        if value > axis[last]:
            return last, (value - axis[last]) / (axis[0] + period - axis[last])
    if not axis[0] <= value <= axis[last]:
        return -1, 0.0
    node = min(int((value - axis[0]) / (axis[last] - axis[0]) * last), last - 1)
    while value < axis[node]:  # an uneven grid
        node -= 1
    while value > axis[node + 1]:
        node += 1
    return node, (value - axis[node]) / (axis[node + 1] - axis[node])


@kernel(inline="always")
def _cubic(s: float) -> tuple[float, float, float, float]:
    """Keys's weights of the four nearest nodes."""
    return (
        0.5 * s * (s * (2 - s) - 1),
        0.5 * (s * s * (3 * s - 5) + 2),
        0.5 * s * (s * (4 - 3 * s) + 1),
        0.5 * s * s * (s - 1),
    )


@kernel(inline="always")
def _velocity(
    grid: _Grid, ends: np.ndarray, share: float, x: float, y: float
) -> tuple[float, float]:
    """At a `share` of the way between two fields. It is NaN on land and outside the grid."""
    xs, ys, land, period = grid
    column, across = _locate(xs, x, period)
    row, up = _locate(ys, y, 0.0)
    if column < 0 or row < 0 or land[row + (up > 0.5), (column + (across > 0.5)) % len(xs)]:
        return math.nan, math.nan
    along_x, along_y = _cubic(across), _cubic(up)
    u_before = v_before = u_after = v_after = 0.0
    for j in range(4):
        for i in range(4):  # `ends` has a margin, so its node 0 is the grid's -1
            weight = along_x[i] * along_y[j]
            u_before += weight * ends[row + j, column + i, 0]
            v_before += weight * ends[row + j, column + i, 1]
            u_after += weight * ends[row + j, column + i, 2]
            v_after += weight * ends[row + j, column + i, 3]
    return u_before + share * (u_after - u_before), v_before + share * (v_after - v_before)


@kernel()
def _advance(
    grid: _Grid, ends: np.ndarray, shares: np.ndarray, dt: float, points: np.ndarray
) -> None:
    """Move the points in place. `shares` has an entry for every half step."""
    stages = ((0, 0.0, 1 / 6), (1, 0.5, 1 / 3), (1, 0.5, 1 / 3), (2, 1.0, 1 / 6))
    for i in range(len(points)):
        for step in range(0, len(shares) - 1, 2):
            x, y, u, v = points[i, 0], points[i, 1], 0.0, 0.0
            for offset, ahead, weight in stages:
                share = shares[step + offset]
                u, v = _velocity(grid, ends, share, x + ahead * dt * u, y + ahead * dt * v)
                points[i, 0] += weight * dt * u
                points[i, 1] += weight * dt * v


def _ends(field: VelocityField, index: int) -> np.ndarray:
    """The field at a time and the next, (y, x, 4), with a margin, and zero on land."""
    ends = np.where(field.land[..., None], 0.0, np.dstack([*field.velocity[index : index + 2]]))
    none, margin = (0, 0), (1, 2)
    ends = np.pad(ends.astype(float), (margin, none, none), "reflect", reflect_type="odd")
    if field.period:
        return np.pad(ends, (none, margin, none), "wrap")
    return np.pad(ends, (none, margin, none), "reflect", reflect_type="odd")


def _longest_step(field: VelocityField) -> float:
    """In which the fast water crosses one cell."""
    cells = np.stack(np.meshgrid(np.gradient(field.x), np.gradient(field.y)), axis=-1)
    rates = np.fmax.reduce(np.abs(field.velocity), axis=0) / cells
    return 1 / np.nanquantile(rates[~field.land].max(axis=-1), _FAST_QUANTILE)


def advect(field: VelocityField, starts: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Positions (particles, times, 2), cubic in space and linear in time between the nodes.

    A particle is NaN once it has met land, a gap in the data or the edge of the grid.
    """
    grid = (field.x.astype(float), field.y.astype(float), field.land, float(field.period))
    longest, points = _longest_step(field), np.array(starts, dtype=float)
    saved, batches = [points.copy()], [points[batch] for batch in slices(len(points), 2048)]
    within = field.times[(field.times > times[0]) & (field.times < times[-1])]
    for start, stop in pairwise(np.union1d(times, within)):  # no step spans a kink in time
        index = int(field.times.searchsorted(start, side="right")) - 1
        count = math.ceil((stop - start) / longest)
        halves = np.linspace(start, stop, 2 * count + 1)
        shares = np.interp(halves, field.times[index : index + 2], [0, 1])
        move = partial(_advance, grid, _ends(field, index), shares, (stop - start) / count)
        list(parallel_map(move, batches))
        if stop in times:
            saved.append(points.copy())
    return np.stack(saved, axis=1)


def seed_particles(
    field: VelocityField, region: Region, count: int, rng: np.random.Generator
) -> np.ndarray:
    """About `count` points that cover the water of the region evenly by area (Halton's)."""
    west, east, south, north = region

    def draw(number: int) -> np.ndarray:
        across, up = qmc.Halton(2, seed=rng).random(number).T
        x, y = west + across * (east - west), south + up * (north - south)
        if field.space.sphere:
            low, high = np.sin(np.radians([south, north]))
            y = np.degrees(np.arcsin(low + up * (high - low)))
        on_grid = field.x[0] + (x - field.x[0]) % field.period if field.period else x
        row, column = (
            np.rint(np.interp(values, axis, np.arange(len(axis)))).astype(int)
            for values, axis in ((y, field.y), (on_grid, field.x))
        )
        return np.column_stack([x, y])[~field.land[row, column]]

    wet = len(draw(count)) / count
    if wet < _LEAST_WATER:
        raise InputError("The region is all land, or its velocities are all zero. Choose another.")
    return draw(round(count / wet))
