"""The rate constant from one set of states to another, as a question to the network."""

import numpy as np

from ranndy_app.kinetics.transition_network import TransitionNetwork


def rate_constants(
    network: TransitionNetwork, sources: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """(1 + replicates,): passages to the `targets` per frame spent in the `sources`, both masks.

    This is the reactive flux of transition path theory (Metzner, Schütte and Vanden-Eijnden 2009)
    over the population of the sources. For a chain of states it is the steady-state approximation.
    Unlike a mean passage time, it leaves out the waiting in other states, so the rates there and
    back are in the ratio of the two populations. It is zero if no transitions lead to the targets.
    """
    rates, ends = network.generators, (np.flatnonzero(mask).tolist() for mask in (sources, targets))
    onward = np.einsum("rij,rj->ri", rates[:, sources], network.committors_under(rates, *ends))
    balanced = network.in_equilibrium[sources].all()
    weights = network.stationary[:, sources] if balanced else network.dwell[sources]
    return np.sum(weights * onward, axis=-1) / weights.sum(axis=-1)


def count_passages(labels: list[np.ndarray], sources: np.ndarray, targets: np.ndarray) -> int:
    """How often a run gets all the way from the `sources` to the `targets`."""
    sides = targets.astype(np.int8) - sources
    visited = (sides[run] for run in labels)
    return sum(int(np.count_nonzero(np.diff(run[run != 0]) > 0)) for run in visited)
