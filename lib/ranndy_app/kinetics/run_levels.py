"""Each run's own gain and offset, as single molecules and their detectors have."""

import numpy as np

from ranndy_app.kinetics.baum_welch import forward_backward
from ranndy_app.kinetics.k_means import means_by_label

ROUNDS = 3
CLEARLY_BETTER = 0.03
"""In log likelihood per frame."""
_FREEDOM = 5
# A run that never switches is all noise, which must not be stretched to the size of the switching.
_NOISIEST = 2  # times the usual run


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
    return np.bincount(runs, (np.diff(labels, prepend=0) != 0) & (np.diff(runs, prepend=-1) == 0))[
        runs
    ]


def _by_the_others(points: np.ndarray, runs: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A run that never switches shows no levels. It is in the state where other runs' are."""
    still = switches_of(labels, runs) == 0
    if still.all() or not still.any():
        return labels
    count, own, states = labels.max() + 1, points[~still], labels[~still]
    usual, sizes = means_by_label(own, states, count)
    offsets = run_means(own - usual[states], runs[~still])
    precision = np.linalg.pinv(offsets.T @ offsets / len(own), hermitian=True)
    means, labels = run_means(points, runs)[still], labels.copy()
    misses = np.array([np.sum((means - at) @ precision * (means - at), axis=1) for at in usual])
    labels[still] = np.argmax(np.log(sizes + 1e-300)[:, None] - misses / 2, axis=0)
    return labels


def matched(
    points: np.ndarray, runs: np.ndarray, levels: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """With the gain and offset of each run that bring its states nearest to their `levels`."""
    expected = levels[_by_the_others(points, runs, labels)]
    offsets = run_means(expected, runs)
    points, signal = standardized(points, runs), expected - offsets
    shared, squares = (
        run_means(np.einsum("ij,ij->i", own, signal), runs) for own in (points, signal)
    )
    usual = shared.sum() / (squares.sum() + 1e-30) or 1
    prior = squares.mean() / 100 + 1e-30  # decides where a run stays in one state
    gains = np.maximum((shared + prior * usual) / (squares + prior), usual / _NOISIEST)
    return points / gains + offsets


def _likeliest(
    points: np.ndarray, runs: np.ndarray, levels: np.ndarray, matrix: np.ndarray
) -> np.ndarray:
    """Each frame's state under Student's noise, which cannot learn to tell the runs apart."""
    squares = np.column_stack([_squares(points - level) for level in levels])
    emissions = (1 + squares / _FREEDOM) ** (-(_FREEDOM + points.shape[1]) / 2)
    model = matrix, emissions + 1e-200, np.ones(len(matrix))
    starts = np.r_[np.flatnonzero(np.diff(runs, prepend=-1)), len(runs)]
    return forward_backward(np.arange(len(runs)), starts, 1, model, doubles=False).labels


def own_states(
    points: np.ndarray, runs: np.ndarray, levels: np.ndarray, matrix: np.ndarray
) -> np.ndarray:
    """Each frame's state, found in turn with its run's gain and offset.

    The `points` have unit noise about the `levels` in a usual run. Each run starts both as it is
    and from the middle of the levels, and keeps what fits it better.
    """
    shares = np.linalg.matrix_power(matrix, 2**12).mean(axis=0)
    unit = np.sqrt(2 * points.shape[1] - 1)  # about the usual step of unit noise
    tried, fits = [], []
    for found in (points, unit * standardized(points, runs) + shares @ levels):
        for _ in range(ROUNDS):
            labels = _likeliest(found, runs, levels, matrix)
            found = matched(points, runs, levels, labels)
        tried.append(labels := _likeliest(found, runs, levels, matrix))
        left = run_means(_squares(found - levels[labels]), runs) + 1e-30
        moves = run_means(np.log(matrix[np.roll(labels, 1), labels]), runs)
        fits.append(moves - points.shape[1] * np.log(np.sqrt(left) / noise_of(found, runs)))
    return np.where((fits[1] > fits[0] + CLEARLY_BETTER)[:, 0], tried[1], tried[0])
