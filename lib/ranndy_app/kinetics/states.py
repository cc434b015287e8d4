"""Metastable states, and the one hidden chain that gives all of their kinetics."""

from dataclasses import dataclass, replace

import numpy as np

from ranndy.checks import fraction, whole_number
from ranndy.data.frames import read_chunks, take_rows
from ranndy.errors import InputError
from ranndy.estimators.uncertainty import SPARE_MODES
from ranndy.intervals import N_BLOCKS, block_weights, resampled
from ranndy.parallel import own_threads
from ranndy_app.kinetics.clusters import means_by_label, sizes_of, spread_members
from ranndy_app.kinetics.hidden_chain import (
    FIRST_OVERLAP,
    HiddenChain,
    first_guess,
    fit_and_decode,
    fit_chain,
    one_state,
    smoothed,
)
from ranndy_app.kinetics.hierarchy import Hierarchy, hierarchy_of
from ranndy_app.kinetics.observables import Equilibrium
from ranndy_app.kinetics.projection import Projection, run_and_frame
from ranndy_app.kinetics.relaxation import Relaxation, processes
from ranndy_app.kinetics.sample import sample_of
from ranndy_app.kinetics.state_finder import WIDTHS, find_states
from ranndy_app.kinetics.thresholds import MOST_RELABELLED
from ranndy_app.kinetics.transition_network import TransitionNetwork, transition_counts
from ranndy_app.kinetics.unequal_runs import states_on_baseline, states_with_gains

_REPRESENTATIVES, _CANDIDATES = 10, 500
_COMPANY = 0.1  # a frame is as typical as this share of its state is near to it


