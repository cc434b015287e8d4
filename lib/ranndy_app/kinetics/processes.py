"""The slow processes: the chain's, those that have no states, and the pencil's check."""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from ranndy.data.frames import LazyRun
from ranndy_app.kinetics.hidden_chain import HiddenChain
from ranndy_app.kinetics.projection import SLOW_EIGENVALUE, Projection
from ranndy_app.kinetics.relaxation import Relaxation, correlations, pencil
from ranndy_app.kinetics.transition_network import TransitionNetwork

_STATIC = 10  # times the longest run: what is slower is a difference between runs


def processes(
    projection: Projection,
    network: TransitionNetwork,
    means: np.ndarray,
    weights: np.ndarray,
    step: int,
    *,
    own_levels: bool,
) -> tuple[Relaxation, bool]:
    """All slow processes, and whether a mode was left out that only tells runs apart.

    `means` is (states, modes). If runs have their `own_levels`, the modes mostly show those.
    """
    sums, (times, bounds) = correlations(projection, weights), network.timescales()
    every = pencil(projection, sums, np.eye(means.shape[1]), network.level)
    others = every
    if len(times):  # a faint mode beside the states may be no more than what they leave of theirs
        beside = null_space(means[1:] - means[0])
        others = pencil(projection, sums, beside, network.level, SLOW_EIGENVALUE)
    room = 0 if own_levels or (len(times) and not sums) else max(projection.n_slow - len(times), 0)
    static = others.timescales[:room] > _STATIC * projection.longest_run
    static &= len(projection.lengths) > 1
    rates, shapes = np.linalg.eig(network.generators[0])
    shapes = means.T @ (network.dwell[:, None] * shapes.real[:, np.argsort(-rates.real)[1:]])
    shapes /= np.linalg.norm(shapes, axis=0) + 1e-300
    same = np.ones(len(times), bool)
    columns: list[np.ndarray] = [
        np.concatenate([own, theirs[:room][~static]])
        for own, theirs in (
            (times, others.timescales),
            (bounds, others.intervals),
            (step * same, others.lags),
            (same & (not sums), others.still_rising),
            (shapes.T, others.modes.T),
            (same, others.of_states),
        )
    ]
    order = np.argsort(-columns[0], kind="stable")
    times, bounds, lags, rising, shapes, of_states = (column[order] for column in columns)
    slow = Relaxation(times, bounds, lags, rising, shapes.T, of_states, every.rungs)
    return slow, bool(static.any())


class _Memberships(LazyRun):
    """The chances of all states but the first, from each frame on its own."""

    def __init__(self, chain: HiddenChain, cells: np.ndarray) -> None:
        chances = chain.emissions * chain.shares
        self.chances, self.cells = (chances / chances.sum(axis=1, keepdims=True))[:, 1:], cells
        self.shape = len(cells), self.chances.shape[1]

    def rows(self, start: int, stop: int) -> np.ndarray:
        return self.chances[self.cells[start:stop]]

    def take(self, indices: np.ndarray) -> np.ndarray:
        return self.chances[self.cells[indices]]


def pencil_of_states(
    projection: Projection, chain: HiddenChain, cells: np.ndarray, weights: np.ndarray
) -> Relaxation:
    """How the states' own correlations decay, which assumes no chain and so can check it."""
    seen = replace(projection, coordinates=_Memberships(chain, cells))  # type: ignore[arg-type]
    return pencil(seen, correlations(seen, weights), np.eye(len(chain.matrix) - 1), 0.95)
