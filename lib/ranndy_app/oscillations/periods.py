"""Periods and decay times, from the complex eigenvalues of a solve that is not reversible.

The basis is the features at a few delays, cut to the combinations that predict the future
(canonical variates; Akaike 1975). On these, the pencil C(lag + step) v = lambda C(lag) v cancels
the noise of measurement, as in the eigensystem realization algorithm (Juang and Pappa 1985).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ranndy.checks import fraction
from ranndy.data.frames import as_runs
from ranndy.data.statistics import measure
from ranndy.estimators.reversibility import FEWEST_PERIODS, Series, irreversible_lags
from ranndy.intervals import N_BLOCKS, Estimate, estimate, resampled
from ranndy.method.moments import Moments
from ranndy.method.solves import Truncation, singular_spectrum
from ranndy.parallel import own_threads
from ranndy_app.kinetics.few_blocks import widening
from ranndy_app.oscillations.leading_series import leading_series

MOST_FRAMES = 2**19
"""Only so many are looked at, from the start."""
_CHANCE, _FAINTEST = 0.05, 0.01  # of the signs of irreversibility that call for a solve
_FEWEST_STEPS, _BEST_STEPS, _MOST_STEPS = 4, 11, 24  # per period, for a solve to measure it
_SAME_PERIOD = 0.2  # as a logarithm, between solves at two steps
_HIGHEST_HARMONIC, _OUT_OF_TUNE = 8, 0.08
_MOST_DELAYS, _MOST_FUNCTIONS, _MOST_RANK, _STEPS_PER_FUNCTION = 8, 48, 16, 20
_MOST_WINDOWS, _FEWEST_BLOCKS = 2**15, 10
_CUT = Truncation(1e-8)
_LEAST_SHARE = 0.01
_CONFIRMED = 2 / 3  # of a mode's predicted correlation. Noise takes the rest.
_SURE = 0.975  # of the resamplings


@dataclass(frozen=True)
class Oscillation:
    """Times are in frames, each a value with its interval."""

    period: Estimate
    decay: Estimate
    """The time in which the phase or the swing is forgotten. Infinite if the data is too short."""
    share: float
    """Of the standardized features' variance, what the mode explains. Shares can overlap."""
    step: int
    """Between the delays, and the lag of the solve."""
    weights: np.ndarray
    """(delays, features), complex: those of the eigenfunction, from the earliest delay."""
    harmonic: int = 1
    """1 for a fundamental, 2 for a mode of half the period of one, and so on."""

    def along(self, series: Series) -> tuple[np.ndarray, np.ndarray]:
        """The frames that have all delays before them, and the eigenfunction there."""
        span = len(self.weights) * self.step
        starts, means = series.windows(span), running_means(series.values, self.step)
        terms = (
            (means @ weights)[starts + k * self.step] for k, weights in enumerate(self.weights)
        )
        mode = sum(terms, np.zeros(len(starts)))
        return starts + span - (self.step + 1) // 2, mode - mode.mean()


def running_means(values: np.ndarray, step: int) -> np.ndarray:
    sums = np.cumsum(np.pad(values, [(1, 0), (0, 0)]), axis=0)
    return (sums[step:] - sums[:-step]) / step


