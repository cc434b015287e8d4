"""Modes that can drive the next biased run.

A well-resolved mode is a step. It is flat inside each state, where a bias along it has no force,
and two states can share a level, which hides the barrier between them. A mode that is linear in the
inputs slopes everywhere, and has no false extremum to trap a run beyond the data.
"""

import numpy as np

from ranndy.bases.random_network import RandomNetwork
from ranndy.core.frames import Run, take_rows
from ranndy.core.pairs import make_pairs
from ranndy.core.reweighting import with_weights
from ranndy.kinetics.k_means import means_by_label, nearest
from ranndy.kinetics.pilots import fit_within_rank
from ranndy.kinetics.projection import slow_coordinates
from ranndy.kinetics.reweighted_states import spread_over_weight
from ranndy.operators.koopman import Koopman

_LEAST_KEPT = 0.9  # of each state's weight. With less, some other process has taken a mode's place.


def unfitted_linear(model: Koopman) -> Koopman:
    periodic = getattr(model.basis, "periodic", None)
    return model.unfitted().set_params(basis=RandomNetwork((), direct_link=True, periodic=periodic))


def linear_model(
    model: Koopman, runs: list[Run], weights: np.ndarray, labels: np.ndarray
) -> Koopman | None:
    """With linear modes, or None if the states need the neurons.

    All states weigh alike, as they will under the next bias, so that a rare one shapes the modes.
    """
    count = labels.max() + 1
    shares = np.bincount(labels, weights)
    weights = weights / np.where(shares > 0, shares, 1)[labels]
    pairs = make_pairs(runs, None, model.lag)
    pairs = with_weights(pairs, weights, list(map(len, runs)), model.lag)
    linear = fit_within_rank(unfitted_linear(model), pairs)
    frames = spread_over_weight(weights)
    modes = slow_coordinates(linear, take_rows(runs, frames))[:, : count - 1]
    labels, weights = labels[frames], weights[frames]
    centres, sizes = means_by_label(modes, labels, count, weights)
    kept = np.bincount(labels, weights * (nearest(modes, centres) == labels), count)
    return linear if np.all(kept > _LEAST_KEPT * sizes) else None
