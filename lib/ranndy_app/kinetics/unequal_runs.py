"""Whether differences between runs have been taken for states, and the states that they share."""

import numpy as np
from scipy.special import fdtrc

from ranndy_app.kinetics.barriers import discriminants
from ranndy_app.kinetics.hidden_chain import smoothed
from ranndy_app.kinetics.k_means import means_by_label, renumbered
from ranndy_app.kinetics.run_levels import (
    CLEARLY_BETTER,
    ROUNDS,
    matched,
    noise_of,
    own_states,
    standardized,
    switches_of,
)
from ranndy_app.kinetics.sample import Sample
from ranndy_app.kinetics.state_finder import find_states, with_more_states

_PARTS = 4  # of a run, whose scatter says how well its mean is known
_SHORTEST = 50  # frames, for a run to show its own levels
_BY_CHANCE = 1e-3


def _differ(points: np.ndarray, runs: np.ndarray, labels: np.ndarray) -> bool:
    """Whether runs differ in levels or states by more than their own parts do (an F-test)."""
    sizes = np.bincount(runs)
    parts = (np.arange(len(runs)) - np.r_[0, np.cumsum(sizes)][runs]) * _PARTS // sizes[runs]
    moments = np.hstack([points, points**2, np.eye(labels.max() + 1)[labels]])
    means = means_by_label(moments, runs * _PARTS + parts, _PARTS * len(sizes))[0]
    means = means.reshape(len(sizes), _PARTS, -1)[sizes >= 2 * _PARTS]
    if len(means) < 2:
        return False
    ratios = _PARTS * means.mean(1).var(0, ddof=1) / (means.var(1, ddof=1).mean(0) + 1e-30)
    return bool(fdtrc(len(means) - 1, len(means) * (_PARTS - 1), ratios.max()) < _BY_CHANCE)


def _without_twins(sample: Sample, labels: np.ndarray) -> np.ndarray:
    """Join states that seldom share a run, the nearest first: they are one at two runs' levels."""
    while (count := labels.max() + 1) > 2:
        frames = np.zeros((sample.runs[-1] + 1, count))
        np.add.at(frames, (sample.runs, labels), 1)
        usual = frames.sum(axis=0) / len(labels) * frames.sum(axis=1, keepdims=True)
        together = (frames / frames.sum(axis=0)).T @ (frames > usual / 4)
        levels = means_by_label(sample.points, labels, count)[0]
        apart = np.linalg.norm(levels[:, None] - levels, axis=2) + np.diag([np.inf] * count)
        apart[np.maximum(together, together.T) > 0.5] = np.inf
        if np.isinf(apart).all():
            break
        kept, twin = divmod(apart.argmin(), count)
        labels = renumbered(np.where(labels == twin, kept, labels))
    return labels


def fit_per_frame(sample: Sample, labels: np.ndarray, levels: np.ndarray) -> float:
    """The log likelihood of a Markov chain with a Gaussian autoregression about its levels.

    `levels` says which frames share one. Each is paid for, by Akaike's criterion.
    """
    points = sample.points[:, sample.linear].astype(float)
    count, first = labels.max() + 1, sample.first
    left = points - means_by_label(points, levels, levels.max() + 1)[0][levels]
    left /= noise_of(points, sample.runs)
    before, after, later = left[first], left[first + 1], labels[first + 1]
    news = after - before @ np.linalg.lstsq(before.T @ before, before.T @ after)[0]
    pooled, moves = news.T @ news / len(news) + 1e-9 * np.eye(len(news.T)), sample.moves(labels)
    total = np.sum(moves * np.log((moves + 1e-9) / (moves.sum(axis=1, keepdims=True) + 1e-9)))
    for own in (news[later == state] for state in range(count)):
        spread = (own.T @ own + len(pooled) * pooled) / (len(own) + len(pooled))
        total -= len(own) / 2 * np.linalg.slogdet(spread)[1]
    return float(total - len(np.unique(levels)) * points.shape[1]) / len(first)


def _levelled(sample: Sample, labels: np.ndarray) -> tuple[Sample, np.ndarray]:
    """All runs brought to shared levels, from a guess of the states, and their states there."""
    found = points = sample.points[:, sample.linear]
    for round in range(ROUNDS):
        labels = _without_twins(sample.only_linear(found), renumbered(labels))
        levels = means_by_label(found, labels, count := labels.max() + 1)[0]
        found = matched(points, sample.runs, levels, labels)
        if round + 1 < ROUNDS and count > 1:
            axes, levels = discriminants(found, labels, sample.weights)
            moves = sample.moves(labels) + 1
            labels = own_states(points @ axes, sample.runs, levels, moves / moves.sum(1)[:, None])
    return sample.only_linear(found), labels


def shared_states(sample: Sample, labels: np.ndarray) -> tuple[Sample, np.ndarray] | None:
    """With each run's own gain and offset taken out, if that fits clearly better than `labels`."""
    points, runs = sample.points[:, sample.linear], sample.runs
    if (
        not points.size
        or np.median(np.bincount(runs)[runs]) < _SHORTEST
        or not _differ(points, runs, labels)
    ):
        return None

    def fit(tried: tuple[Sample, np.ndarray]) -> float:
        return fit_per_frame(*tried, tried[1])

    centred = sample.only_linear(standardized(points, runs))
    guesses = labels, with_more_states(centred, find_states(centred, smoothed), 2)
    tried = [_levelled(sample, guess) for guess in guesses if guess.any()]
    levelled, found = max(tried, key=fit, default=(centred, labels))
    for _ in range(2):
        known, found = found.max(), find_states(levelled, smoothed)
        if found.max() in (0, known):
            break
        levelled, found = _levelled(sample, found)
    if np.median(switches_of(found, runs)) < 2:  # a run must show its own levels
        return None
    own_levels = runs * (found.max() + 1) + found
    # The new states may fit better even at shared levels, which is no difference between runs.
    shared = max(fit_per_frame(sample, own, own) for own in (labels, found))
    gain = fit_per_frame(sample, found, own_levels) - shared
    return (levelled, found) if gain > CLEARLY_BETTER else None
