"""Whether the runs' gains or a wandering baseline have misled the finder, and the true states."""

from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from ranndy_app.kinetics.barriers import discriminants
from ranndy_app.kinetics.calibration import (
    ROUNDS,
    decode_on_baseline,
    decode_with_gains,
    dwell_between_jumps,
    noise_of,
    run_means,
    running_mean,
    standardized,
    switches_of,
    with_shared_gain,
    without_baseline,
)
from ranndy_app.kinetics.clusters import k_means, means_by_label, nearest, renumbered
from ranndy_app.kinetics.hidden_chain import smoothed
from ranndy_app.kinetics.sample import Sample
from ranndy_app.kinetics.state_finder import find_states, with_more_states
from ranndy_app.kinetics.thresholds import (
    BASELINE_GAIN,
    BASELINE_SHARE,
    CALIBRATION_GAIN,
    FEWEST_SWITCHES,
    RUNS_DIFFER_CHANCE,
    SHORTEST_CALIBRATED,
)

_PARTS = 4  # of a run, whose scatter says how well its mean is known
_TRIAL_FRAMES, _TRIAL_RUNS = 15_000, 20  # the first ones show at little cost whether gains help
_MOST_ON_BASELINE = 5  # states


def _switching_states(sample: Sample) -> np.ndarray:
    """Only states that switch often can be told from a gain or a baseline."""
    return find_states(sample, smoothed, seldom_crossed=False)


def _runs_differ(points: np.ndarray, runs: np.ndarray, labels: np.ndarray) -> bool:
    """Whether runs differ in signals or states by more than their own parts do (an F-test)."""
    sizes = np.bincount(runs)
    parts = (np.arange(len(runs)) - np.r_[0, np.cumsum(sizes)][runs]) * _PARTS // sizes[runs]
    moments = np.hstack([points, points**2, np.eye(labels.max() + 1, dtype=points.dtype)[labels]])
    means = means_by_label(moments, runs * _PARTS + parts, _PARTS * len(sizes))[0]
    means = means.reshape(len(sizes), _PARTS, -1)[sizes >= 2 * _PARTS]
    if len(means) < 2:
        return False
    ratios = _PARTS * means.mean(1).var(0, ddof=1) / (means.var(1, ddof=1).mean(0) + 1e-30)
    return bool(fdtrc(len(means) - 1, len(means) * (_PARTS - 1), ratios.max()) < RUNS_DIFFER_CHANCE)


def _without_twins(sample: Sample, labels: np.ndarray) -> np.ndarray:
    """Join states that seldom share a run, the nearest first: they are one at two runs' gains."""
    while (count := labels.max() + 1) > 2:
        frames = np.zeros((sample.runs[-1] + 1, count))
        np.add.at(frames, (sample.runs, labels), 1)
        usual = frames.sum(axis=0) / len(labels) * frames.sum(axis=1, keepdims=True)
        together = (frames / frames.sum(axis=0)).T @ (frames > usual / 4)
        signals = means_by_label(sample.points, labels, count)[0]
        apart = np.linalg.norm(signals[:, None] - signals, axis=2) + np.diag([np.inf] * count)
        apart[np.maximum(together, together.T) > 0.5] = np.inf
        if np.isinf(apart).all():
            break
        kept, twin = divmod(apart.argmin(), count)
        labels = renumbered(np.where(labels == twin, kept, labels))
    return labels


def log_likelihood(sample: Sample, labels: np.ndarray, signals: np.ndarray) -> float:
    """The log likelihood of a Markov chain with a Gaussian autoregression about its signals.

    `signals` says which frames share one. Each is paid for, by Akaike's criterion.
    """
    points = sample.points[:, sample.linear].astype(float)
    count, first = labels.max() + 1, sample.first
    residuals = points - means_by_label(points, signals, signals.max() + 1)[0][signals]
    residuals /= noise_of(points, sample.runs)
    before, after, later = residuals[first], residuals[first + 1], labels[first + 1]
    innovations = after - before @ np.linalg.lstsq(before.T @ before, before.T @ after)[0]
    pooled, moves = (
        innovations.T @ innovations / len(innovations) + 1e-9 * np.eye(len(innovations.T)),
        sample.moves(labels),
    )
    total = np.sum(moves * np.log((moves + 1e-9) / (moves.sum(axis=1, keepdims=True) + 1e-9)))
    for in_state in (innovations[later == state] for state in range(count)):
        spread = (in_state.T @ in_state + len(pooled) * pooled) / (len(in_state) + len(pooled))
        total -= len(in_state) / 2 * np.linalg.slogdet(spread)[1]
    return float(total - len(np.unique(signals)) * points.shape[1]) / len(first)


