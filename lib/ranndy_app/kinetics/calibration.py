"""What stands between a state's signal and the data: a run's gain and offset, or a baseline.

Single molecules and their detectors differ in gain and offset. A baseline that wanders in the same
channel as the switching cannot be parted from it by any axis.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtri

from ranndy.compiled import kernel
from ranndy_app.kinetics.baum_welch import expectation_step
from ranndy_app.kinetics.clusters import means_by_label
from ranndy_app.kinetics.thresholds import CALIBRATION_GAIN, JUMP_SIZE, NOISIEST_RUN

ROUNDS = 3
_FREEDOM = 5
_FOLLOWS = 0.3  # the share of each surprise that goes into the baseline


def run_means(values: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """(frames, columns): the mean of each frame's run."""
    starts = np.flatnonzero(np.diff(runs, prepend=-1))
    sizes = np.diff(starts, append=len(runs))
    sums = np.add.reduceat(values.reshape(len(runs), -1), starts, dtype=float)
    return np.repeat(sums / sizes[:, None], sizes, axis=0)


def _squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


def noise_of(points: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """(frames, 1): the usual step of each frame's run. The root keeps its jumps from counting."""
    steps = np.sqrt(_squares(np.diff(points, axis=0, prepend=points[:1])))
    roots = run_means(np.sqrt(steps) * (np.diff(runs, prepend=-1) == 0), runs)
    return (roots + 1e-3 * roots.mean() + 1e-15) ** 2


def standardized(points: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """A first guess: each run with a mean of 0 and a noise of 1."""
    return (points - run_means(points, runs)) / noise_of(points, runs)


def switches_of(labels: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """(frames,): how often each frame's run changes its state."""
    switches = (np.diff(labels, prepend=0) != 0) & (np.diff(runs, prepend=-1) == 0)
    return np.bincount(runs, switches)[runs]


def _by_the_others(points: np.ndarray, runs: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A run that never switches shows no gain. It is in the state where other runs' are."""
    still = switches_of(labels, runs) == 0
    if still.all() or not still.any():
        return labels
    count, switching, states = labels.max() + 1, points[~still], labels[~still]
    usual, sizes = means_by_label(switching, states, count)
    offsets = run_means(switching - usual[states], runs[~still])
    precision = np.linalg.pinv(offsets.T @ offsets / len(switching), hermitian=True)
    means, labels = run_means(points, runs)[still], labels.copy()
    misses = np.array([np.sum((means - at) @ precision * (means - at), axis=1) for at in usual])
    labels[still] = np.argmax(np.log(sizes + 1e-300)[:, None] - misses / 2, axis=0)
    return labels


def with_shared_gain(
    points: np.ndarray, runs: np.ndarray, signals: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """With the gain and offset of each run that bring its states nearest to their `signals`."""
    expected = signals[_by_the_others(points, runs, labels)]
    offsets = run_means(expected, runs)
    points, signal = standardized(points, runs), expected - offsets
    shared = run_means(np.einsum("ij,ij->i", points, signal), runs)
    squares = run_means(_squares(signal), runs)
    usual = shared.sum() / (squares.sum() + 1e-30) or 1
    prior = squares.mean() / 100 + 1e-30  # decides where a run stays in one state
    gains = np.maximum((shared + prior * usual) / (squares + prior), usual / NOISIEST_RUN)
    return points / gains + offsets


def _likeliest(
    points: np.ndarray, runs: np.ndarray, signals: np.ndarray, matrix: np.ndarray
) -> np.ndarray:
    """Each frame's state under Student's noise, which cannot learn to tell the runs apart."""
    squares = np.column_stack([_squares(points - level) for level in signals])
    emissions = (1 + squares / _FREEDOM) ** (-(_FREEDOM + points.shape[1]) / 2)
    model = matrix, emissions + 1e-200, np.ones(len(matrix))
    starts = np.r_[np.flatnonzero(np.diff(runs, prepend=-1)), len(runs)]
    return expectation_step(np.arange(len(runs)), starts, 1, model, doubles=False).labels


def decode_with_gains(
    points: np.ndarray, runs: np.ndarray, signals: np.ndarray, matrix: np.ndarray
) -> np.ndarray:
    """Each frame's state, found in turn with its run's gain and offset.

    The `points` have unit noise about the `signals` in a usual run. Each run starts both as it is
    and from the middle of the signals, and keeps what fits it better.
    """
    shares = np.linalg.matrix_power(matrix, 2**12).mean(axis=0)
    unit = np.sqrt(2 * points.shape[1] - 1)  # about the usual step of unit noise
    tried, fits = [], []
    for calibrated in (points, unit * standardized(points, runs) + shares @ signals):
        for _ in range(ROUNDS):
            labels = _likeliest(calibrated, runs, signals, matrix)
            calibrated = with_shared_gain(points, runs, signals, labels)
        tried.append(labels := _likeliest(calibrated, runs, signals, matrix))
        residuals = run_means(_squares(calibrated - signals[labels]), runs) + 1e-30
        moves = run_means(np.log(matrix[np.roll(labels, 1), labels]), runs)
        fits.append(
            moves - points.shape[1] * np.log(np.sqrt(residuals) / noise_of(calibrated, runs))
        )
    return np.where((fits[1] > fits[0] + CALIBRATION_GAIN)[:, 0], tried[1], tried[0])


def _step_spread(points: np.ndarray) -> np.ndarray:
    """From the smallest quarter of the steps, among which are no jumps."""
    return np.quantile(np.abs(np.diff(points, axis=0)), 0.25, axis=0) / ndtri(0.625) + 1e-30


def dwell_between_jumps(points: np.ndarray) -> float:
    """The mean time between steps that are far larger than the usual one, or 0 if few are."""
    share = np.any(
        np.abs(np.diff(points, axis=0)) > JUMP_SIZE * _step_spread(points), axis=1
    ).mean()
    return 1 / share if share > 1e-3 * points.shape[1] else 0


def running_mean(values: np.ndarray, runs: np.ndarray, span: float) -> np.ndarray:
    parts = np.split(values, np.flatnonzero(np.diff(runs)) + 1)
    return np.vstack([uniform_filter1d(run, int(span) | 1, axis=0) for run in parts])


@kernel()
def _survivors(
    points: np.ndarray, signals: np.ndarray, costs: np.ndarray, pull: float
) -> np.ndarray:
    """Viterbi's path, on which each survivor follows its own baseline (Raheli et al. 1995)."""
    n, width = signals.shape
    before, totals = np.zeros((len(points), n), np.int16), np.zeros(n)
    baselines = points[0] - signals
    for frame in range(len(points)):
        earlier, behind = totals.copy(), baselines.copy()
        totals[:] = np.inf
        for j in range(n):
            for i in range(n):
                total = earlier[i] + costs[i, j]
                for axis in range(width):
                    surprise = points[frame, axis] - signals[j, axis] - behind[i, axis]
                    total += 5 * np.log1p(surprise**2 / 9) + pull * behind[i, axis] ** 2
                if total < totals[j]:
                    totals[j], before[frame, j] = total, i
            for axis in range(width):
                known = behind[before[frame, j], axis]
                surprise = points[frame, axis] - signals[j, axis] - known
                baselines[j, axis] = known + _FOLLOWS * min(max(surprise, -3), 3)
    labels = np.full(len(points), np.argmin(totals), np.int16)
    for frame in range(len(points) - 1, 0, -1):
        labels[frame - 1] = before[frame, labels[frame]]
    return labels


def decode_on_baseline(
    points: np.ndarray, runs: np.ndarray, signals: np.ndarray, matrix: np.ndarray
) -> np.ndarray:
    """Each frame's state. Between paths that jump alike, the baseline nearer to 0 decides."""
    noise = _step_spread(points) / np.sqrt(2)
    points = np.ascontiguousarray(points / noise, float)
    signals = np.ascontiguousarray(signals / noise, float)
    pull = 0.01 / points.var(axis=0).sum()
    parts = np.split(points, np.flatnonzero(np.diff(runs)) + 1)
    return np.concatenate([_survivors(run, signals, -np.log(matrix), pull) for run in parts])


def without_baseline(
    points: np.ndarray, runs: np.ndarray, signals: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """The points less their baseline."""
    return points - running_mean(points - signals[labels], runs, 6 / _FOLLOWS)
