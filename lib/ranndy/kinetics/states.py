"""Metastable states, their populations and the traffic between them."""

from dataclasses import dataclass, replace

import numpy as np

from ranndy.checks import whole_number
from ranndy.core.frames import read_chunks, take_rows
from ranndy.errors import InputError
from ranndy.kinetics.hidden_chain import HiddenChain, expect, first_guess, fit_chain
from ranndy.kinetics.k_means import means_by_label
from ranndy.kinetics.partition import TIED, Partition, best_partition, partition
from ranndy.kinetics.projection import Projection
from ranndy.kinetics.relaxation import Relaxation, relaxation
from ranndy.kinetics.transition_network import TransitionNetwork
from ranndy.kinetics.transitions import transition_counts
from ranndy.operators.uncertainty import SPARE_MODES

_REPRESENTATIVES, _CANDIDATES = 10, 500
_COMPANY = 0.1  # a frame is as typical as this share of its state is near to it
# A rare state is not split further: a corner of it with so few frames cannot be measured.
# The longest-lived rare state is a process of its own, and always stays.
_RARE, _CORNER = 0.05, 0.005
# Weights this near 1 change a timescale by less than a percent.
_IN_EQUILIBRIUM = 0.1


@dataclass(frozen=True)
class States:
    """States are numbered from the most populated."""

    labels: list[np.ndarray]
    """Per run, each frame's state."""
    populations: np.ndarray
    """In equilibrium, also where the runs started elsewhere."""
    frame_shares: np.ndarray
    transition_counts: np.ndarray
    """(from, to), in the `labels`, which noise at a border does not flip."""
    passage_times: np.ndarray
    """(from, to), in frames. NaN where no passage was seen."""
    network: TransitionNetwork
    """Populations, rates, passage times, committors and pathways, with intervals."""
    relaxation: Relaxation
    """The slow timescales in equilibrium."""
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
        return (self.populations / self.frame_shares).astype(np.float32)[
            np.concatenate(self.labels)
        ]


def _regrouped(chain: HiddenChain, groups: np.ndarray) -> HiddenChain:
    """The chain in which state i has become state groups[i]."""
    member = np.eye(groups.max() + 1)[groups] * chain.shares[:, None]
    counts = member.T @ chain.matrix @ np.eye(groups.max() + 1)[groups]
    return chain.with_counts(1e6 * counts, 1e6 * chain.emissions @ member)


def _without_a_corner(chain: HiddenChain, labels: np.ndarray) -> HiddenChain | None:
    """The chain with an empty state, or a rare state's corner, merged into its neighbour."""
    flux = chain.shares[:, None] * chain.matrix
    flux = (flux + flux.T) * (1 - np.eye(len(flux)))
    sizes, staying = np.bincount(labels, minlength=len(flux)), chain.matrix.diagonal()
    rare = chain.shares < _RARE
    for state in np.argsort(sizes):
        other = int(np.argmax(flux[state]))
        is_corner = chain.shares[state] < _CORNER and rare[other]
        if not sizes[state] or (is_corner and staying[state] < staying[rare].max()):
            groups = np.where(np.arange(len(flux)) == state, other, np.arange(len(flux)))
            return _regrouped(chain, np.unique(groups, return_inverse=True)[1])
    return None


def _fitted(
    projection: Projection, slow: Relaxation, found: Partition, *, fixed: bool
) -> tuple[HiddenChain, np.ndarray, np.ndarray]:
    """A chain with no empty state, and each frame's cell and state."""
    # In mere pairs of frames, noise cannot be told from a transition.
    guess = first_guess(found) if projection.longest_run > 2 else first_guess(found, overlap=0)
    cells = guess.cells(projection.coordinates)
    chain, labels = fit_chain(guess, cells, projection, slow.timescales)
    while not fixed and (merged := _without_a_corner(chain, labels)):
        chain, labels = fit_chain(merged, cells, projection, slow.timescales)
    if not np.bincount(labels, minlength=len(chain.matrix)).all():
        # More states were asked for than last, so each cell stays with its cluster.
        owners = first_guess(found, overlap=0).emissions.argmax(axis=1)
        sharp = replace(guess, emissions=np.eye(len(guess.matrix))[owners] + 1e-30)
        blocks, seen, labels = expect(sharp, cells, projection.starts)
        chain = sharp.with_counts(blocks.sum(axis=0), seen)
    return chain, cells, labels


def _one_state(projection: Projection) -> tuple[HiddenChain, np.ndarray, np.ndarray]:
    axes, one = np.eye(projection.coordinates.shape[1], 1), np.ones((1, 1))
    zeros = np.zeros(len(projection.coordinates), np.int16)
    return HiddenChain(axes, 0 * one, one, one, one[0], 1), zeros, zeros


