"""A hidden Markov model, so that noise is no transition.

A state emits cells, the small k-means clusters that frames fall into, so no shape is assumed.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ranndy.method.solves import timescales
from ranndy.parallel import slices
from ranndy_app.kinetics.barriers import tight_discriminants
from ranndy_app.kinetics.baum_welch import Expected, expectation_step
from ranndy_app.kinetics.calibration import (
    decode_on_baseline,
    decode_with_gains,
    with_shared_gain,
    without_baseline,
)
from ranndy_app.kinetics.clusters import k_means, nearest, renumbered
from ranndy_app.kinetics.projection import Projection
from ranndy_app.kinetics.sample import Sample, along_axes, thinned
from ranndy_app.kinetics.thresholds import (
    BRIEF_VISIT,
    CLEAR_OVERLAP,
    FEW_ATTEMPTS,
    LONGEST_STEP,
    SHORT_OF_BULK,
    STATES_APART,
    STEP_GROWTH,
)
from ranndy_app.kinetics.transition_network import step_matrices

_CELLS_PER_STATE = 12
_FRAMES_PER_PASS = 2**15
# At first every state may show in every cell a little, since a probability of zero stays zero.
FIRST_OVERLAP = 0.01
# Fitting ends once no count moves by more than this share of its counting error.
_SETTLED, _MOST_ROUNDS = 0.1, 30
_ROUGH_ROUNDS = 4  # while states are being sought. False ones would never settle.


@dataclass(frozen=True)
class HiddenChain:
    axes: np.ndarray
    """(modes, axes): with the `input_axes`, the directions in which the states differ."""
    centres: np.ndarray
    """(cells, axes)"""
    emissions: np.ndarray
    """(cells, states): the chance of each cell in each state."""
    matrix: np.ndarray
    """(from, to): transition probabilities over one step."""
    shares: np.ndarray
    """(states,): of the frames."""
    step: int
    initial: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """(states,): where the runs start. If it is empty, that is as the `shares`."""
    input_axes: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    """(1 + inputs, axes), the offsets first, or empty."""
    levels: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    """(states, axes): each state's signal, if runs have gains or a baseline. Else empty."""
    wanders: bool = False
    """Whether the signals lie on a wandering baseline."""

    @property
    def timescales(self) -> np.ndarray:
        """Of single steps, which a camera's blur lengthens. Those of the network are free of it."""
        return np.sort(timescales(np.linalg.eigvals(self.matrix), self.step))[-2::-1]

    @property
    def confusions(self) -> np.ndarray:
        """(states,): how often one frame would be taken for another's, if all were as likely."""
        chances = self.emissions / self.emissions.sum(axis=1, keepdims=True)
        return 1 - np.sum(self.emissions * chances, axis=0)

    @property
    def overlap(self) -> float:
        return float(self.confusions.mean())

    @property
    def _framewise(self) -> np.ndarray:
        stay = np.eye(len(self.matrix))
        return stay + (self.matrix - stay) / self.step

    def _cells_of(self, points: np.ndarray) -> np.ndarray:
        parts = (points[rows] for rows in slices(len(points), _FRAMES_PER_PASS))
        return np.concatenate([nearest(part, self.centres).astype(np.int16) for part in parts])

    def cells(self, projection: Projection) -> np.ndarray:
        parts = along_axes(projection, self.axes, self.input_axes)
        if not self.levels.size:
            return np.concatenate([self._cells_of(part) for part in parts])
        points = np.vstack(list(parts))
        runs = np.repeat(np.arange(len(projection.lengths)), projection.lengths)
        if self.wanders:
            labels = decode_on_baseline(points, runs, self.levels, self._framewise)
            return self._cells_of(without_baseline(points, runs, self.levels, labels))
        labels = decode_with_gains(points, runs, self.levels, self._framewise)
        return self._cells_of(with_shared_gain(points, runs, self.levels, labels))

    def expect(self, cells: np.ndarray, starts: np.ndarray, *, doubles: bool = False) -> Expected:
        model = self.matrix, self.emissions, self.initial if self.initial.size else self.shares
        return expectation_step(cells, starts, self.step, model, doubles=doubles)

    def decode(self, cells: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Each frame's likeliest state. The frames of one step share its weight of evidence."""
        framewise = replace(
            self, matrix=self._framewise, emissions=self.emissions ** (1 / self.step), step=1
        )
        return framewise.expect(cells, starts).labels

    def with_counts(self, counts: np.ndarray, seen: np.ndarray, first: np.ndarray) -> "HiddenChain":
        # Traces keep every move possible, so that no sequence of cells has a chance of zero.
        counts, seen, first = counts + 1e-9, seen + 1e-9, first + 1 / len(counts)
        return replace(
            self,
            initial=first / first.sum(),
            emissions=seen / seen.sum(axis=0),
            matrix=counts / counts.sum(axis=1, keepdims=True),
            shares=seen.sum(axis=0) / seen.sum(),
        )

    def reordered(self, order: np.ndarray) -> "HiddenChain":
        return replace(
            self,
            emissions=self.emissions[:, order],
            matrix=self.matrix[order][:, order],
            shares=self.shares[order],
            initial=self.initial[order] if self.initial.size else self.initial,
            levels=self.levels[order] if self.levels.size else self.levels,
        )


def _unfitted(
    axes: np.ndarray, input_axes: np.ndarray, centres: np.ndarray, count: int
) -> HiddenChain:
    """Its first cells are its states."""
    emissions, even = np.eye(len(centres), count) + 1e-30, np.full(count, 1 / count)
    matrix = np.tile(even, (count, 1))
    return HiddenChain(axes, centres, emissions, matrix, even, 1, input_axes=input_axes)


def one_state() -> HiddenChain:
    return _unfitted(np.zeros((0, 1)), np.zeros((0, 1)), np.ones((1, 1)), 1)


def first_guess(
    sample: Sample, labels: np.ndarray, *, own_levels: bool = False
) -> tuple[HiddenChain, np.ndarray]:
    """A chain with the states of the `labels`, and the cells of the sample."""
    if 0 < sample.linear.start < sample.points.shape[1]:
        chain, cells = _guess_in(sample, sample.linear, labels, own_levels)
        if chain.confusions.max() < CLEAR_OVERLAP:
            return chain, cells
    return _guess_in(sample, slice(None), labels, own_levels)


def _guess_in(
    sample: Sample, columns: slice, labels: np.ndarray, own_levels: bool
) -> tuple[HiddenChain, np.ndarray]:
    count = int(labels.max()) + 1
    members = [thinned(np.flatnonzero(labels == state), 4000) for state in range(count)]
    rows = np.concatenate(members)
    axes, signals = tight_discriminants(sample.points[rows, columns], labels[rows])
    axes = np.pad(axes, [(sample.points.shape[1] - len(axes), 0), (0, 0)])
    points = sample.points @ axes
    centres = np.vstack([k_means(points[frames], _CELLS_PER_STATE) for frames in members])
    readout = sample.on_modes_and_inputs(np.pad(axes, [(1, 0), (0, 0)]))
    chain = _unfitted(*readout, centres, count)
    chain = replace(chain, levels=signals, wanders=sample.wanders) if own_levels else chain
    cells = chain._cells_of(points)
    seen = np.bincount(cells.astype(int) * count + labels, minlength=len(centres) * count)
    seen, moves = seen.reshape(-1, count).astype(float), sample.moves(labels) + 1 / count
    seen += FIRST_OVERLAP * np.outer(seen.sum(axis=1), seen.sum(axis=0) / len(labels))
    first = np.bincount(labels[sample.starts[:-1]], minlength=count)
    return chain.with_counts(moves, seen, first), cells


def _baum_welch(
    chain: HiddenChain,
    cells: np.ndarray,
    starts: np.ndarray,
    pinned: np.ndarray | bool,
    rounds: int = _MOST_ROUNDS,
) -> HiddenChain:
    counts, given = np.zeros_like(chain.matrix), chain.emissions
    for _ in range(rounds):
        before, expected = counts, chain.expect(cells, starts)
        counts = expected.moves[:, 0].sum(axis=0)
        chain = chain.with_counts(counts, expected.seen, expected.first)
        chain = replace(chain, emissions=np.where(pinned, given, chain.emissions))
        # Beyond a thousand events, a count need not be better than a thousand give it.
        if (np.abs(counts - before) <= _SETTLED * np.sqrt(counts + 1 + counts**2 / 1000)).all():
            break
    return chain


def _doubled(chain: HiddenChain) -> HiddenChain:
    anywhere = (chain.emissions @ chain.shares)[:, None]
    emissions = (1 - FIRST_OVERLAP) * chain.emissions + FIRST_OVERLAP * anywhere
    matrix = chain.matrix @ chain.matrix
    return replace(chain, emissions=emissions, matrix=matrix, step=2 * chain.step)


def fit_chain(
    chain: HiddenChain,
    cells: np.ndarray,
    starts: np.ndarray,
    pinned: np.ndarray | bool = False,
    rounds: int = _MOST_ROUNDS,
) -> HiddenChain:
    """Noise that outlasts a step passes for transitions, so it doubles while timescales grow.

    The states that are `pinned` keep their emissions.
    """

    def implied_timescales(chain: HiddenChain) -> np.ndarray:
        matrix = step_matrices(chain.expect(cells, starts, doubles=True).moves.sum(axis=0))
        return np.sort(timescales(np.linalg.eigvals(matrix), chain.step))[:-1]

    shortest = _baum_welch(chain, cells, starts, pinned, rounds)
    most_overlap = 2 * max(shortest.overlap, chain.overlap, FIRST_OVERLAP)
    chain, times = shortest, implied_timescales(shortest)
    longest_run = np.diff(starts).max()
    while 2 * chain.step <= min(longest_run / 8, LONGEST_STEP * times.min(initial=np.inf)):
        longer = _baum_welch(_doubled(chain), cells, starts, pinned, rounds)
        by_chance = 4 * np.sqrt(chain.step / len(cells) / chain.shares.min())
        before, times = times, implied_timescales(longer)
        grows = (times > (STEP_GROWTH + by_chance) * before) & (before < len(cells))
        if not grows.any():
            break
        if longer.overlap > most_overlap:  # it is trading the states for a slower, hidden process
            return shortest
        chain = longer
    return chain


def refitted_at(
    chain: HiddenChain, cells: np.ndarray, starts: np.ndarray, step: int
) -> HiddenChain:
    """With another step. The emissions stay, since they say what the states are."""
    if step == chain.step:
        return chain
    guess = replace(chain, matrix=np.linalg.matrix_power(chain._framewise, step), step=step)
    return _baum_welch(guess, cells, starts, pinned=True)


def _without_failed_attempts(
    chain: HiddenChain, cells: np.ndarray, labels: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """The cells, with those of a failed attempt replaced by one of the state that it began in.

    That is a brief visit, short of a state's bulk, that keeps near the state before or passes on.
    Each direction of a border is judged on its own, since one such visit may be all that speaks for
    a return.
    """
    edges = np.union1d(np.flatnonzero(np.diff(labels)) + 1, starts)
    visited, lengths, count = labels[edges[:-1]], np.diff(edges), len(chain.matrix)
    # A run's first visit is compared with its second, and a run's only visit with itself.
    is_first, is_last = np.isin(edges[:-1], starts), np.isin(edges[1:], starts)
    origins = visited[np.arange(len(visited)) + np.where(is_first, 1 - is_last, -1)]
    moves = np.zeros((count, count))
    np.add.at(moves, (origins[~is_first], visited[~is_first]), 1)
    lifetimes = chain.shares * len(labels) / np.maximum(moves.sum(axis=1), 1)
    # The visit that a usual frame belongs to, which failed attempts hardly shorten.
    usual = np.bincount(visited, lengths**2, count) / np.bincount(visited, lengths, count).clip(1)
    lifetimes = np.maximum(lifetimes, usual)
    is_rare = (origins != visited) & (moves[origins, visited] < FEW_ATTEMPTS)
    means, cleared = chain.emissions.T @ chain.centres, cells.copy()
    for visit in np.flatnonzero(is_rare & (lengths < BRIEF_VISIT * lifetimes[visited])):
        state, origin, frames = visited[visit], origins[visit], slice(*edges[visit : visit + 2])
        places = chain.centres @ (means[state] - means[origin])
        ends = chain.emissions[:, [origin, state]]
        middles = places @ ends
        spreads = np.sqrt(np.sum(ends * (places[:, None] - middles) ** 2, axis=0)) + 1e-30
        beyond, short = (places[cells[frames]].mean() - middles) / spreads * [1, -1]
        passes = not is_last[visit] and visited[visit + 1] != origin
        if short > SHORT_OF_BULK and (beyond < STATES_APART or passes):
            cleared[frames] = np.argmax(chain.emissions[:, origin] - chain.emissions[:, state])
    return cleared


def fit_and_decode(
    guess: HiddenChain, cells: np.ndarray, starts: np.ndarray, rounds: int = _MOST_ROUNDS
) -> tuple[HiddenChain, np.ndarray, np.ndarray]:
    """The fitted chain, the cells without failed attempts, and each frame's state."""
    # A state with few visits has little weight, and would be traded for slow motion in another.
    pinned = guess.shares * len(cells) * (1 - guess.matrix.diagonal()) < FEW_ATTEMPTS / 2
    chain = fit_chain(guess, cells, starts, pinned, rounds)
    labels = chain.decode(cells, starts)
    cleared = _without_failed_attempts(chain, cells, labels, starts)
    if np.array_equal(cleared, cells):
        return chain, cells, labels
    chain = fit_chain(guess, cleared, starts, pinned, rounds)
    return chain, cleared, chain.decode(cleared, starts)


def smoothed(sample: Sample, labels: np.ndarray) -> np.ndarray:
    """The `labels` as a chain with these states decodes them."""
    if not labels.any() or np.diff(sample.starts).max() < 3:
        return labels
    chain, cells = first_guess(sample, labels)
    return renumbered(fit_and_decode(chain, cells, sample.starts, _ROUGH_ROUNDS)[2])
