"""States of biased runs, with their populations and free energies in equilibrium."""

from dataclasses import dataclass, replace

import numpy as np

from ranndy.core.bootstrap import critical_value, merge_blocks
from ranndy.core.frames import take_rows
from ranndy.core.reweighting import effective_count
from ranndy.errors import InputError
from ranndy.kinetics.borders import flat_borders
from ranndy.kinetics.hidden_chain import HiddenChain, chain_without_memory, one_state
from ranndy.kinetics.levels import Levels, levels_of
from ranndy.kinetics.projection import Projection
from ranndy.kinetics.resampling import N_BLOCKS, Estimate
from ranndy.kinetics.sample import Sample, sample_of, thinned
from ranndy.kinetics.state_finder import find_states
from ranndy.kinetics.states import typical_frames
from ranndy.kinetics.transitions import transition_counts

_UNAVERAGED = (1,)  # a mean over frames of unequal weight would belong to no ensemble
_MOST_FRAMES = 10_000  # that place the states. All of them count in the populations.
_LEAKY = 1.5  # Planes that a state is left through so much more often do not fit its shape.
_CORE = 0.25  # of the way to another state. Only a passage from core to core is a crossing.
_BURST = 3  # crossings in the time that a biased run takes to forget its state
_DEEPEST = 80  # kT below the heaviest frame. A smaller weight would be zero in float32.
_LEVEL = 0.95


@dataclass(frozen=True)
class ReweightedStates:
    """States are numbered from the most populated."""

    labels: list[np.ndarray]
    """Per run, each frame's state."""
    population_estimate: Estimate
    free_energies: Estimate
    """In kT above the first state."""
    frame_shares: np.ndarray
    weights: np.ndarray
    """Per frame of all runs, in equilibrium. Zero for those that are left out."""
    effective_frames: np.ndarray
    """(states,)"""
    crossings: np.ndarray
    """(from, to), under the bias. They say how well the populations are sampled, and no more."""
    representatives: list[list[tuple[int, int]]]
    chain: HiddenChain
    """It has no memory, and a cell for each state."""
    levels: dict[int, list[list[int]]]
    unsteady: bool

    @property
    def populations(self) -> np.ndarray:
        return self.population_estimate.value

    @property
    def n_states(self) -> int:
        return len(self.populations)


def spread_over_weight(weights: np.ndarray) -> np.ndarray:
    return thinned(np.flatnonzero(weights), _MOST_FRAMES)


def _leaving(sample: Sample, labels: np.ndarray) -> np.ndarray:
    """Each state's chance of being left in one step."""
    moves = sample.moves(labels) + 1e-300
    return 1 - moves.diagonal() / moves.sum(axis=1)


def weighted_chain(
    projection: Projection, weights: np.ndarray, every: int, n_states: int | None
) -> tuple[HiddenChain, Levels]:
    """The states of frames that have weights `every` so many, as a chain without memory.

    Its borders are planes in the inputs if those fit the states, and else in the modes too.
    """
    sample = sample_of(projection, weights, every)
    levels = levels_of(
        sample, find_states(sample, lambda _, labels: labels, _UNAVERAGED), _UNAVERAGED
    )
    found = levels.labels(n_states or levels.chosen)
    count, rows = int(found.max()) + 1, spread_over_weight(sample.weights)
    labels, own, cells = found[rows], sample.weights[rows], np.eye(count)
    if count == 1:
        return one_state(), levels
    if sample.input_axes.size:
        encoder = projection.model.basis_.network_.encoder
        inputs = encoder(take_rows([projection.features], sample.frames[rows]), float)
        flat = flat_borders(inputs, labels, own)
        if len(np.unique(better := np.argmax(inputs @ flat[1:] + flat[0], axis=1))) == count:
            flat = flat_borders(inputs, better, own)  # stray frames no longer shift the centres
        sides = take_rows(
            [projection.features],
            sample.frames,
            lambda x: np.argmax(encoder(x) @ flat[1:] + flat[0], axis=1),
        )
        if len(np.unique(sides)) == count and np.all(
            _leaving(sample, sides) <= _LEAKY * _leaving(sample, found) + 1 / len(rows)
        ):
            return chain_without_memory(np.zeros((0, count)), flat, cells, count), levels
    bent = flat_borders(sample.points[rows].astype(float), labels, own)
    return chain_without_memory(*sample.on_modes_and_inputs(bent), cells, count), levels


def _crossings(
    projection: Projection, labels: np.ndarray, means: np.ndarray, used: np.ndarray
) -> np.ndarray:
    count = len(means)
    cores = np.full(len(labels), -1, labels.dtype)
    centres = np.column_stack([np.ones(count), means[:, : count - 1]])
    turning = np.linalg.pinv(centres)
    for _, frames, _ in projection.stretches(0):
        shares = projection.read(frames)[:, : count - 1] @ turning[1:] + turning[0]
        own = np.take_along_axis(shares, labels[frames, None], axis=1)[:, 0]
        cores[frames] = np.where(used[frames] & (own > 1 - _CORE), labels[frames], -1)
    return transition_counts(projection.by_run(cores), count)


