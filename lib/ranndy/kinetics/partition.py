"""How many states there are, and roughly where, from clusters of the slow modes."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh

from ranndy.core.frames import rows_per_read
from ranndy.core.timescales import timescales
from ranndy.kinetics.k_means import cluster, means_by_label
from ranndy.kinetics.projection import SLOW_EIGENVALUE, Projection
from ranndy.kinetics.relaxation import Relaxation
from ranndy.parallel import parallel_map, slices

# Averaging over this share of a timescale removes noise, and blurs few transitions.
_WINDOW = 1 / 5
_FEWEST_WINDOWS, _MOST_WINDOWS = 200, 30_000
# States that explain this share of every mode's variance are discrete: little else is in the modes.
_DISCRETE = 0.9
_BLURRED = 0.8  # slices of one well explain at most 0.75 of the mode that they fit worst
# States leave 0.18 of a Gaussian mode's variance as memory within them, and 0.05 of a flat one's.
_GAUSSIAN_MEMORY = 0.14
# The timescales of diffusion in one well are at most about twice apart, after the first.
_CLEAR_GAP = 2.5
_FIRST_GAP = 1.6  # in a Gaussian well it is 2, less some noise
_FASTEST = -1 / np.log(SLOW_EIGENVALUE)  # frames: no faster timescale can be measured
TIED = 1.15  # modes this close in timescale mix, so no set of states ends between them


@dataclass(frozen=True)
class Partition:
    axes: np.ndarray
    """(coordinates, states - 1): the modes in which the states were found."""
    points: np.ndarray
    """Frames from all through the data, in those modes."""
    labels: np.ndarray
    fastest: float
    """The timescale of the fastest of the modes."""
    explained: float
    """The least share of a mode's variance that the states explain."""
    memory: float
    """The largest share of a mode's variance that is unexplained, and lasts for a window."""


def _windows(projection: Projection, axes: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """(couples, 2, modes) each: the means and the middle frames of two consecutive windows."""
    n_couples = len(projection.coordinates) // (2 * width)
    every, means, middles = -(-2 * n_couples // _MOST_WINDOWS), [], []
    per_read = every * max(rows_per_read(len(axes)) // (2 * width * every), 1)
    for part in slices(n_couples, per_read):
        frames = projection.read(slice(2 * width * part.start, 2 * width * part.stop))
        couples = frames.reshape(-1, 2, width, len(axes))[::every]
        means.append(couples.mean(axis=2) @ axes)
        middles.append(couples[:, :, width // 2] @ axes)
    return np.concatenate(means), np.concatenate(middles)


def partition(projection: Projection, slow: Relaxation, count: int) -> Partition:
    """At most `count` clusters in the slowest modes, and in faster ones if those are too few."""
    known = slow.modes[:, : count - 1]
    axes = np.linalg.qr(np.hstack([known, np.eye(len(known))]))[0][:, : count - 1]
    fastest = float(np.r_[slow.timescales, np.ones(count)][count - 2])
    limit = min(_WINDOW * projection.longest_run, len(projection.coordinates) / _FEWEST_WINDOWS)
    means, middles = _windows(projection, axes, max(int(min(_WINDOW * fastest, limit)), 1))
    points = means.reshape(-1, count - 1) - means.mean(axis=(0, 1))
    labels = cluster(points, count, np.random.default_rng(0))
    left = points - means_by_label(points, labels, count)[0][labels]
    total, lasting = points.T @ points + 1e-9 * np.eye(count - 1), left[::2].T @ left[1::2]
    return Partition(
        axes,
        middles.reshape(points.shape),
        labels,
        fastest,
        1 - eigvalsh(left.T @ left, total)[-1],
        eigvalsh(lasting + lasting.T, total)[-1],
    )


def _next_timescale(projection: Projection, slow: Relaxation) -> float:
    """Of the first mode that was not measured: its plain one, unless it is too faint to matter."""
    model, count = projection.model, len(slow.timescales)
    following = np.r_[model.uncertainty_.eigenvalues, 0][count + 1]
    is_noise = count == projection.n_slow < model.n_components - 1
    if is_noise or following < SLOW_EIGENVALUE:
        return _FASTEST
    return float(timescales(following, model.lag))


def best_partition(projection: Projection, slow: Relaxation) -> Partition | None:
    """The most states that are discrete or behind a clear gap, or else those behind the widest.

    None if every slow mode is like diffusion in a single well.
    """
    unmeasured = _next_timescale(projection, slow)
    last_modes = np.flatnonzero(slow.timescales > TIED * np.r_[slow.timescales[1:], unmeasured])
    # Lower bounds keep a poorly measured mode from making a gap, and from closing one.
    surely = np.r_[np.maximum(slow.intervals[:, 0], _FASTEST), unmeasured]
    gaps = (surely[:-1] / surely[1:])[last_modes]
    tried = list(parallel_map(lambda n: partition(projection, slow, int(n)), last_modes + 2))
    fair = [(p, gap) for p, gap in zip(tried, gaps, strict=True) if p.memory < _GAUSSIAN_MEMORY]
    clear = [p for p, gap in fair if p.explained >= _DISCRETE or gap >= _CLEAR_GAP]
    if clear:
        return clear[-1]
    # Where the slowest mode is that of one well, enough slices of it also leave no memory.
    if fair and tried[0].memory >= _GAUSSIAN_MEMORY and gaps[0] >= _FIRST_GAP:
        fair = [(p, gap) for p, gap in fair if p.explained >= _BLURRED]
    return max(fair, key=lambda entry: entry[1], default=[None])[0]
