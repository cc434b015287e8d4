"""Signs that the slow modes are not the system's own relaxation."""

import numpy as np

from ranndy.kinetics.projection import Projection
from ranndy.kinetics.relaxation import Relaxation
from ranndy.parallel import slices

_RUNS, _FRAMES, _MODES = 64, 2**18, 4  # at most so much is looked at
_PARTS = 20
# A straight line explains at most 0.75 of a single transition.
_TREND = 0.85
# Reversible dynamics has no negative autocorrelation. Less than this does no harm.
_REBOUND = -0.2
# Times the background. Chance gives the highest of a million frequencies about 14.
_SPIKE, _BAND = 30, 256
# Independent runs' steps are uncorrelated. Swaps with two neighbours give -0.5 among the jumps.
_SWAPPED = -0.1
_BY_CHANCE = -5  # standard errors of a correlation


def _longest_runs(projection: Projection) -> np.ndarray:
    order = np.argsort(-projection.lengths, kind="stable")[:_RUNS]
    return order[projection.lengths[order] >= max(projection.longest_run / 2, 3 * _PARTS)]


def drifting_mode(projection: Projection) -> int | None:
    """The first slow mode that moves one way through each run, if there is one."""
    trends = []
    for run in _longest_runs(projection):
        edges = np.linspace(projection.starts[run], projection.starts[run + 1], _PARTS + 1).astype(
            int
        )
        size = min(edges[1] - edges[0], _FRAMES // _PARTS)
        means = [projection.read(slice(a, a + size)).mean(axis=0) for a in edges[:-1]]
        modes = (means - np.mean(means, axis=0))[:, : projection.n_slow]
        time = np.arange(_PARTS) - (_PARTS - 1) / 2
        trends.append((time @ modes) ** 2 / (time @ time * np.sum(modes**2, axis=0) + 1e-30))
    found = np.flatnonzero(np.mean(trends, axis=0) > _TREND) if trends else np.zeros(0)
    return int(found[0]) if len(found) else None


def oscillates(projection: Projection, slow: Relaxation) -> bool:
    for rung in slow.rungs:
        windows = len(projection.coordinates) / (rung.lag * np.array([[1], [3]]))
        limits = np.minimum(_REBOUND, _BY_CHANCE / np.sqrt(windows))
        if (rung.autocorrelations[:, : projection.n_slow] < limits).any():
            return True
    return False


def _steps(projection: Projection, slow: Relaxation) -> np.ndarray:
    """(runs, frames, modes): from frame to frame, at the start of the longest runs."""
    runs = _longest_runs(projection)
    length = min(projection.lengths[runs].min(initial=_FRAMES), 8 * _FRAMES // max(len(runs), 1))
    starts = projection.starts[runs]
    modes = [projection.read(slice(a, a + length)) @ slow.modes[:, :_MODES] for a in starts]
    return np.diff(modes, axis=1) if modes else np.zeros((0, 0, 0))


def exchanges_replicas(projection: Projection, slow: Relaxation) -> bool:
    """Whether jumps come on a fixed beat, or runs swap their values with each other."""
    steps = _steps(projection, slow)
    if not steps.size:
        return False
    sizes = np.sum(steps**2, axis=2)
    power = np.abs(np.fft.rfft((sizes - sizes.mean(axis=1, keepdims=True)).sum(axis=0))[::-1]) ** 2
    # The lowest band is left out: steps are larger in some states than in others.
    for band in slices(len(power), _BAND)[:-1]:
        if power[band].max() > _SPIKE * np.median(power[band]) / np.log(2) > 0:
            return True
    flat = steps.reshape(len(steps), -1)
    products, norms = flat @ flat.T, np.linalg.norm(flat, axis=1)
    errors = np.sqrt(sizes @ sizes.T)
    return bool(
        (products < np.minimum(_SWAPPED * np.outer(norms, norms), _BY_CHANCE * errors)).any()
    )
