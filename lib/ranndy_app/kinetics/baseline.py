"""Switching on a baseline that wanders in the same channel, where no axis can part the two."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtri

from ranndy.compiled import kernel

_JUMP = 3.5  # times the spread of the steps
_FOLLOWS = 0.3  # the share of each surprise that goes into the baseline


def _step_spread(points: np.ndarray) -> np.ndarray:
    """From the smallest quarter of the steps, among which are no jumps."""
    return np.quantile(np.abs(np.diff(points, axis=0)), 0.25, axis=0) / ndtri(0.625) + 1e-30


def dwell_between_jumps(points: np.ndarray) -> float:
    """The mean time between steps that are far larger than the usual one, or 0 if few are."""
    share = np.any(np.abs(np.diff(points, axis=0)) > _JUMP * _step_spread(points), axis=1).mean()
    return 1 / share if share > 1e-3 * points.shape[1] else 0


def running_mean(values: np.ndarray, runs: np.ndarray, span: float) -> np.ndarray:
    parts = np.split(values, np.flatnonzero(np.diff(runs)) + 1)
    return np.vstack([uniform_filter1d(own, int(span) | 1, axis=0) for own in parts])


@kernel()
def _survivors(
    points: np.ndarray, levels: np.ndarray, costs: np.ndarray, pull: float
) -> np.ndarray:
    """Viterbi's path, on which each survivor follows its own baseline (Raheli et al. 1995)."""
    n, width = levels.shape
    before, totals = np.zeros((len(points), n), np.int16), np.zeros(n)
    baselines = points[0] - levels
    for frame in range(len(points)):
        earlier, behind = totals.copy(), baselines.copy()
        totals[:] = np.inf
        for j in range(n):
            for i in range(n):
                total = earlier[i] + costs[i, j]
                for axis in range(width):
                    surprise = points[frame, axis] - levels[j, axis] - behind[i, axis]
                    total += 5 * np.log1p(surprise**2 / 9) + pull * behind[i, axis] ** 2
                if total < totals[j]:
                    totals[j], before[frame, j] = total, i
            for axis in range(width):
                known = behind[before[frame, j], axis]
                surprise = points[frame, axis] - levels[j, axis] - known
                baselines[j, axis] = known + _FOLLOWS * min(max(surprise, -3), 3)
    labels = np.full(len(points), np.argmin(totals), np.int16)
    for frame in range(len(points) - 1, 0, -1):
        labels[frame - 1] = before[frame, labels[frame]]
    return labels


def states_on_baseline(
    points: np.ndarray, runs: np.ndarray, levels: np.ndarray, matrix: np.ndarray
) -> np.ndarray:
    """Each frame's state. Between paths that jump alike, the baseline nearer to 0 decides."""
    noise = _step_spread(points) / np.sqrt(2)
    points, levels = (np.ascontiguousarray(own / noise, float) for own in (points, levels))
    pull = 0.01 / points.var(axis=0).sum()
    parts = np.split(points, np.flatnonzero(np.diff(runs)) + 1)
    return np.concatenate([_survivors(own, levels, -np.log(matrix), pull) for own in parts])


def steadied(
    points: np.ndarray, runs: np.ndarray, levels: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """The points less their baseline."""
    return points - running_mean(points - levels[labels], runs, 6 / _FOLLOWS)