def _calibrated(sample: Sample, labels: np.ndarray) -> tuple[Sample, np.ndarray]:
    """All runs brought to shared signals, from a guess of the states, and their states there."""
    calibrated = points = sample.points[:, sample.linear]
    for round in range(ROUNDS):
        labels = _without_twins(sample.only_linear(calibrated), renumbered(labels))
        signals = means_by_label(calibrated, labels, count := labels.max() + 1)[0]
        calibrated = with_shared_gain(points, sample.runs, signals, labels)
        if round + 1 < ROUNDS and count > 1:
            axes, signals = discriminants(calibrated, labels, sample.weights)
            moves = sample.moves(labels) + 1
            labels = decode_with_gains(
                points @ axes, sample.runs, signals, moves / moves.sum(1)[:, None]
            )
    return sample.only_linear(calibrated), labels


def _shared_states(sample: Sample, labels: np.ndarray) -> tuple[Sample, np.ndarray]:
    """Calibrate from the `labels` or from standardized runs, and seek the states anew."""
    centred = sample.only_linear(standardized(sample.points[:, sample.linear], sample.runs))
    guesses = labels, with_more_states(centred, _switching_states(centred), 2)
    fits = [_calibrated(sample, guess) for guess in guesses if guess.any()]
    calibrated, labels = max(
        fits, key=lambda fit: log_likelihood(fit[0], fit[1], fit[1]), default=(centred, labels)
    )
    for _ in range(2):
        before, labels = labels.max(), _switching_states(calibrated)
        if labels.max() in (0, before):
            break
        calibrated, labels = _calibrated(sample, labels)
    return calibrated, labels


def states_with_gains(sample: Sample, labels: np.ndarray) -> tuple[Sample, np.ndarray] | None:
    """With each run's own gain and offset taken out, if that fits clearly better than `labels`."""
    points, runs = sample.points[:, sample.linear], sample.runs
    if not points.size or np.median(np.bincount(runs)[runs]) < SHORTEST_CALIBRATED:
        return None
    if not _runs_differ(points, runs, labels):
        return None
    stop = max(_TRIAL_FRAMES, int(np.searchsorted(runs, runs[0] + _TRIAL_RUNS)))
    if 3 * stop < len(runs) and not _with_gains(sample.head(stop), renumbered(labels[:stop])):
        return None
    return _with_gains(sample, labels)


def _with_gains(sample: Sample, labels: np.ndarray) -> tuple[Sample, np.ndarray] | None:
    (calibrated, shared), runs = _shared_states(sample, labels), sample.runs
    if np.median(switches_of(shared, runs)) < FEWEST_SWITCHES:
        return None
    with_gains = log_likelihood(sample, shared, runs * (shared.max() + 1) + shared)
    # The new states may fit better even without gains, which is no difference between runs.
    without = max(log_likelihood(sample, states, states) for states in (labels, shared))
    return (calibrated, shared) if with_gains - without > CALIBRATION_GAIN else None


def _fit_baseline(sample: Sample, dwell: float, count: int) -> tuple[float, Sample]:
    """The penalized log likelihood of `count` states, and the sample without their baseline."""
    points, runs = sample.points[:, sample.linear], sample.runs
    rough = sample.only_linear(points - running_mean(points, runs, 8 * dwell))
    centres = k_means(rough.points, count, rounds=20)
    labels = smoothed(rough, renumbered(nearest(rough.points, centres)))
    for _ in range(2 * ROUNDS):
        # The jumps show how far apart the signals are, wherever the baseline is.
        members, moves = np.eye(labels.max() + 1)[labels], sample.moves(labels) + 1
        signals = np.linalg.lstsq(np.diff(members, axis=0), np.diff(points, axis=0))[0]
        signals += np.mean(points - signals[labels], axis=0)
        labels = decode_on_baseline(points, runs, signals, moves / moves.sum(axis=1)[:, None])
    flat = sample.only_linear(without_baseline(points, runs, signals, labels))
    return log_likelihood(sample, labels, labels) - count * BASELINE_GAIN, flat


def states_on_baseline(sample: Sample, labels: np.ndarray) -> tuple[Sample, np.ndarray] | None:
    """With a wandering baseline taken out, if that fits clearly better than `labels`.

    That takes a single channel. Among several, some axis is free of the baseline.
    """
    points, runs = sample.points[:, sample.linear], sample.runs
    if points.shape[1] != 1 or not (dwell := dwell_between_jumps(points)):
        return None
    residuals = points - means_by_label(points, labels, labels.max() + 1)[0][labels]
    residuals = residuals - run_means(residuals, runs)
    wandering = running_mean(residuals, runs, 4 * dwell)
    if np.sum(wandering**2) < BASELINE_SHARE * np.sum(residuals**2):
        return None
    fits = [_fit_baseline(sample, dwell, count) for count in range(2, _MOST_ON_BASELINE + 1)]
    flat = max(fits, key=lambda fit: fit[0])[1]
    states = _switching_states(flat)
    gain = log_likelihood(sample, states, states) - log_likelihood(sample, labels, labels)
    gain += BASELINE_GAIN * max(labels.max() - states.max(), 0)
    return (replace(flat, wanders=True), states) if states.any() and gain > BASELINE_GAIN else None
