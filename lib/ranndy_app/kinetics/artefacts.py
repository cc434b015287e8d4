"""Signs that the slow modes are not the system's own relaxation."""

import numpy as np

from ranndy.parallel import slices
from ranndy_app.kinetics.projection import Projection
from ranndy_app.kinetics.relaxation import Relaxation

_RUNS, _FRAMES = 64, 2**18  # at most so much is looked at
_PARTS = 20
# A straight line explains at most 0.75 of a single transition.
_TREND = 0.85
# Reversible dynamics has no negative autocorrelation. Less than this does no harm.
_REBOUND = -0.2
# Times the background. Chance gives the highest of a million frequencies about 14.
_SPIKE, _BAND = 30, 256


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


def oscillates(slow: Relaxation) -> bool:
    return min(rung.rebound for rung in slow.rungs) < _REBOUND


def exchanges_replicas(projection: Projection, labels: list[np.ndarray]) -> bool:
    """Whether transitions come on a fixed beat, or runs swap their states with each other."""
    runs = _longest_runs(projection)
    if not len(runs):
        return False
    states = np.array(
        [labels[run][: projection.lengths[runs].min(initial=_FRAMES)] for run in runs]
    )
    jumps = np.diff(states) != 0
    power = np.abs(np.fft.rfft(jumps.sum(axis=0))[::-1]) ** 2
    # The lowest band is left out: transitions are more frequent in some states than in others.
    beats = (power[band] / np.median(power[band] + 1) for band in slices(len(power), _BAND)[:-1])
    on_a_beat = any(own.max() * np.log(2) > _SPIKE for own in beats)
    count = int(states.max()) + 1
    run, frame = np.nonzero(jumps)
    before, after = states[run, frame].astype(int), states[run, frame + 1].astype(int)
    moves, back = ((frame * count + a) * count + b for a, b in [(before, after), (after, before)])
    swaps, by_chance = (np.isin(back + shift, moves).sum() for shift in (0, 7 * count**2))
    return on_a_beat or bool(swaps - by_chance > max(len(moves) / 3, _SPIKE))
