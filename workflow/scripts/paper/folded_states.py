"""Folded and unfolded frames from the slowest eigenfunction of a protein."""

from collections.abc import Sequence

import numpy as np

from ranndy.data.frames import JoinedRun, Run, read_chunks

_BORDER_ROUNDS = 10  # the border settles within a few


def contact_counts(runs: Sequence[Run], cutoff: float) -> np.ndarray:
    """How many distances are below the cutoff, in each frame of all runs."""
    return np.concatenate([(c < cutoff).sum(axis=1) for _, c in read_chunks(JoinedRun(runs))])


def fold_frames(eigenfunction: np.ndarray, contacts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which frames are folded, and the eigenfunction signed so that those lie high.

    The border is midway between the two sides' medians. The side with more contacts is folded.
    """
    upper = eigenfunction > eigenfunction.mean()
    for _ in range(_BORDER_ROUNDS):
        middle = (np.median(eigenfunction[upper]) + np.median(eigenfunction[~upper])) / 2
        upper = eigenfunction > middle
    if contacts[upper].mean() >= contacts[~upper].mean():
        return upper, eigenfunction
    return ~upper, -eigenfunction


def contact_frequencies(runs: Sequence[Run], cutoff: float, folded: np.ndarray) -> np.ndarray:
    """(2, features): how often each distance is below the cutoff, when folded and when not."""
    states, totals = np.array([folded, ~folded], dtype=float), np.zeros((2, runs[0].shape[1]))
    for start, chunk in read_chunks(JoinedRun(runs)):
        totals += states[:, start : start + len(chunk)] @ (chunk < cutoff)
    return totals / states.sum(axis=1, keepdims=True)