@dataclass(frozen=True)
class States:
    """States are numbered from the most populated."""

    labels: list[np.ndarray]
    """Per run, each frame's state."""
    populations: np.ndarray
    """In equilibrium, wherever the runs started. NaN for a state that is never left or reached."""
    frame_shares: np.ndarray
    transition_counts: np.ndarray
    """(from, to), in the `labels`, which noise at a border does not flip."""
    passage_times: np.ndarray
    """(from, to), in frames. NaN where no passage was seen."""
    network: TransitionNetwork
    """Timescales, populations, rates, passage times, committors and pathways, with intervals."""
    relaxation: Relaxation
    """The network's timescales, and those of slow modes without states."""
    levels: dict[int, list[list[int]]]
    """For each number of states that the data supports, the states here that make up each."""
    unsteady: bool
    """Whether other data or another seed may well give another number."""
    runs_differ: bool
    """Whether differences between the runs were set aside, as no process."""
    representatives: list[list[tuple[int, int]]]
    """Per state, the (run, frame) of typical frames, the most central first."""
    means: np.ndarray
    """(states, coordinates)"""
    chain: HiddenChain
    cells: np.ndarray
    """Per frame of all runs, its cell of the `chain`."""

    @property
    def n_states(self) -> int:
        return len(self.populations)

    @property
    def matrix(self) -> np.ndarray:
        """(states, states): turns the leading eigenfunctions into memberships."""
        means = np.column_stack([np.ones(self.n_states), self.means[:, : self.n_states - 1]])
        return np.linalg.pinv(means)

    @property
    def weights(self) -> np.ndarray:
        """Per frame of all runs: what turns the frames' distribution into that of equilibrium."""
        return _weights(self.populations, self.frame_shares, np.concatenate(self.labels))

    @property
    def equilibrium(self) -> Equilibrium:
        """A state without a population has no weight."""
        return self.weighted(np.nan_to_num(self.network.stationary))

    @property
    def as_sampled(self) -> Equilibrium:
        """Every frame counts alike, whether or not that is equilibrium."""
        return replace(self.equilibrium, factors=np.repeat(block_weights(), self.n_states, axis=1))

    def weighted(self, shares: np.ndarray) -> Equilibrium:
        """The frames, resampled as the network is, with these `shares` of the weight by state."""
        labels, count = np.concatenate(self.labels), self.n_states
        edges = -(-np.arange(N_BLOCKS + 1) * len(labels) // N_BLOCKS)
        groups = np.repeat(np.arange(N_BLOCKS, dtype=np.int16) * count, np.diff(edges)) + labels
        sizes = resampled(sizes_of(groups, N_BLOCKS * count).reshape(N_BLOCKS, count))
        factors = block_weights()[:, :, None] * (shares / sizes)[:, None]
        ones = np.broadcast_to(1.0, len(labels))
        return Equilibrium(ones, groups, factors.reshape(len(factors), -1), self.network.level)


def _weights(populations: np.ndarray, shares: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """States without a population keep their share of the frames."""
    ratios = populations / shares * shares[np.isfinite(populations)].sum()
    return np.nan_to_num(ratios, nan=1).astype(np.float32)[labels]


def _mean_coordinates(projection: Projection, labels: np.ndarray, count: int) -> np.ndarray:
    sums = np.zeros((count, projection.coordinates.shape[1]))
    for start, chunk in read_chunks(projection.coordinates):
        means, sizes = means_by_label(chunk, labels[start : start + len(chunk)], count)
        sums += means * sizes[:, None]
    return sums / sizes_of(labels, count)[:, None]


def _reach_of_company(points: np.ndarray) -> np.ndarray:
    """Per point, the squared distance within which a share of the others lie."""
    squares, company = np.sum(points**2, axis=1), int(_COMPANY * len(points))
    apart = points @ (-2 * points.T) + squares
    return np.partition(apart, company)[:, company] + squares


def typical_frames(
    projection: Projection, members: np.ndarray, count: int
) -> list[tuple[int, int]]:
    """The frame with the closest company in each of ten stretches of a state's `members`.

    The modes of `count` states are flat within each, so a few faster ones count too.
    """
    frames = members[:: -(-len(members) // _CANDIDATES)]
    points = take_rows([projection.coordinates], frames)[:, : count + SPARE_MODES].astype(float)
    distances = _reach_of_company(points)
    stretches = np.array_split(np.arange(len(frames)), min(_REPRESENTATIVES, len(frames)))
    nearest = np.array([stretch[np.argmin(distances[stretch])] for stretch in stretches])
    most_central_first = nearest[np.argsort(distances[nearest], kind="stable")]
    return run_and_frame(frames[most_central_first], projection.starts)


@own_threads()  # its many small products only wait for BLAS's threads
def find_hierarchy(
    projection: Projection, earlier: Hierarchy | None = None, *, unequal_runs: bool
) -> Hierarchy:
    """The states from coarse to fine. Those of an `earlier` model with fewer modes are kept.

    Gains and baselines lie in the inputs, so more modes alone are no reason to try them again.
    """
    if earlier and earlier.own_levels:
        return earlier
    sample, known = sample_of(projection), earlier.finest if earlier else None
    labels = find_states(sample, smoothed, known=known)
    calibrated = None
    if unequal_runs and labels is not known:
        calibrated = states_on_baseline(sample, labels) or states_with_gains(sample, labels)
    sample, labels = calibrated or (sample, labels)
    return hierarchy_of(sample, labels, WIDTHS)._replace(own_levels=calibrated is not None)


def _hidden_markov_model(
    projection: Projection, levels: Hierarchy, count: int
) -> tuple[HiddenChain, np.ndarray, np.ndarray]:
    """That of `count` states on all frames, and each frame's cell and state."""
    labels = levels.labels(count)
    if not labels.any():
        zeros = np.zeros(projection.starts[-1], np.int16)
        return one_state(), zeros, zeros
    chain, _ = first_guess(levels.sample, labels, own_levels=levels.own_levels)
    cells, starts = chain.cells(projection), projection.starts
    if projection.longest_run > 2:  # in mere pairs of frames, noise is like a transition
        fitted, cleared, decoded = fit_and_decode(chain, cells, starts)
        if sizes_of(decoded, len(chain.matrix)).all():
            return fitted, cleared, decoded
    # Not all of these states last, so each cell stays with the one that it was cut from.
    owners = np.argmax(chain.emissions, axis=1)
    sharp = replace(chain, emissions=np.eye(len(chain.matrix))[owners] + 1e-30)
    moves, seen, first, decoded = sharp.expect(cells, starts)
    if len(np.unique(decoded)) < len(chain.matrix):
        raise InputError(f"The frames do not part into {len(chain.matrix)} states. Ask for fewer.")
    return sharp.with_counts(moves[:, 0].sum(axis=0), seen, first), cells, decoded


def _network(
    projection: Projection, chain: HiddenChain, cells: np.ndarray, labels: np.ndarray, level: float
) -> tuple[TransitionNetwork, np.ndarray]:
    seen = transition_counts(projection.by_run(labels), len(chain.matrix))
    blocks = chain.expect(cells, projection.starts, doubles=True).moves
    return TransitionNetwork.measure(blocks, seen, chain.step, level), seen


@own_threads()
def measured_states(
    projection: Projection,
    chain: HiddenChain,
    cells: np.ndarray,
    labels: np.ndarray,
    level: float = 0.95,
    *,
    own_levels: bool = False,
) -> States:
    """All that follows from a fitted `chain`, and each frame's cell and state."""
    count = len(chain.matrix)
    shares = sizes_of(labels, count) / len(labels)
    network, seen = _network(projection, chain, cells, labels, level)
    means, populations = _mean_coordinates(projection, labels, count), network.populations().value
    weights = _weights(populations, shares, labels)
    slow, static = processes(projection, network, means, weights, calibrated=own_levels)
    return States(
        labels=projection.by_run(labels),
        populations=populations,
        frame_shares=shares,
        transition_counts=seen,
        passage_times=network.passage_times().value,
        network=network,
        relaxation=slow,
        levels={count: [[state] for state in range(count)]},
        unsteady=False,
        runs_differ=(own_levels and not chain.wanders) or static,
        representatives=[
            typical_frames(projection, spread_members(labels, state, _CANDIDATES), count)
            for state in range(count)
        ],
        means=means,
        chain=chain,
        cells=cells,
    )


@own_threads()
def states_at(
    projection: Projection, levels: Hierarchy, n_states: int | None, level: float = 0.95
) -> States:
    """In a given number of states, or in the one that the `levels` choose."""
    count = n_states or min(levels.chosen, projection.model.n_components)
    chain, cells, labels = _hidden_markov_model(projection, levels, count)
    populations = _network(projection, chain, cells, labels, level)[0].populations().value
    order = np.lexsort([-sizes_of(labels, count), -populations])
    labels = np.argsort(order).astype(labels.dtype)[labels]
    chain = chain.reordered(order)
    states = measured_states(projection, chain, cells, labels, level, own_levels=levels.own_levels)
    # Modest barriers amid other motion that is just as slow are a few among many.
    crowded = not levels.all_high and not states.relaxation.of_states[: count - 1].all()
    unsteady = (levels.unsteady or crowded) and n_states is None
    return replace(states, levels=levels.made_of(labels), unsteady=unsteady)


def metastable_states(
    projection: Projection,
    n_states: int | None = None,
    *,
    level: float = 0.95,
    unequal_runs: bool = True,
) -> States:
    """The states that barriers part, and their kinetics from a hidden Markov model.

    Parameters
    ----------
    projection : What `project` returned.
    n_states : Their number, at most that of the model's components. By default the data sets it.
    level : The confidence level of the intervals.
    unequal_runs : Whether runs that switch alike may each have their own gain and offset, and a
        single channel a wandering baseline.

    Returns
    -------
    States : The frames' `labels`, the `populations`, and the `network` with rates and intervals.
    """
    level = fraction("level", level)
    require_components(projection, n_states)
    levels = find_hierarchy(projection, unequal_runs=unequal_runs)
    return states_at(projection, levels, n_states, level)


def require_components(projection: Projection, n_states: int | None) -> None:
    most = projection.model.n_components
    if n_states is not None and whole_number("n_states", n_states) > most:
        raise InputError(
            f"{n_states} states need as many components, and the model has {most}. Ask for fewer "
            "states or more components."
        )


def states_of_labels(projection: Projection, labels: np.ndarray) -> States:
    """The `labels` stay as they are. The chain sees them as noisy, so that flicker is no rate."""
    count, starts = int(labels.max()) + 1, projection.starts
    if count == 1:
        return measured_states(projection, one_state(), labels, labels)
    sizes, moves = np.bincount(labels), transition_counts(projection.by_run(labels), count)
    moves = moves + np.diag(np.maximum(sizes - moves.sum(axis=1), 1))
    blank = HiddenChain(np.zeros((0, count)), np.eye(count), np.eye(count), np.eye(count), sizes, 1)
    first = np.bincount(labels[starts[:-1]], minlength=count)
    sharp = blank.with_counts(moves, np.diag(sizes), first)
    if projection.longest_run > 2:
        seen = np.diag(sizes) + FIRST_OVERLAP * np.outer(sizes, sizes) / len(labels)
        chain = fit_chain(sharp.with_counts(moves, seen, first), labels, starts)
        decoded = chain.decode(labels, starts)
        if np.all(np.bincount(labels, decoded != labels) <= MOST_RELABELLED * sizes):
            states = measured_states(projection, chain, labels, decoded)
            return replace(
                states, labels=projection.by_run(labels), frame_shares=sizes / len(labels)
            )
    return measured_states(projection, sharp, labels, labels)
