"""The Chapman-Kolmogorov test: do the transitions over one step predict those over many?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ranndy.checks import fraction, whole_number
from ranndy.errors import InputError
from ranndy.intervals import N_BLOCKS, resampled
from ranndy_app.kinetics.few_blocks import student_allowance
from ranndy_app.kinetics.multiple_tests import joint_threshold
from ranndy_app.kinetics.projection import Projection
from ranndy_app.kinetics.states import States
from ranndy_app.kinetics.thresholds import LEAST_REACH, MARKOV_TOLERANCE, WIDEST_BAR

_STAYS_SHARE = 0.8  # of the chance of a false alarm goes to the stays, which have the most power
_N_LAGS = 6


@dataclass(frozen=True)
class ChapmanKolmogorov:
    """Probabilities (lags, from, to) of being in a state after each lag."""

    lags: np.ndarray
    predicted: np.ndarray
    observed: np.ndarray
    half_widths: np.ndarray
    """How far `observed` may be from `predicted` by chance, in all comparisons together."""
    predicted_stays: np.ndarray
    """(lags, states): the chance of not leaving at all, which shows memory most sharply."""
    observed_stays: np.ndarray
    stay_half_widths: np.ndarray
    reach: float = 1
    """The longest lag over the slowest timescale."""

    @property
    def largest_miss(self) -> float:
        """The largest that is neither chance nor negligible, or 0."""
        misses = np.abs(self.predicted - self.observed)
        overstays = self.observed_stays - self.predicted_stays
        return max(
            misses[misses > np.maximum(self.half_widths, MARKOV_TOLERANCE)].max(initial=0),
            overstays[overstays > np.maximum(self.stay_half_widths, MARKOV_TOLERANCE)].max(
                initial=0
            ),
        )

    @property
    def outcome(self) -> str:
        """passed, failed or, if no wrong rate of the slowest process could show, untestable."""
        if self.largest_miss:
            return "failed"
        is_blind = self.half_widths[-1].diagonal().max() >= WIDEST_BAR
        return "untestable" if is_blind or self.reach < LEAST_REACH else "passed"

    @property
    def passed(self) -> bool:
        return self.outcome == "passed"


def _probabilities(joint: np.ndarray) -> np.ndarray:
    joint = np.maximum(joint, 0)  # taking off the noise can overshoot
    return joint / np.maximum(joint.sum(axis=-1, keepdims=True), 1e-12)


def _joint(projection: Projection, states: States, lag: int) -> np.ndarray:
    """(blocks, from, to): pairs of states, freed of the confusion that noise brings."""
    chain = states.chain
    likely = _probabilities(chain.emissions * chain.shares)
    unbiased = likely @ np.linalg.pinv(chain.emissions.T @ likely)
    joint = np.zeros((N_BLOCKS, states.n_states, states.n_states))
    for block, frames, inside in projection.stretches(lag, lag // 8 + 1):
        cells = states.cells[frames]
        joint[block] += unbiased[cells[inside]].T @ unbiased[cells[inside + lag]]
    return joint


def _stays(
    projection: Projection, states: States, lags: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(lags, replicates, states): the predicted and the observed chance of staying throughout."""
    labels = np.concatenate(states.labels)
    edges = np.union1d(np.flatnonzero(labels[1:] != labels[:-1]) + 1, projection.starts)
    starts, lengths = edges[:-1], np.diff(edges)
    room = projection.starts[np.searchsorted(projection.starts, starts, side="right")] - starts
    places = starts * N_BLOCKS // len(labels) * states.n_states + labels[starts]

    def staying(lag: int) -> np.ndarray:
        stayed, watched = (
            resampled(np.bincount(places, frames, N_BLOCKS * states.n_states).reshape(N_BLOCKS, -1))
            for frames in (np.maximum(lengths - lag, 0), np.clip(room - lag, 0, lengths))
        )
        return stayed / np.maximum(watched, 1e-12)

    step = states.chain.step
    first, second = staying(step), staying(2 * step)
    further_steps = np.maximum(lags[:, None, None] / step - 1, 0)
    predicted = first * np.minimum(second / (first + 1e-12), 1) ** further_steps
    return predicted, np.array([staying(lag) for lag in lags])


def _half_widths(misses: np.ndarray, visits: np.ndarray, level: float) -> np.ndarray:
    """For all of (lags, replicates, states, ...) together, from the largest miss in each."""
    spread = misses[:, 1:].std(axis=1) + 1e-12
    deviations = (misses[:, 1:] - misses[:, :1]) / spread[:, None]
    threshold = joint_threshold(deviations.swapaxes(0, 1), level)
    # A spread that is measured on few visits is often too small. It is at least one visit's share.
    by_state = (-1, *[1] * (misses.ndim - 3))
    allowance = np.reshape(
        [student_allowance(level, min(n + 1, N_BLOCKS)) for n in visits], by_state
    )
    spread = np.hypot(spread, 1 / visits.reshape(by_state))
    return np.minimum(threshold * allowance * spread, 1)


def _default_lags(projection: Projection, states: States) -> np.ndarray:
    """From the states' fastest timescale, before which motion within them still shows."""
    step, times = states.chain.step, states.network.timescales().value
    slowest = times.max(initial=step)
    longest = min(3 * slowest, projection.longest_run / 2, len(states.cells) / N_BLOCKS / 2)
    shortest = min(times.min(initial=np.inf), longest / 4)
    steps = np.geomspace(max(shortest / step, 1), max(longest / step, 1), _N_LAGS)
    return step * np.unique(steps.round().astype(int))


def chapman_kolmogorov(
    projection: Projection,
    states: States,
    multiples: Sequence[int] | None = None,
    *,
    level: float = 0.95,
) -> ChapmanKolmogorov:
    """Test whether the states' rates predict the data over longer times.

    Parameters
    ----------
    projection : What `project` returned.
    states : What `metastable_states` found in it.
    multiples : Of the model's lag, at which to compare. By default the lags span the states'
        timescales.
    level : An exact Markov chain passes all comparisons together with at least this probability.

    Returns
    -------
    ChapmanKolmogorov : The `outcome`, which is "passed", "failed" or "untestable", and the
        `predicted` and `observed` probabilities at the `lags`.
    """
    fraction("level", level)
    if multiples is None:
        lags = _default_lags(projection, states)
    else:
        lags = projection.model.lag * np.array([whole_number("A multiple", m) for m in multiples])
    if lags.max() >= projection.longest_run:
        raise InputError(f"No run is longer than {lags.max()} frames. Give smaller multiples.")
    # Both sides are resampled alike, since they share their transitions.
    # As for the rates, the first step is taken from the data, with whatever blurs it.
    step = min(states.chain.step, lags.min())
    joints = np.array([resampled(_joint(projection, states, lag)) for lag in (step, *lags)])
    first, observed = np.split(_probabilities(joints), [1])
    predicted = first @ np.array([states.network.after(lag - step) for lag in lags])
    expected, stays = _stays(projection, states, lags)
    visits, chance = np.maximum(states.transition_counts.sum(axis=1), 1), 1 - level
    return ChapmanKolmogorov(
        lags,
        predicted[:, 0],
        observed[:, 0],
        _half_widths(observed - predicted, visits, 1 - (1 - _STAYS_SHARE) * chance),
        expected[:, 0],
        stays[:, 0],
        _half_widths(stays - expected, visits, 1 - 2 * _STAYS_SHARE * chance),  # one side counts
        lags.max() / states.network.timescales().value.max(initial=1),
    )
