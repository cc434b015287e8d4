"""States of biased runs, with their populations and free energies in equilibrium."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ranndy.data.reweighting import effective_count
from ranndy.errors import InputError
from ranndy.intervals import N_BLOCKS, Estimate, block_weights
from ranndy_app.biased.borders import Borders, straightened
from ranndy_app.kinetics.barriers import discriminants
from ranndy_app.kinetics.few_blocks import widening
from ranndy_app.kinetics.hierarchy import Hierarchy, hierarchy_of
from ranndy_app.kinetics.observables import Equilibrium
from ranndy_app.kinetics.projection import Projection
from ranndy_app.kinetics.sample import Sample, along_axes, thinned
from ranndy_app.kinetics.state_finder import find_states
from ranndy_app.kinetics.states import typical_frames
from ranndy_app.kinetics.transition_network import transition_counts
from ranndy_app.kinetics.verdict import Finding, apart, few_transitions, state_count

_UNAVERAGED = (1,)  # a mean over frames of unequal weight would belong to no ensemble
_MOST_FRAMES = 10_000
_CORE = 0.25  # of the way to another state. Only a passage from core to core is a crossing.
# Crossings come in bursts under a bias, so a run relaxes far more slowly than they suggest.
_CROSSINGS_PER_BLOCK, _FEWEST_BLOCKS = 10, 5
_DEEPEST = 80  # kT below the heaviest frame. A smaller weight would be zero in float32.
ENOUGH_FRAMES = 100
"""Effective ones. With fewer, a population is off by a tenth even if they are independent."""
_ENOUGH_IN_A_STATE = 20  # its free energy is then uncertain by about half a kT


@dataclass(frozen=True)
class ReweightedStates:
    labels: list[np.ndarray]
    """Per run, each frame's state."""
    equilibrium: Equilibrium
    frame_shares: np.ndarray
    effective_frames: np.ndarray
    """(states,)"""
    crossings: np.ndarray
    """(from, to), under the bias. They say how well the populations are sampled, and no more."""
    representatives: list[list[tuple[int, int]]]
    levels: dict[int, list[list[int]]]
    unsteady: bool

    @property
    def weights(self) -> np.ndarray:
        """Per frame of all runs, in equilibrium. Zero for those that are left out."""
        return self.equilibrium.weights

    @property
    def n_states(self) -> int:
        return len(self.frame_shares)

    @cached_property
    def stationary(self) -> np.ndarray:
        """(1 + replicates, states)"""
        return self.equilibrium.shares(np.concatenate(self.labels), self.n_states)

    @property
    def populations(self) -> np.ndarray:
        return self.stationary[0]

    @property
    def population_estimate(self) -> Estimate:
        return self.equilibrium.estimate(self.stationary)

    @property
    def free_energies(self) -> Estimate:
        """In kT above the first state."""
        return self.equilibrium.estimate(np.log(self.stationary[:, :1] / self.stationary))


def weights_of(log_weights: np.ndarray) -> np.ndarray:
    """With a mean of 1. A frame that is left out has a log weight of -inf."""
    weights = np.exp(np.maximum(log_weights - log_weights.max(), -_DEEPEST))
    weights *= np.isfinite(log_weights)
    return weights / weights.mean()


def reweighted_hierarchy(sample: Sample) -> Hierarchy:
    return hierarchy_of(sample, find_states(sample, straightened, _UNAVERAGED), _UNAVERAGED)


def most_populated_first(
    borders: Borders, labels: np.ndarray, weights: np.ndarray
) -> tuple[Borders, np.ndarray]:
    sizes = np.bincount(labels, weights, borders.on_inputs.shape[1])
    order = np.argsort(-sizes, kind="stable")
    return borders.reordered(order), np.argsort(order).astype(np.int16)[labels]


def _crossings(
    projection: Projection, sample: Sample, labels: np.ndarray, used: np.ndarray
) -> np.ndarray:
    count = int(labels.max()) + 1
    rows = thinned(np.arange(len(sample.frames)), _MOST_FRAMES)
    sampled = labels[sample.frames[rows]]
    if count == 1 or len(np.unique(sampled)) < count:
        return transition_counts(projection.by_run(np.where(used, labels, -1)), count)
    axes, means = discriminants(sample.points[rows], sampled, np.sqrt(sample.weights[rows]))
    ways = means[:, None] - means  # (state, rival, axes)
    ways /= np.sum(ways**2, axis=-1, keepdims=True) + 1e-30
    cores, start = np.where(used, labels, -1), 0
    readout = sample.on_modes_and_inputs(np.pad(axes, [(1, 0), (0, 0)]))
    for points in along_axes(projection, *readout):
        part = cores[start : start + len(points)]
        for state in range(count):
            members = np.flatnonzero(part == state)
            gone = (means[state] - points[members]) @ ways[state].T
            part[members[gone.max(axis=1) > _CORE]] = -1
        start += len(points)
    return transition_counts(projection.by_run(cores), count)


