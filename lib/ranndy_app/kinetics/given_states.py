"""States that a user has drawn, measured by the same hidden chain as those that were found."""

from dataclasses import replace

import numpy as np

from ranndy_app.kinetics.hidden_chain import FIRST_OVERLAP, HiddenChain, fit_chain, one_state
from ranndy_app.kinetics.projection import Projection
from ranndy_app.kinetics.states import States, measured_states
from ranndy_app.kinetics.thresholds import MOST_RELABELLED
from ranndy_app.kinetics.transitions import transition_counts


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