def _canonical_variates(series: Series, step: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The weights (delays, features, rank) of the past's variates, and the pencil's blocks."""
    n_frames, width = series.values.shape
    functions = min(_MOST_FUNCTIONS, n_frames // step // _STEPS_PER_FUNCTION)
    delays = min(functions // width, _MOST_DELAYS, series.lengths.max() // step // 4)
    delays = max(delays, 2 if width == 1 else 1)
    span, size = (2 * delays + 1) * step, delays * width
    starts = series.windows(span, max(step // 4, n_frames // _MOST_WINDOWS) | 1)
    if len(starts) < N_BLOCKS:
        return None
    means = running_means(series.values, step)
    windows = means[starts[:, None] + step * np.arange(2 * delays + 1)].reshape(len(starts), -1)
    windows -= windows.mean(axis=0)
    past, future, later = windows[:, :size], windows[:, size:-width], windows[:, -size:]
    x, y = (np.column_stack([np.ones(len(starts)), side]) for side in (past, future))
    values, right, left = singular_spectrum(Moments(np.array([x.T @ x, x.T @ y, y.T @ y])), _CUT)
    # Chance correlations end near 2 sqrt(functions / samples).
    independent = min(len(starts), len(series.windows(span)) / step)
    rank = min(np.sum(values[1:] > (2 * size**0.5 + 1) / independent**0.5), _MOST_RANK)
    if rank < 2:
        return None
    right, left = right[1:, 1 : rank + 1], left[1:, 1 : rank + 1]
    variates, ahead = past @ right, np.array([future @ left, later @ left])
    blocks = np.zeros((N_BLOCKS, 2, rank, rank))
    count = np.clip(n_frames // (2 * span), _FEWEST_BLOCKS, N_BLOCKS)  # each outlasts a window
    for block, rows in enumerate(np.array_split(np.arange(len(starts)), count)):
        blocks[block] = variates[rows].T @ ahead[:, rows]
    return right.reshape(delays, width, rank), blocks


def _turns_as_claimed(frames: np.ndarray, mode: np.ndarray, rate: complex) -> bool:
    """Whether the mode's own correlation follows its eigenvalue for half a turn.

    An artefact of too low a rank does not, nor does a fast cycle that seems slow at this step.
    """
    half = max(round(np.pi / rate.imag), 1)
    for shift in half >> np.arange(half.bit_length()):
        same_run = frames[shift:] - frames[:-shift] == shift
        correlation = np.vdot(mode[:-shift][same_run], mode[shift:][same_run]) / np.exp(
            rate * shift
        )
        if correlation.real < _CONFIRMED * mode.var() * same_run.sum():
            return False
    return True


def _solve(series: Series, step: int, level: float) -> Iterator[Oscillation]:
    if not (variates := _canonical_variates(series, step)):
        return
    near, far = resampled(variates[1]).swapaxes(0, 1)
    eigenvalues, vectors = np.linalg.eig(far @ np.linalg.pinv(near))
    n_frames, count = len(series.values), int(variates[1].any(axis=(1, 2, 3)).sum())
    shortest = _FEWEST_STEPS * step if step > 1 else 2
    longest = min(_MOST_STEPS * step, n_frames / FEWEST_PERIODS)
    for index in np.flatnonzero(eigenvalues[0].imag > 0):
        nearest = np.abs(eigenvalues - eigenvalues[0, index]).argmin(axis=1)
        rates = np.log(eigenvalues[np.arange(len(nearest)), nearest] + 1e-300) / step
        rates = rates[0] + widening(level, count) * (rates - rates[0])
        turning, fading = np.abs(rates.imag), -rates.real
        # Only a mode that turns faster than it fades gives the spectrum a peak.
        has_a_peak = np.mean(turning > abs(fading)) >= _SURE
        if not (has_a_peak and shortest < 2 * np.pi / turning[0] < longest):
            continue
        period = estimate(2 * np.pi / np.maximum(turning, 1 / n_frames), level)
        decay = estimate(1 / np.maximum(fading, 0.5 / n_frames), level)
        decay = Estimate(
            np.where(decay.value < n_frames, decay.value, np.inf),
            np.where(decay.interval < n_frames, decay.interval, [n_frames, np.inf]),
        )
        candidate = Oscillation(period, decay, 0, step, variates[0] @ vectors[0, :, index])
        frames, mode = candidate.along(series)
        share = float(explained(series.values[frames], mode).var(axis=0).sum())
        share *= series.coverage / float(series.values.var(axis=0).sum())
        if share > _LEAST_SHARE * series.coverage and _turns_as_claimed(frames, mode, rates[0]):
            yield replace(candidate, share=share, weights=candidate.weights / mode.std())


def explained(values: np.ndarray, mode: np.ndarray) -> np.ndarray:
    """The part of the values that is linear in a complex mode."""
    plane = np.column_stack([mode.real, mode.imag, np.ones(len(mode))])
    return np.asarray(plane @ np.linalg.lstsq(plane.T @ plane, plane.T @ values)[0])


def _same(one: Estimate, other: Estimate) -> bool:
    overlap = one.interval[0] < other.interval[1] and other.interval[0] < one.interval[1]
    return bool(overlap or abs(np.log(one.value / other.value)) < _SAME_PERIOD)


def _distinct(modes: list[Oscillation]) -> list[Oscillation]:
    """Each mode once, from the step that suits its period best."""
    kept: list[Oscillation] = []
    for mode in sorted(modes, key=lambda o: abs(np.log(o.period.value / o.step / _BEST_STEPS))):
        if not any(_same(mode.period, other.period) for other in kept if other.step != mode.step):
            kept.append(mode)
    return kept


def _harmonic(mode: Oscillation, fundamental: Oscillation) -> int | None:
    ratio = float(fundamental.period.value / mode.period.value)
    # A harmonic fades faster than its fundamental, and its peak is as much wider.
    width = fundamental.period.value / mode.decay.value / (2 * np.pi)
    # It also keeps in phase with it, as far as the errors of both periods let that be seen.
    errors = sum(np.ptp(own.period.interval) / own.period.value for own in (mode, fundamental))
    slip = fundamental.period.value / min(o.decay.interval[0] for o in (mode, fundamental))
    unseen = min(ratio * errors + slip / (2 * np.pi), _OUT_OF_TUNE)
    leeway = max(unseen, width if fundamental.share > mode.share / 2 else 0)
    in_tune = 2 <= round(ratio) <= _HIGHEST_HARMONIC and abs(ratio - round(ratio)) < leeway
    return round(ratio) if in_tune else None


def _in_families(modes: list[Oscillation]) -> list[Oscillation]:
    """Each fundamental and then its harmonics, from the family with the largest share."""
    families: list[list[Oscillation]] = []
    for mode in sorted(modes, key=lambda mode: -mode.period.value):
        for family in families:
            if number := _harmonic(mode, family[0]):
                family.append(replace(mode, harmonic=number))
                break
        else:
            families.append([mode])
    families.sort(key=lambda family: -sum(mode.share for mode in family))
    return [mode for family in families for mode in family]


def oscillations_of(series: Series, level: float = 0.95) -> list[Oscillation]:
    with own_threads():
        lags = irreversible_lags(series, _CHANCE, _FAINTEST)
        steps = [2**k for k in range(20) if any(1 <= lag / 2**k <= _MOST_STEPS / 2 for lag in lags)]
        modes = [mode for step in steps for mode in _solve(series, step, level)]
    return _in_families(_distinct(modes))


def oscillations(
    runs: Any, *, periodic: Mapping[int, float] | None = None, level: float = 0.95
) -> list[Oscillation]:
    """The modes that go round, each fundamental before its harmonics.

    Parameters
    ----------
    runs : One (frames, features) array, or a list of them.
    periodic : {column: period} for the features that are angles.
    level : The confidence level of the intervals.

    Returns
    -------
    list of Oscillation : Each has a `period` and a `decay` in frames, a `share` of the variance
        and the number of its `harmonic`. The list is empty for reversible dynamics.

    Examples
    --------
    >>> run = np.sin(np.arange(3000) / 5) + np.random.default_rng(0).normal(0, 0.5, 3000)
    >>> [round(float(mode.period.value), 1) for mode in oscillations(run)]
    [31.4]
    """
    runs = as_runs(runs)
    measure(runs)  # names a bad value by its run and frame
    return oscillations_of(leading_series(runs, periodic, MOST_FRAMES), fraction("level", level))