def _resampled(weights: np.ndarray, labels: np.ndarray, crossings: np.ndarray) -> Equilibrium:
    """Blocks that each hold several crossings, with the error that few of either leave."""
    passages = np.maximum((crossings + crossings.T).sum(axis=1), 1)
    count, level = len(passages), 0.95
    blocks = passages.min() // _CROSSINGS_PER_BLOCK if count > 1 else N_BLOCKS
    blocks = int(np.clip(blocks, _FEWEST_BLOCKS, N_BLOCKS))
    places = np.cumsum(weights > 0)
    groups = np.maximum(places - 1, 0) * blocks // places[-1] * count + labels
    draws = block_weights(blocks) ** widening(level, blocks)
    # Few stays can be alike by chance, and few heavy frames say little of those that were missed.
    heavy = [effective_count(weights[labels == state]) for state in range(count)]
    chance = np.random.default_rng(0).normal(size=(len(draws), count))
    chance *= _FEWEST_BLOCKS / np.minimum(passages, heavy)
    chance[0] = 0
    factors = draws[:, :, None] * np.exp(np.clip(chance, -10, 10))[:, None]
    return Equilibrium(weights, groups.astype(np.int16), factors.reshape(len(draws), -1), level)


def reweighted_states(
    projection: Projection,
    levels: Hierarchy,
    labels: np.ndarray,
    weights: np.ndarray,
    windows: Equilibrium | None = None,
) -> ReweightedStates:
    """Plain reweighting over the `labels`. Umbrella `windows` bring a resampling of their own."""
    used, count = weights > 0, int(labels.max()) + 1
    members = [np.flatnonzero(used & (labels == state)) for state in range(count)]
    if not all(map(len, members)):
        raise InputError(
            f"The frames with a weight do not part into {count} states. Ask for fewer."
        )
    typical = []
    for frames in members:  # drawn by weight, so that the structures are those of equilibrium
        totals = weights[frames].cumsum()
        draws = np.linspace(0, totals[-1], min(len(frames), _MOST_FRAMES) + 2)[1:-1]
        drawn = np.unique(frames[np.searchsorted(totals, draws)])
        typical.append(typical_frames(projection, drawn, count))
    crossings = _crossings(projection, levels.sample, labels, used)
    return ReweightedStates(
        labels=projection.by_run(labels),
        equilibrium=(
            replace(windows, weights=weights) if windows else _resampled(weights, labels, crossings)
        ),
        frame_shares=np.bincount(labels, minlength=count) / len(labels),
        effective_frames=np.array([effective_count(weights[frames]) for frames in members]),
        crossings=crossings,
        representatives=typical,
        levels=levels.made_of(labels),
        unsteady=levels.unsteady and count == levels.chosen,
    )


def _few_frames(states: ReweightedStates) -> Iterator[Finding]:
    remedy = (
        "Check the temperature and the bias's unit. If they are right, simulate for longer or "
        "with a weaker bias."
    )
    if (count := effective_count(states.weights)) < ENOUGH_FRAMES:
        yield Finding(
            "few_effective_frames",
            f"Few frames carry the weight: the run is worth {count:.0f} of its "
            f"{len(states.weights):,}, so the intervals are widened. {remedy}",
        )
    elif (count := states.effective_frames.min()) < _ENOUGH_IN_A_STATE:
        yield Finding(
            "few_effective_frames",
            f"Few frames carry the weight of state {states.effective_frames.argmin() + 1}: "
            f"effectively {count:.0f}, so its interval is widened. {remedy}",
        )


def reweighted_verdict(states: ReweightedStates, *, windows: bool) -> list[Finding]:
    """Umbrella `windows` are linked by their overlap, and need not cross."""
    findings = [] if windows else list(apart(states.crossings, states.labels))
    findings += _few_frames(states)
    findings += [] if windows else few_transitions(states.crossings)
    findings += state_count(states.n_states, states.levels, unsteady=states.unsteady)
    if states.n_states == 1:
        findings.append(
            Finding(
                "no_slow_process",
                "Without the bias, these features show a single basin. If you expect more, check "
                "that the run left it, or try other features.",
            )
        )
    return findings
