"""Modes that can drive the next biased run.

A well-resolved mode is a step. It is flat inside each state, where a bias along it has no force,
and two states can share a level, which hides the barrier between them. A mode that is linear in the
inputs slopes everywhere, and has no false extremum to trap a run beyond the data.
"""

import numpy as np
from sklearn.base import clone

from ranndy.data.frames import Run, take_rows
from ranndy.data.reweighting import with_weights
from ranndy.estimators.transfer_operators import Koopman
from ranndy.method.pairs import make_pairs
from ranndy.method.random_network import RandomNetwork
from ranndy_app.kinetics.clusters import means_by_label, nearest
from ranndy_app.kinetics.lags import fit_within_rank
from ranndy_app.kinetics.projection import slow_coordinates
from ranndy_app.kinetics.sample import thinned

_LEAST_KEPT = 0.9  # of each state's weight. With less, some other process has taken a mode's place.
_MOST_FRAMES = 10_000


def _parts_states(model: Koopman, x: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> bool:
    count = labels.max() + 1
    modes = slow_coordinates(model, x)[:, : count - 1]
    centres, sizes = means_by_label(modes, labels, count, weights)
    kept = np.bincount(labels, weights * (nearest(modes, centres) == labels), count)
    return bool(np.all(kept > _LEAST_KEPT * sizes))


def linear_model(
    model: Koopman, runs: list[Run], weights: np.ndarray, labels: np.ndarray
) -> Koopman | None:
    """With linear modes, or None if the states need the neurons.

    All states weigh alike, as they will under the next bias, so that a rare one shapes the modes.
    Where the saved frames remember too little, each is paired with another of its state instead,
    which makes the modes Fisher's discriminants.
    """
    shares = np.bincount(labels, weights)
    weights = weights / np.where(shares > 0, shares, 1)[labels]
    basis = RandomNetwork((), direct_link=True, periodic=getattr(model.basis, "periodic", None))
    frames = thinned(np.flatnonzero(weights), _MOST_FRAMES)
    x, kept, rng = take_rows(runs, frames), weights[frames], np.random.default_rng(0)
    partners = np.arange(len(frames))
    for state in np.unique(labels[frames]):
        members = np.flatnonzero(labels[frames] == state)
        partners[members] = rng.choice(members, len(members), p=kept[members] / kept[members].sum())
    for pairs in (
        with_weights(make_pairs(runs, None, model.lag), weights, list(map(len, runs)), model.lag),
        with_weights(make_pairs(x, x[partners], model.lag), kept, [len(x)], None),
    ):
        linear = fit_within_rank(clone(model).set_params(basis=basis), pairs)
        if _parts_states(linear, x, labels[frames], kept):
            return linear
    return None