def _estimates(
    labels: np.ndarray, log_weights: np.ndarray, crossings: np.ndarray
) -> tuple[Estimate, Estimate]:
    """Populations and free energies, with errors from the scatter of blocks of frames."""
    count = len(crossings)
    tops = np.full(count, -np.inf)  # each state has its own scale, so that none underflows
    np.maximum.at(tops, labels, log_weights)
    places = np.arange(len(labels)) * N_BLOCKS // len(labels) * count + labels
    blocks = np.bincount(places, np.exp(log_weights - tops[labels]), N_BLOCKS * count)
    passages = np.maximum((crossings + crossings.T).sum(axis=1), 1)
    # Crossings come in bursts under a bias, so the run relaxes far more slowly than they suggest.
    memory = _BURST * len(labels) / passages.min() if count > 1 else 1
    blocks = blocks.reshape(N_BLOCKS, count)
    logs, fine = tops + np.log(blocks.sum(axis=0)), blocks / blocks.sum(axis=0)
    # The scatter of few blocks depends on where they are cut, so every cut counts.
    cuts = [merge_blocks(np.roll(fine, n, axis=0), len(labels), memory) for n in range(N_BLOCKS)]
    pulls = np.concatenate(cuts) / N_BLOCKS**0.5

    def around(value: float, pull: np.ndarray, n_passages: float) -> np.ndarray:
        # Few stays can be alike by chance, and n crossings leave at least this error.
        least = 2 * 2 / n_passages**0.5 if n_passages < N_BLOCKS else 0
        half_width = max(critical_value(_LEVEL, len(cuts[0])) * np.linalg.norm(pull), least)
        return value + half_width * np.array([0, -1, 1])

    odds, energies = np.full((count, 3), np.inf), np.zeros((count, 3))
    for state in range(count if count > 1 else 0):
        others = np.arange(count) != state
        rest = np.logaddexp.reduce(logs[others])
        pull = pulls[:, state] - pulls[:, others] @ np.exp(logs[others] - rest)
        odds[state] = around(logs[state] - rest, pull, passages[state])
        if state:
            pull = pulls[:, state] - pulls[:, 0]
            energies[state] = around(logs[0] - logs[state], pull, passages[[0, state]].min())
    shares = np.exp(-np.logaddexp(0, -odds))
    return Estimate(shares[:, 0], shares[:, 1:]), Estimate(energies[:, 0], energies[:, 1:])


def reweighted_states(
    projection: Projection,
    chain: HiddenChain,
    levels: Levels,
    labels: np.ndarray,
    log_weights: np.ndarray,
) -> ReweightedStates:
    """From the cells of a `weighted_chain`. A frame that is left out has a log weight of -inf."""
    used, count = np.isfinite(log_weights), len(chain.matrix)
    members = [np.flatnonzero(used & (labels == state)) for state in range(count)]
    if not all(map(len, members)):
        raise InputError(f"The modes do not part {count} states. Ask for fewer.")
    order = np.argsort([-np.logaddexp.reduce(log_weights[own]) for own in members], kind="stable")
    chain = replace(chain, centres=chain.centres[order])
    labels, members = np.argsort(order).astype(np.int16)[labels], [members[i] for i in order]
    within = [np.exp(log_weights[own] - log_weights[own].max()) for own in members]
    means, typical = np.empty((count, projection.coordinates.shape[1])), []
    for state, (own, weights) in enumerate(zip(members, within, strict=True)):
        # Drawn by weight, so that the structures are those of equilibrium.
        draws = np.linspace(0, weights.sum(), min(len(own), _MOST_FRAMES) + 2)[1:-1]
        drawn = own[np.searchsorted(weights.cumsum(), draws)]
        means[state] = take_rows([projection.coordinates], drawn).mean(axis=0, dtype=float)
        typical.append(typical_frames(projection, np.unique(drawn), len(means)))
    crossings = _crossings(projection, labels, means, used)
    weights = used * np.exp(np.maximum(log_weights - log_weights.max(), -_DEEPEST))
    return ReweightedStates(
        projection.by_run(labels),
        *_estimates(labels[used], log_weights[used], crossings),
        frame_shares=np.bincount(labels, minlength=count) / len(labels),
        weights=weights / weights.mean(),
        effective_frames=np.array(list(map(effective_count, within))),
        crossings=crossings,
        representatives=typical,
        chain=chain,
        levels=levels.made_of(labels),
        unsteady=levels.unsteady and count == levels.chosen,
    )
