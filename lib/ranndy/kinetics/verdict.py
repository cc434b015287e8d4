"""In plain words: can these results be trusted, and if not, what should be done?"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ranndy.kinetics.chapman_kolmogorov import ChapmanKolmogorov
from ranndy.kinetics.lags import ImpliedTimescales
from ranndy.kinetics.projection import Projection
from ranndy.kinetics.states import States

ENOUGH_TRANSITIONS = 10
_TOO_MUCH_GROWTH = 1.25


@dataclass(frozen=True)
class Finding:
    """`code` is stable, for programs. `message` is for people, and counts states from 1."""

    code: str
    message: str


def _listed(noun: str, indices: np.ndarray) -> str:
    numbers = ", ".join(str(index + 1) for index in indices[:8])
    return f"{noun}{'s' * (len(indices) > 1)} {numbers}{', ...' * (len(indices) > 8)}"


def _sampling(states: States) -> Iterator[Finding]:
    counts, visited = states.transition_counts, states.populations > 0
    groups = connected_components(counts, directed=False)[1]
    if len(set(groups[visited])) > 1:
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


def _balance(states: States) -> Iterator[Finding]:
    """In equilibrium, each transition is as frequent as its reverse."""
    counts = states.transition_counts
    excess = (counts - counts.T) / np.sqrt(np.maximum(counts + counts.T, 1))
    start, end = np.unravel_index(np.argmax(excess), excess.shape)
    if excess[start, end] > 3:
        yield Finding(
            "not_in_equilibrium",
            f"The data is not in equilibrium: there are {counts[start, end]} transitions from "
            f"state {start + 1} to state {end + 1}, and {counts[end, start]} back. Timescales and "
            "populations are then biased, beyond their intervals. Use longer runs or, for short "
            "runs and driven systems, Koopman(reversible=False) in Python.",
        )


def _nothing_slow(projection: Projection) -> Finding:
    model = projection.model
    remedy = (
        "a shorter lag or other features"
        if model.lag > 1
        else "other features, or frames saved more often"
    )
    reason = f"nothing in these features lasts for one lag. If you expect one, try {remedy}"
    if projection.threshold > 0.5:
        reason = f"{model.n_pairs_} pairs of frames are too few to tell one from chance. Give more"
    return Finding("no_slow_process", f"No slow process was found: {reason}.")


def _overfitting(projection: Projection) -> Iterator[Finding]:
    model = projection.model
    slow = slice(1, projection.n_slow + 1)
    values, overfit = model.eigenvalues_[slow], model.uncertainty_.overfit[slow]
    suspect = np.flatnonzero(overfit > np.maximum(0.02, 0.25 * (1 - values)))
    if len(suspect):
        mode = suspect[0]
        yield Finding(
            "overfitting",
            f"Overfitting: mode {mode + 1} has the eigenvalue {values[mode]:.2f} on the data that "
            f"it was fitted to, but about {values[mode] - overfit[mode]:.2f} on other data. Use "
            "more frames or fewer features.",
        )


def verdict(
    projection: Projection, states: States, implied: ImpliedTimescales, test: ChapmanKolmogorov
) -> list[Finding]:
    """Every reason for doubt, the gravest first. An empty list means that all checks passed."""
    if not projection.n_slow:
        return [_nothing_slow(projection)]
    findings = [*_sampling(states), *_balance(states), *_overfitting(projection)]
    supported = min(projection.n_slow + 1, int(np.count_nonzero(states.populations)))
    if states.n_states > supported:
        findings.append(
            Finding(
                "too_many_states",
                f"The slow modes support only {supported} of the {states.n_states} states. The "
                "others are empty or short-lived. Ask for fewer states.",
            )
        )
    growth = implied.growth(projection.model.lag)
    if growth > _TOO_MUCH_GROWTH:
        findings.append(
            Finding(
                "not_level",
                f"The timescales do not level off: the slowest grows by {growth - 1:.0%} at up to "
                "four times this lag, so take it as a lower bound. Use a longer lag or richer "
                "features.",
            )
        )
    if not test.passed:
        miss = np.abs(test.predicted - test.observed).max()
        findings.append(
            Finding(
                "not_markovian",
                "The Chapman-Kolmogorov test fails: at longer times the model's probabilities "
                f"miss the data's by up to {miss:.2f}. Use a longer lag or richer features.",
            )
        )
    return findings
