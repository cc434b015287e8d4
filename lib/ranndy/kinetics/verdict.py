"""In plain words: can these results be trusted, and if not, what should be done?"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ranndy.errors import abridged
from ranndy.kinetics.artefacts import drifting_mode, exchanges_replicas, oscillates
from ranndy.kinetics.chapman_kolmogorov import ChapmanKolmogorov
from ranndy.kinetics.lags import ImpliedTimescales
from ranndy.kinetics.projection import SLOW_EIGENVALUE, Projection
from ranndy.kinetics.relaxation import Relaxation
from ranndy.kinetics.states import States

ENOUGH_TRANSITIONS = 10
"""With fewer, a rate is uncertain by a factor of two, and so is its error bar."""
# Beyond these, an estimate is only a rough guide. Each is what about 50 to 100 transitions give.
_ROUGH_FACTOR, _ROUGH_POPULATION = 1.35, 0.1
# A net flux beyond this many counting errors, and this share of the traffic, is no accident.
_ONE_WAY, _LOPSIDED = 4, 0.1
# Overfit matters once it is both visible and a quarter of a mode's rate.
_VISIBLE_OVERFIT, _OVERFIT_SHARE = 0.02, 0.25


@dataclass(frozen=True)
class Finding:
    """`code` is stable, for programs. `message` is for people, and counts states from 1."""

    code: str
    message: str


def _listed(noun: str, indices: np.ndarray) -> str:
    numbers = abridged([str(index + 1) for index in indices], 8)
    return f"{noun}{'s' * (len(indices) > 1)} {numbers}"


def _sampling(states: States) -> Iterator[Finding]:
    counts = states.transition_counts
    groups = connected_components(counts, directed=False)[1]
    if groups.any():
        home = np.array([groups[np.bincount(run, minlength=1).argmax()] for run in states.labels])
        where = "; ".join(
            f"{_listed('state', np.flatnonzero(groups == group))} in "
            f"{_listed('run', np.flatnonzero(home == group))}"
            for group in np.unique(home)
        )
        yield Finding(
            "disconnected",
            f"The runs never connect ({where}). The slowest timescale and the populations then "
            "reflect only where the runs were started. Simulate until they cross, or analyze the "
            "groups apart.",
        )
    crossings = counts + counts.T
    # A border between two groups of states can be rarely crossed although each state is busy.
    busy = connected_components(crossings >= ENOUGH_TRANSITIONS, directed=False)[1]
    sides = [busy == group for group in np.unique(busy)]
    borders = [(int(crossings[side][:, ~side].sum()), np.flatnonzero(side)) for side in sides]
    rare = [border for border in borders if 0 < border[0] < ENOUGH_TRANSITIONS]
    if rare:
        count, side = min(rare, key=lambda border: (border[0], -border[1][0]))
        yield Finding(
            "few_transitions",
            f"Too few transitions: the border of {_listed('state', side)} is crossed only "
            f"{'once' if count == 1 else f'{count} times'}. Timescales and populations need at "
            f"least {ENOUGH_TRANSITIONS} crossings, and even their intervals are unreliable with "
            "fewer. Simulate for longer.",
        )


def _overfitting(projection: Projection, states: States) -> Iterator[Finding]:
    model = projection.model
    slow = slice(1, max(states.n_states, 2))
    values, overfit = model.eigenvalues_[slow], model.uncertainty_.overfit[slow]
    suspect = np.flatnonzero(overfit > np.maximum(_VISIBLE_OVERFIT, _OVERFIT_SHARE * (1 - values)))
    if len(suspect):
        mode = suspect[0]
        yield Finding(
            "overfitting",
            f"Overfitting: mode {mode + 1} has the eigenvalue {values[mode]:.2f} on the data that "
            f"it was fitted to, but about {values[mode] - overfit[mode]:.2f} on other data. Use "
            "more frames or fewer features.",
        )


def _precision(states: States) -> Iterator[Finding]:
    """Honest intervals may still be too wide for the figures inside them to be quoted."""
    low, high = states.relaxation.intervals[0]
    reach = np.ptp(states.network.populations().interval, axis=1).max() / 2
    if high > _ROUGH_FACTOR**2 * low:
        known = f"the slowest timescale only within a factor of {np.sqrt(high / low):.2g}"
        known = known if np.isfinite(high) else "only a lower bound on the slowest timescale"
    elif reach > _ROUGH_POPULATION:
        known = f"the populations only within {100 * reach:.0f} percentage points"
    else:
        return
    yield Finding(
        "few_transitions",
        f"Too few transitions for precise figures: the data fixes {known}. Quote the intervals. "
        "Four times the data would halve them.",
    )


def _balance(states: States) -> Iterator[Finding]:
    """In equilibrium no flux goes round in a circle, wherever the runs started."""
    counts = states.transition_counts
    flux = counts * (states.populations / states.frame_shares)[:, None]
    net, both = flux - flux.T, flux + flux.T
    excess = np.where(net > _LOPSIDED * both, net / np.maximum(both, 1e-300), 0)
    excess *= np.sqrt(counts + counts.T) * (states.network.reached & states.network.reached.T)
    start, end = np.unravel_index(np.argmax(excess), excess.shape)
    if excess[start, end] > _ONE_WAY:
        yield Finding(
            "not_in_equilibrium",
            f"The system is driven round a cycle: there are {counts[start, end]} transitions from "
            f"state {start + 1} to state {end + 1}, and {counts[end, start]} back. The timescales "
            "and pathways assume detailed balance. Use Koopman(reversible=False) in Python.",
        )
    one_way = (counts > _ONE_WAY**2) & ~states.network.reached.T
    if one_way.any():
        start, end = np.argwhere(one_way)[0]
        yield Finding(
            "not_in_equilibrium",
            f"The data is not in equilibrium: there are {counts[start, end]} transitions from "
            f"state {start + 1} to state {end + 1}, and no way back. The populations are then "
            "only shares of the frames. Simulate until runs return.",
        )


def _artefacts(projection: Projection, slow: Relaxation) -> Iterator[Finding]:
    if (mode := drifting_mode(projection)) is not None:
        yield Finding(
            "drift",
            f"The data drifts: mode {mode + 1} moves one way through the run and never relaxes, so "
            "the timescales and states are not those of equilibrium. Leave out the feature that "
            "drifts or the start of the run, or subtract the trend.",
        )
    if oscillates(projection, slow):
        yield Finding(
            "periodic",
            "The slow modes oscillate, as under a periodic drive, so their timescales are no "
            "relaxation times. Keep one frame per period, leave out the driven feature, or use "
            "Koopman(reversible=False) in Python.",
        )
    elif exchanges_replicas(projection, slow):
        yield Finding(
            "replica_exchange",
            "The modes jump on a fixed beat or swap between runs, as in a replica-exchange "
            "trajectory that is sorted by temperature. Swaps are no transitions, so the timescales "
            "and rates mean nothing. Use plain dynamics for kinetics.",
        )


def _nothing_slow(projection: Projection) -> Finding:
    model = projection.model
    remedy = "a shorter lag" if model.lag > 1 else "frames saved more often"
    reason = (
        f"nothing in these features lasts for one lag. If you expect one, try {remedy} or other "
        "features"
    )
    if projection.threshold > SLOW_EIGENVALUE:
        reason = f"{model.n_pairs_} pairs of frames are too few to tell one from chance. Give more"
    return Finding("no_slow_process", f"No slow process was found: {reason}.")


def _state_count(states: States) -> Iterator[Finding]:
    supported = len(states.relaxation.timescales) + 1
    if states.n_states > supported:
        yield Finding(
            "too_many_states",
            f"The slow modes support only {supported} of the {states.n_states} states. The "
            "others are short-lived. Ask for fewer states.",
        )


def _memory(test: ChapmanKolmogorov) -> Iterator[Finding]:
    if not test.passed:
        yield Finding(
            "not_markovian",
            "The Chapman-Kolmogorov test fails: at longer times the states' probabilities miss "
            f"the data's by up to {test.largest_miss:.2f}. The states hide a slow process, so "
            "their rates and passage times are rough. Use richer features or more states.",
        )


def verdict(
    projection: Projection,
    states: States,
    implied: ImpliedTimescales | Relaxation,
    test: ChapmanKolmogorov,
) -> list[Finding]:
    """Every reason for doubt, the gravest first. An empty list means that all checks passed.

    `implied` says which timescales are judged: `implied_timescales` for the model's own, and
    `states.relaxation` for the corrected ones.
    """
    findings = list(_artefacts(projection, states.relaxation))
    if not len(states.relaxation.timescales):
        return findings or [_nothing_slow(projection)]
    findings += list(_sampling(states)) or _precision(states)
    findings += [*_balance(states), *_overfitting(projection, states)]
    findings += _state_count(states)
    if reason := implied.shortfall(projection.model.lag):
        findings.append(
            Finding(
                "not_level",
                f"The timescales do not level off: {reason}, so take it as a lower bound. Use "
                "longer runs and lags, or richer features.",
            )
        )
    return [*findings, *_memory(test)]