def state_means(projection: Projection, labels: np.ndarray, count: int) -> np.ndarray:
    sums = np.zeros((count, projection.coordinates.shape[1]))
    for start, chunk in read_chunks(projection.coordinates):
        means, sizes = means_by_label(chunk, labels[start : start + len(chunk)], count)
        sums += means * sizes[:, None]
    return sums / np.bincount(labels, minlength=count)[:, None]


def typical_frames(
    projection: Projection, members: np.ndarray, count: int
) -> list[tuple[int, int]]:
    """The frame with the closest company in each of ten stretches of a state's `members`.

    The modes of `count` states are flat within each, so a few faster ones count too.
    """
    frames = members[:: -(-len(members) // _CANDIDATES)]
    points = take_rows([projection.coordinates], frames)[:, : count + SPARE_MODES].astype(float)
    squares, company = np.sum(points**2, axis=1), int(_COMPANY * len(frames))
    apart = points @ (-2 * points.T)
    apart += squares
    apart.partition(company)
    distances = apart[:, company] + squares
    stretches = np.array_split(np.arange(len(frames)), min(_REPRESENTATIVES, len(frames)))
    nearest = np.array([stretch[np.argmin(distances[stretch])] for stretch in stretches])
    frames = frames[nearest[np.argsort(distances[nearest], kind="stable")]]
    runs = np.searchsorted(projection.starts, frames, side="right") - 1
    return list(zip(runs.tolist(), (frames - projection.starts[runs]).tolist(), strict=True))


def _states(
    projection: Projection,
    slow: Relaxation,
    chain: HiddenChain,
    cells: np.ndarray,
    labels: np.ndarray,
    level: float,
) -> States:
    count, blocks = len(chain.matrix), expect(chain, cells, projection.starts)[0]
    seen = transition_counts(projection.by_run(labels), count)
    shares = np.bincount(labels, minlength=count) / len(labels)
    populations = (
        TransitionNetwork.measure(blocks, seen, shares, chain.step, level).populations().value
    )
    order = np.argsort(-populations, kind="stable")
    places = np.argsort(order).astype(labels.dtype)
    chain, labels, shares = _regrouped(chain, places), places[labels], shares[order]
    blocks, seen = blocks[:, order][:, :, order], seen[order][:, order]
    network = TransitionNetwork.measure(blocks, seen, shares, chain.step, level)
    means = state_means(projection, labels, count)
    typical = [
        typical_frames(projection, np.flatnonzero(labels == state), count) for state in range(count)
    ]
    return States(
        labels=projection.by_run(labels),
        populations=populations[order],
        frame_shares=shares,
        transition_counts=seen,
        passage_times=network.passage_times().value,
        network=network,
        relaxation=slow,
        representatives=typical,
        means=means,
        chain=chain,
        cells=cells,
    )


def _final_timescales(
    projection: Projection, states: States, merged: bool, level: float
) -> Relaxation:
    """In equilibrium, and without the modes of merged corners among those of the states."""
    slow, count, weights = states.relaxation, states.n_states - 1, None
    if np.abs(states.populations / states.frame_shares - 1).max() > _IN_EQUILIBRIUM:
        weights = states.weights
        slow = relaxation(projection, weights, level=level)
    if merged and 0 < count < len(slow.timescales):
        own = relaxation(projection, weights, within=states.means[1:].T, level=level)
        if len(own.timescales) == count and TIED * own.timescales[-1] < slow.timescales[count - 1]:
            slow = own
    return slow if len(slow.timescales) else states.relaxation


def metastable_states(
    projection: Projection, n_states: int | None = None, *, level: float = 0.95
) -> States:
    """Clusters of the slow modes, refined as a hidden Markov chain. The data sets their number."""
    if n_states is not None and whole_number("n_states", n_states) > projection.model.n_components:
        raise InputError(
            f"{n_states} states need as many components, and the model has "
            f"{projection.model.n_components}. Ask for fewer states or more components."
        )
    slow, found = relaxation(projection, level=level), None
    if n_states is None:
        found = best_partition(projection, slow)
    elif n_states > 1:
        found = partition(projection, slow, n_states)
    fit = (
        _fitted(projection, slow, found, fixed=bool(n_states)) if found else _one_state(projection)
    )
    if n_states and len(np.unique(fit[2])) < n_states:
        raise InputError(
            f"The modes take too few distinct values for {n_states} states. Ask for fewer."
        )
    states = _states(projection, slow, *fit, level)
    merged = found is not None and states.n_states <= found.labels.max()
    return replace(states, relaxation=_final_timescales(projection, states, merged, level))
