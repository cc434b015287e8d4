"""The slow processes: those of the states, and those that have no states.

The latter come from the matrix pencil C(3 lag) v = rho C(lag) v on the slow modes. Noise and
missing features lower a mode's autocorrelation by a factor that does not depend on the lag. The
pencil cancels it, and rho is the decay over two lags.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from ranndy.checks import fraction
from ranndy.data.frames import LazyRun, read_rows
from ranndy.intervals import N_BLOCKS, estimate, resampled
from ranndy.method.solves import timescales
from ranndy.parallel import parallel_map
from ranndy_app.kinetics.hidden_chain import HiddenChain
from ranndy_app.kinetics.projection import Projection
from ranndy_app.kinetics.thresholds import (
    CLEAR_GROWTH,
    CLEAR_OF_ZERO,
    CORRELATION_LEFT,
    SLOW_EIGENVALUE,
    STATIC_TIMESCALE,
)
from ranndy_app.kinetics.transition_network import TransitionNetwork

_MOST_WINDOWS = 2**20


class PencilAtLag(NamedTuple):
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
    rungs: list[PencilAtLag]
    """The pencil on all modes."""

    def by_lag(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Lags, and (lags, modes) timescales with intervals. NaN once a mode has died away."""
        table = np.full((len(self.rungs), max(len(self.timescales), 1), 3), np.nan)
        for row, solution in zip(table, self.rungs, strict=True):
            columns = np.column_stack([solution.timescales, solution.intervals])[: len(row)]
            row[: len(columns)] = columns
        return np.array([solution.lag for solution in self.rungs]), table[..., 0], table[..., 1:]

    def plain_by_lag(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The same without the correction, and without intervals."""
        lags, corrected, intervals = self.by_lag()
        plain = np.zeros_like(corrected)
        for row, solution in zip(plain, self.rungs, strict=True):
            values = np.maximum(solution.plain[: len(row)], 0)
            row[: len(values)] = timescales(values, solution.lag)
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
        rows = frames.start + inside + lag * np.arange(4)[:, None]
        values[..., 1:] = read_rows(projection.coordinates, rows)
        first, second, third, last = values
        start, end = values[::3] if weights is None else values[::3] * weights[frames][inside, None]
        sums[block, 0] += (start.T @ first + end.T @ last) / 2
        sums[block, 1] += (start.T @ second + end.T @ third) / 2
        sums[block, 2] += start.T @ last
    total = sums[:, 0].sum(axis=0)
    centring = np.vstack([-total[0, 1:] / total[0, 0], np.eye(size - 1)])
    return centring.T @ (sums + sums.mT) @ centring / (2 * total[0, 0])


def _correlations(projection: Projection, weights: np.ndarray | None) -> dict[int, np.ndarray]:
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


def _correlated_modes(
    blocks: np.ndarray, within: np.ndarray, faintest: float, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of C(lag) against C(0), and axes that whiten C(lag) where it is clear."""
    at_0, at_1, _ = blocks.sum(axis=0)
    variances, axes = _descending(at_0, within)
    varies = variances > 1e-9 * variances.max(initial=0)
    eigenvalues, axes = _descending(at_1, axes[:, varies] / np.sqrt(variances[varies]))
    now, soon, _ = _along(blocks, axes)
    clear = eigenvalues > np.maximum(CLEAR_OF_ZERO * np.std(soon / now, axis=0), faintest)
    clear[most:] = False
    return eigenvalues, axes[:, clear] / np.sqrt(eigenvalues[clear])


def _lowest_autocorrelation(blocks: np.ndarray, n_slow: int) -> float:
    size = blocks.shape[-1]
    now, _, late = _along(blocks, np.eye(size, min(n_slow, size)))
    by_chance = CLEAR_OF_ZERO * np.std(late / now, axis=0)
    return float(np.min(late[0] / now[0] + by_chance, initial=1))


def _pencil_at(
    lag: int, blocks: np.ndarray, within: np.ndarray, level: float, faintest: float, n_slow: int
) -> PencilAtLag:
    plain, axes = _correlated_modes(blocks, within, faintest, n_slow)
    decays, vectors = _descending(blocks.sum(axis=0)[2], axes)
    vectors = vectors[:, decays > SLOW_EIGENVALUE**2]
    now, soon, late = _along(blocks, vectors)
    times = estimate(timescales(np.maximum(late / soon, 0), 2 * lag), level)
    rebound = _lowest_autocorrelation(blocks, n_slow)
    return PencilAtLag(lag, plain, vectors, soon[0] / now[0], *times, rebound)


def _solve_pencil(
    projection: Projection,
    sums: dict[int, np.ndarray],
    within: np.ndarray | None,
    level: float,
    faintest: float = 0,
) -> list[PencilAtLag]:
    """At each lag, among the combinations of the coordinates in the columns of `within`."""
    if not sums:
        return [_uncorrected(projection, level)]
    within = np.eye(projection.coordinates.shape[1]) if within is None else within
    faintest = max(faintest, projection.threshold)
    return [_pencil_at(lag, sums[lag], within, level, faintest, projection.n_slow) for lag in sums]


class _Process(NamedTuple):
    timescale: float
    interval: np.ndarray
    lag: int
    still_rising: bool
    mode: np.ndarray
    of_states: bool = False


def _read_mode(solutions: list[PencilAtLag], mode: int, model_lag: int) -> _Process:
    """From a lag far below its timescale, double the lag while most of its correlation is left."""
    usable = [at for at in solutions if len(at.timescales) > mode]
    brief = [at for at in usable if at.lag <= min(model_lag, at.timescales[mode] / 8)]
    chosen = brief[-1] if brief else usable[0]
    least = CORRELATION_LEFT * chosen.correlations[mode]
    rising = len(solutions) == 1
    for longer in usable:
        if longer.lag == 2 * chosen.lag and longer.correlations[mode] >= least:
            grown = longer.intervals[mode, 0] > CLEAR_GROWTH * chosen.timescales[mode]
            chosen, rising = longer, grown and longer is solutions[-1]
    shape = chosen.vectors[:, mode] / np.linalg.norm(chosen.vectors[:, mode])
    return _Process(chosen.timescales[mode], chosen.intervals[mode], chosen.lag, rising, shape)


def _read_pencil(solutions: list[PencilAtLag], model_lag: int) -> list[_Process]:
    """Each mode that shows at the model's lag or a shorter one, from the slowest."""
    count = max(len(at.timescales) for at in solutions if at.lag <= model_lag)
    modes = [_read_mode(solutions, mode, model_lag) for mode in range(count)]
    return sorted(modes, key=lambda process: -process.timescale)


def _gathered(slow: list[_Process], solutions: list[PencilAtLag]) -> Relaxation:
    slow = sorted(slow, key=lambda process: -process.timescale)
    n_coordinates = len(solutions[0].vectors)
    return Relaxation(
        timescales=np.array([process.timescale for process in slow], float),
        intervals=np.reshape([process.interval for process in slow], (-1, 2)),
        lags=np.array([process.lag for process in slow], int),
        still_rising=np.array([process.still_rising for process in slow], bool),
        modes=np.reshape([process.mode for process in slow], (-1, n_coordinates)).T,
        of_states=np.array([process.of_states for process in slow], bool),
        rungs=solutions,
    )


def _uncorrected(projection: Projection, level: float) -> PencilAtLag:
    """The model's slowest mode as it is, where the runs are too short for the pencil."""
    model, count = projection.model, min(projection.n_slow, 1)
    vectors = np.eye(projection.coordinates.shape[1], count)
    times = model.timescales_[:count], model.timescale_intervals(level)[:count]
    return PencilAtLag(
        model.lag, model.eigenvalues_[1:], vectors, model.eigenvalues_[1:], *times, 1
    )


def relaxation(
    projection: Projection,
    weights: np.ndarray | None = None,
    *,
    within: np.ndarray | None = None,
    level: float = 0.95,
) -> Relaxation:
    """The timescales of the slow modes, corrected for noise and missing features.

    Parameters
    ----------
    projection : What `project` returned.
    weights : One per frame of all runs, which turn their distribution into that of equilibrium.
    within : (coordinates, n): keeps to these combinations of the coordinates.
    level : The confidence level of the intervals.

    Returns
    -------
    Relaxation : The `timescales` in frames from the slowest, and their `intervals`. One that is
        `still_rising` is a lower bound.
    """
    level = fraction("level", level)
    solutions = _solve_pencil(projection, _correlations(projection, weights), within, level)
    return _gathered(_read_pencil(solutions, projection.model.lag), solutions)


def _of_network(network: TransitionNetwork, means: np.ndarray, *, rising: bool) -> list[_Process]:
    rates, vectors = np.linalg.eig(network.generators[0])
    vectors = vectors.real[:, np.argsort(-rates.real)[1:]]
    modes = means.T @ (network.dwell[:, None] * vectors)
    modes /= np.linalg.norm(modes, axis=0) + 1e-300
    return [
        _Process(timescale, interval, network.step, rising, mode, of_states=True)
        for timescale, interval, mode in zip(*network.timescales(), modes.T, strict=True)
    ]


def processes(
    projection: Projection,
    network: TransitionNetwork,
    means: np.ndarray,
    weights: np.ndarray,
    *,
    calibrated: bool,
) -> tuple[Relaxation, bool]:
    """The processes with states and without, and whether one was left out that only parts runs.

    `means` is (states, modes). If the runs were `calibrated`, the modes mostly show their gains.
    """
    sums = _correlations(projection, weights)
    of_states = _of_network(network, means, rising=not sums)
    on_all_modes = beside_states = _solve_pencil(projection, sums, None, network.level)
    if of_states:  # a faint mode beside the states may be no more than what they leave of theirs
        beside = null_space(means[1:] - means[0])
        beside_states = _solve_pencil(projection, sums, beside, network.level, SLOW_EIGENVALUE)
    room = max(projection.n_slow - len(of_states), 0)
    if calibrated or (of_states and not sums):
        room = 0
    others = _read_pencil(beside_states, projection.model.lag)[:room]
    slowest = STATIC_TIMESCALE * projection.longest_run if len(projection.lengths) > 1 else np.inf
    moving = [process for process in others if not process.timescale > slowest]
    return _gathered(of_states + moving, on_all_modes), len(moving) < len(others)


class _Memberships(LazyRun):
    """The chances of all states but the first, from each frame on its own."""

    def __init__(self, chain: HiddenChain, cells: np.ndarray) -> None:
        chances = chain.emissions * chain.shares
        self.chances, self.cells = (chances / chances.sum(axis=1, keepdims=True))[:, 1:], cells
        self.shape = len(cells), self.chances.shape[1]

    def rows(self, start: int, stop: int) -> np.ndarray:
        return self.chances[self.cells[start:stop]]

    def take(self, indices: np.ndarray) -> np.ndarray:
        return self.chances[self.cells[indices]]


def pencil_of_states(
    projection: Projection, chain: HiddenChain, cells: np.ndarray, weights: np.ndarray
) -> Relaxation:
    """How the states' own correlations decay, which assumes no chain and so can check it."""
    seen = replace(projection, coordinates=_Memberships(chain, cells))  # type: ignore[arg-type]
    return relaxation(seen, weights)
