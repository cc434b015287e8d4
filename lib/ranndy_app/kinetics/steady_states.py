"""Whether a wandering baseline hides the states of a single channel, and those states."""

from dataclasses import replace

import numpy as np

from ranndy_app.kinetics.baseline import (
    dwell_between_jumps,
    running_mean,
    states_on_baseline,
    steadied,
)
from ranndy_app.kinetics.hidden_chain import smoothed
from ranndy_app.kinetics.k_means import k_means, means_by_label, nearest, renumbered
from ranndy_app.kinetics.run_levels import ROUNDS, run_means
from ranndy_app.kinetics.sample import Sample
from ranndy_app.kinetics.state_finder import find_states
from ranndy_app.kinetics.unequal_runs import fit_per_frame

_WANDERS = 0.2  # of the variance within the states
_MOST_LEVELS, _PER_LEVEL = 5, 0.01  # and what each must add to the log likelihood per frame


def steady_states(sample: Sample, labels: np.ndarray) -> tuple[Sample, np.ndarray] | None:
    """With a wandering baseline taken out, if that fits clearly better than `labels`.

    That takes a single channel. Among several, some axis is free of the baseline.
    """
    points, runs = sample.points[:, sample.linear], sample.runs
    if points.shape[1] != 1 or not (dwell := dwell_between_jumps(points)):
        return None
    left = points - means_by_label(points, labels, labels.max() + 1)[0][labels]
    within_runs = left - run_means(left, runs)
    if np.sum(running_mean(within_runs, runs, 4 * dwell) ** 2) < _WANDERS * np.sum(within_runs**2):
        return None
    rough = sample.only_linear(points - running_mean(points, runs, 8 * dwell))

    def refined(count: int) -> tuple[float, Sample]:
        found = smoothed(rough, renumbered(nearest(rough.points, k_means(rough.points, count, 20))))
        for _ in range(2 * ROUNDS):
            # The jumps show how far apart the levels are, wherever the baseline is.
            members, moves = np.eye(found.max() + 1)[found], sample.moves(found) + 1
            levels = np.linalg.lstsq(np.diff(members, axis=0), np.diff(points, axis=0))[0]
            levels += np.mean(points - levels[found], axis=0)
            found = states_on_baseline(points, runs, levels, moves / moves.sum(axis=1)[:, None])
        steady = sample.only_linear(steadied(points, runs, levels, found))
        return fit_per_frame(sample, found, found) - count * _PER_LEVEL, steady

    steady = max(map(refined, range(2, _MOST_LEVELS + 1)), key=lambda tried: tried[0])[1]
    found = find_states(steady, smoothed)
    gain = fit_per_frame(sample, found, found) - fit_per_frame(sample, labels, labels)
    gain += _PER_LEVEL * max(labels.max() - found.max(), 0)
    return (replace(steady, wanders=True), found) if found.any() and gain > _PER_LEVEL else None
