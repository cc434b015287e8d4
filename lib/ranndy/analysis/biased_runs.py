"""From biased runs to the modes and states that they would have without the bias."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ranndy.core.frames import Run, take_rows
from ranndy.core.pairs import make_pairs
from ranndy.core.reweighting import effective_count, with_weights
from ranndy.core.solves import symmetric_spectrum
from ranndy.errors import InputError
from ranndy.io.arrays import Bias
from ranndy.kinetics.linear_modes import linear_model, unfitted_linear
from ranndy.kinetics.pilots import COMPONENT_STEPS, growing
from ranndy.kinetics.projection import Projection
from ranndy.kinetics.reweighted_states import (
    ReweightedStates,
    reweighted_states,
    weighted_chain,
)
from ranndy.kinetics.reweighted_verdict import ENOUGH_FRAMES, reweighted_verdict
from ranndy.kinetics.settling import settling
from ranndy.kinetics.verdict import Finding
from ranndy.operators.koopman import Koopman

WHY_NO_RATES = (
    "A bias changes how fast the system moves, and reweighting restores only where it stays, so "
    "there are no timescales, rates, passage times or Chapman-Kolmogorov test."
)
_MOST_PLACING_FRAMES = 40_000
_MOST_LINEAR_INPUTS = 500  # with more, the automatic basis is the quicker one


class Reweighted(NamedTuple):
    projection: Projection
    states: ReweightedStates
    verdict: list[Finding]
    frames_left_out: int


def _levels_off(bias: Bias) -> bool:
    """Whether its name shows a bias that is built during the run, and made to converge."""
    return any("opes" in name.lower() or name.endswith("rbias") for name in bias.columns)


def _growing(bias: Bias, growth: float) -> Finding:
    """A doubt for a bias that is made to level off. Any other is refused."""
    cause = f"The bias {' + '.join(bias.columns)} keeps growing, by {growth:.3g} kT in half a run"
    if not _levels_off(bias):
        raise InputError(
            f"{cause}, as the raw bias of metadynamics does, and so it cannot reweight. Run METAD "
            "with CALC_RCT, and give its rbias, as in --bias metad.rbias."
        )
    return Finding(
        "bias_not_settled", f"{cause}, so the populations are unreliable. Simulate for longer."
    )


def _placing(model: Koopman, runs: list[Run]) -> Callable[[np.ndarray], np.ndarray]:
    """Slow coordinates under the bias, to tell places apart. Linear ones blur no well's inside."""
    pairs = make_pairs(runs, None, model.lag)
    pilot = unfitted_linear(model) if pairs.n_features <= _MOST_LINEAR_INPUTS else model.unfitted()
    basis = pilot.fit_basis(pairs).basis_
    found = symmetric_spectrum(pilot.moments(pairs).total(), basis.truncation_)
    values, weights, _ = found.head(COMPONENT_STEPS[0])
    return lambda x: basis.network_(x) @ (weights * values)[1:, 1:]


def _settled(model: Koopman, runs: list[Run], bias: Bias) -> tuple[np.ndarray, int, list[Finding]]:
    """Log weights, which are -inf in each run's first stretch, its frames, and any doubt."""
    logs, left_out, growth = np.where(np.isnan(bias.energies), -np.inf, bias.energies), 0, 0.0
    place = _placing(model, runs)
    for start, stop in pairwise(bias.starts):
        frames = start + np.flatnonzero(np.isfinite(logs[start:stop]))
        if not len(frames):
            continue
        frames = frames[:: -(-len(frames) // _MOST_PLACING_FRAMES)]
        found = settling(take_rows(runs, frames, place), logs[frames], adaptive=_levels_off(bias))
        count = round(found.share * (stop - start))
        logs[start : start + count] = -np.inf
        left_out, growth = left_out + count, max(growth, found.growth)
    return logs, left_out, [_growing(bias, growth)] if growth else []


def _each_on_its_own(logs: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Each run's bias has its own zero, so each counts by its effective frames."""
    parts = np.split(logs.copy(), starts[1:-1])
    for own in parts:
        if np.isfinite(own).any():
            own -= np.logaddexp.reduce(own)
            own += np.log(effective_count(np.exp(own)))
    return np.concatenate(parts)


def _fitting_weights(logs: np.ndarray) -> np.ndarray:
    """Where a few frames carry all weight, a power of it that leaves enough to fit modes to."""
    logs, wanted = logs - logs.max(), min(ENOUGH_FRAMES, np.isfinite(logs).sum() / 2)
    while effective_count(np.exp(logs)) < wanted:
        logs = logs / 2
    return np.exp(logs)


def _all_roam(
    projection: Projection, labels: np.ndarray, logs: np.ndarray, starts: np.ndarray
) -> bool:
    """Whether every run visits every state or, if there is one, both halves of the first mode."""
    used = np.isfinite(logs)
    if not labels.any():
        labels = projection.coordinates[:, 0] > np.median(projection.coordinates[used, 0])
    visited = (np.unique(labels[a:b][used[a:b]]) for a, b in pairwise(starts) if used[a:b].any())
    return all(len(own) == len(np.unique(labels[used])) for own in visited)


def reweight(
    model: Koopman,
    runs: list[Run],
    bias: Bias,
    project: Callable[[Koopman], Projection],
    *,
    n_states: int | None = None,
    grow: bool = True,
) -> Reweighted:
    """Fit the `model`. If it may `grow`, it gets more components while all of them part states.

    It finds the states. Where they allow it, the projection is then that of a linear model.
    """
    logs, left_out, findings = _settled(model, runs, bias)
    separate = _each_on_its_own(logs, bias.starts)
    weights = _fitting_weights(separate)
    pairs = with_weights(
        make_pairs(runs, None, model.lag), weights, list(map(len, runs)), model.lag
    )
    for fitted in growing(model, pairs):
        projection = project(fitted)
        chain, levels = weighted_chain(projection, weights, bias.spacing, n_states)
        if len(chain.matrix) < fitted.n_components or n_states or not grow:
            break
    labels = chain.cells(projection)
    if len(bias.starts) == 2 or _all_roam(projection, labels, logs, bias.starts):
        logs = separate
    else:
        findings.append(
            Finding(
                "runs_differ",
                "The runs cover different regions, so they are pooled as if all had felt the same "
                "bias. That holds for walkers that share one. For umbrella windows or separate "
                "biases the populations are wrong: use WHAM or MBAR.",
            )
        )
    states = reweighted_states(projection, chain, levels, labels, logs)
    is_flat = chain.input_axes.size and not chain.axes.size
    if is_flat and (linear := linear_model(model, runs, weights, labels)):
        projection = project(linear)
    return Reweighted(projection, states, findings + reweighted_verdict(states), left_out)
