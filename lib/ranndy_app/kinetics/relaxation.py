"""Timescales without states, from the pencil C(3 lag) v = rho C(lag) v on the slow modes.

Noise and missing features lower a mode's autocorrelation by a factor that does not depend on the
lag. The pencil cancels it, and rho is the decay over two lags.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ranndy.checks import fraction
from ranndy.data.frames import read_rows
from ranndy.intervals import N_BLOCKS, estimate, resampled
from ranndy.method.solves import timescales
from ranndy.parallel import parallel_map
from ranndy_app.kinetics.projection import SLOW_EIGENVALUE, Projection

_CLEAR_OF_ZERO = 4  # standard errors, before the pencil may divide by a correlation
# A mode is read at the longest lag at which this much of its correlation is left. Faster motion
# has then died away, and a faint slow tail has not yet taken over.
_MOSTLY_LEFT = 0.85
STILL_RISING = 1.25
_MOST_WINDOWS = 2**20


class Rung(NamedTuple):
    """The pencil at one lag, for the modes that are still correlated at that lag."""

    lag: int
    plain: np.ndarray
    """(coordinates,): the eigenvalues of C(lag) against C(0)."""
    vectors: np.ndarray
    """(coordinates, modes)"""
    correlations: np.ndarray
    """(modes,): over one lag."""
    timescales: np.ndarray
    intervals: np.ndarray
    rebound: float
    """The lowest autocorrelation of a slow mode at three lags, plus what chance could take off."""


@dataclass(frozen=True)
class Relaxation:
    """The slow processes, from the slowest. Times are in frames."""

    timescales: np.ndarray
    intervals: np.ndarray
    """(processes, 2)"""
    lags: np.ndarray
    """(processes,): at which each was measured."""
    still_rising: np.ndarray
    """(processes,): whether it grew up to the longest lag that the data allows: a lower bound."""
    modes: np.ndarray
    """(coordinates, processes): the combination of the model's modes that shows each."""
    of_states: np.ndarray
    """(processes,): whether it is the chain's. The others have no states, and are the pencil's."""
    rungs: list[Rung]
    """The pencil on all modes."""

    def by_lag(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Lags, and (lags, modes) timescales with intervals. NaN once a mode has died away."""
        table = np.full((len(self.rungs), max(len(self.timescales), 1), 3), np.nan)
        for row, rung in zip(table, self.rungs, strict=True):
            own = np.column_stack([rung.timescales, rung.intervals])[: len(row)]
            row[: len(own)] = own
        return np.array([rung.lag for rung in self.rungs]), table[..., 0], table[..., 1:]

    def plain_by_lag(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The same without the correction, and without intervals."""
        lags, corrected, intervals = self.by_lag()
        plain = np.zeros_like(corrected)
        for row, rung in zip(plain, self.rungs, strict=True):
            values = np.maximum(rung.plain[: len(row)], 0)
            row[: len(values)] = timescales(values, rung.lag)
        return lags, plain, np.full_like(intervals, np.nan)

    def shortfall(self, lag: int) -> str | None:
        """Why the slowest timescale is only a lower bound, if it is."""
        if self.still_rising[:1].any():
            return "the runs are too short for the slowest to stop growing"
        return None


def _block_sums(projection: Projection, lag: int, weights: np.ndarray | None) -> np.ndarray:
    """(blocks, 3, n, n): centred sums at 0, 1 and 3 lags, all from the same windows."""
    size = projection.coordinates.shape[1] + 1
    sums = np.zeros((N_BLOCKS, 3, size, size))
    # Windows that nearly coincide add nothing.
    every = max(lag // 2, projection.starts[-1] // _MOST_WINDOWS) | 1
    for block, frames, inside in projection.stretches(3 * lag, every):
        values = np.ones((4, len(inside), size))
        values[..., 1:] = read_rows(
            projection.coordinates, frames.start + inside + lag * np.arange(4)[:, None]
        )
        first, second, third, last = values
        start, end = values[::3] if weights is None else values[::3] * weights[frames][inside, None]
        sums[block, 0] += (start.T @ first + end.T @ last) / 2
        sums[block, 1] += (start.T @ second + end.T @ third) / 2
        sums[block, 2] += start.T @ last
    total = sums[:, 0].sum(axis=0)
    centring = np.vstack([-total[0, 1:] / total[0, 0], np.eye(size - 1)])
    return centring.T @ (sums + sums.mT) @ centring / (2 * total[0, 0])


def correlations(projection: Projection, weights: np.ndarray | None) -> dict[int, np.ndarray]:
    """The blocks' sums at lags of 1, 2, 4, ..., for as long as three fit into a run and a block."""
    longest = max(min(projection.longest_run / 4, projection.starts[-1] / N_BLOCKS / 2), 1)
    lags = [2**power for power in range(int(np.log2(longest)) + 1) if projection.longest_run > 3]
    sums = parallel_map(lambda lag: _block_sums(projection, lag, weights), lags)
    return dict(zip(lags, sums, strict=True))


def _along(blocks: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """(3, 1 + replicates, axes)"""
    return resampled(np.sum(axes * (blocks @ axes), axis=2)).swapaxes(0, 1) + 1e-300


def _descending(matrix: np.ndarray, white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, turn = np.linalg.eigh(white.T @ matrix @ white)
    return values[::-1], white @ turn[:, ::-1]


def _rung(
    projection: Projection,
    lag: int,
    blocks: np.ndarray,
    within: np.ndarray,
    level: float,
    faintest: float,
) -> Rung:
    same, near, far = blocks.sum(axis=0)
    variances, axes = _descending(same, within)
    varies = variances > 1e-9 * variances.max(initial=0)
    plain, axes = _descending(near, axes[:, varies] / np.sqrt(variances[varies]))
    now, soon, _ = _along(blocks, axes)
    clear = plain > np.maximum(_CLEAR_OF_ZERO * np.std(soon / now, axis=0), faintest)
    clear[projection.n_slow :] = False
    decays, vectors = _descending(far, axes[:, clear] / np.sqrt(plain[clear]))
    vectors = vectors[:, decays > SLOW_EIGENVALUE**2]
    now, soon, late = _along(blocks, vectors)
    left = soon[0] / now[0]
    times = estimate(timescales(np.maximum(late / soon, 0), 2 * lag), level)
    now, _, late = _along(blocks, np.eye(len(same), min(projection.n_slow, len(same))))
    rebound = np.min(late[0] / now[0] + _CLEAR_OF_ZERO * np.std(late / now, axis=0), initial=1)
    return Rung(lag, plain, vectors, left, *times, float(rebound))


def pencil(
    projection: Projection,
    sums: dict[int, np.ndarray],
    within: np.ndarray,
    level: float,
    faintest: float = 0,
) -> Relaxation:
    """Among the combinations of the coordinates in the columns of `within`."""
    faintest = max(faintest, projection.threshold)
    rungs = [
        _rung(projection, lag, blocks, within, level, faintest) for lag, blocks in sums.items()
    ]
    rungs = rungs or [_uncorrected(projection, level)]
    base, found = [rung for rung in rungs if rung.lag <= max(projection.model.lag, 1)][-1], []
    for mode in range(max(len(rung.timescales) for rung in rungs if rung.lag <= base.lag)):
        usable = [rung for rung in rungs if len(rung.timescales) > mode]
        brief = [own for own in usable if own.lag <= min(base.lag, own.timescales[mode] / 8)]
        rung = start = (brief or usable[:1])[-1]
        rising = len(rungs) == 1
        for later in usable:
            if later.lag == 2 * rung.lag and (
                later.correlations[mode] >= _MOSTLY_LEFT * start.correlations[mode]
            ):
                grown = later.intervals[mode, 0] > STILL_RISING * rung.timescales[mode]
                rung, rising = later, grown and later is rungs[-1]
        shape = rung.vectors[:, mode] / np.linalg.norm(rung.vectors[:, mode])
        found.append(np.r_[rung.timescales[mode], rung.intervals[mode], rung.lag, rising, shape])
    table = np.array(sorted(found, key=lambda row: -row[0])).reshape(-1, 5 + len(within))
    lags, grew, stateless = table[:, 3].astype(int), table[:, 4] > 0, np.zeros(len(table), bool)
    return Relaxation(table[:, 0], table[:, 1:3], lags, grew, table[:, 5:].T, stateless, rungs)


def _uncorrected(projection: Projection, level: float) -> Rung:
    """The model's slowest mode as it is, where the runs are too short for the pencil."""
    model, count = projection.model, min(projection.n_slow, 1)
    vectors = np.eye(projection.coordinates.shape[1], count)
    times = model.timescales_[:count], model.timescale_intervals(level)[:count]
    return Rung(model.lag, model.eigenvalues_[1:], vectors, model.eigenvalues_[1:], *times, 1)


def relaxation(
    projection: Projection,
    weights: np.ndarray | None = None,
    *,
    within: np.ndarray | None = None,
    level: float = 0.95,
) -> Relaxation:
    """The timescales of the slow modes, corrected for noise and missing features.

    `weights`, one per frame of all runs, turn the frames' distribution into that of equilibrium.
    `within`, (coordinates, n), keeps to these combinations of the coordinates.
    """
    within = np.eye(projection.coordinates.shape[1]) if within is None else within
    return pencil(projection, correlations(projection, weights), within, fraction("level", level))
