"""Reasons to doubt the populations of a biased run."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from ranndy.core.reweighting import effective_count
from ranndy.kinetics.reweighted_states import ReweightedStates
from ranndy.kinetics.verdict import ENOUGH_TRANSITIONS, Finding

ENOUGH_FRAMES = 100
"""Effective ones. With fewer, a population is off by a tenth even if they are independent."""
_ENOUGH_IN_A_STATE = 20  # its free energy is then uncertain by about half a kT


def _few_frames(states: ReweightedStates) -> Iterator[Finding]:
    remedy = (
        "Check the temperature and the bias's unit. If they are right, simulate for longer or "
        "with a weaker bias."
    )
    if (count := effective_count(states.weights)) < ENOUGH_FRAMES:
        yield Finding(
            "few_effective_frames",
            f"Few frames carry the weight: the run is worth {count:.0f} of its "
            f"{len(states.weights):,}, so the populations and even their intervals are "
            f"unreliable. {remedy}",
        )
    elif (count := states.effective_frames.min()) < _ENOUGH_IN_A_STATE:
        yield Finding(
            "few_effective_frames",
            f"Few frames carry the weight of state {states.effective_frames.argmin() + 1}: "
            f"effectively {count:.0f}, so its population is unreliable. {remedy}",
        )


def _few_crossings(states: ReweightedStates) -> Iterator[Finding]:
    crossings = states.crossings + states.crossings.T
    n_groups, groups = connected_components(crossings >= ENOUGH_TRANSITIONS, directed=False)
    if n_groups == 1:
        return
    sides = [groups == group for group in reversed(range(n_groups))]
    side = min(sides, key=lambda side: crossings[side][:, ~side].sum())
    count, numbers = crossings[side][:, ~side].sum(), np.flatnonzero(side) + 1
    border = f"the border of state{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"
    remedy = "Simulate for longer, or bias the variable that ranndy export suggests."
    if not count:
        yield Finding(
            "disconnected",
            f"No frames that count cross {border}, so the populations reflect only where the runs "
            f"were started. {remedy}",
        )
    elif count < ENOUGH_TRANSITIONS:
        yield Finding(
            "few_transitions",
            f"Too few transitions: {border} is crossed only "
            f"{'once' if count == 1 else f'{count} times'}. Populations need at least "
            f"{ENOUGH_TRANSITIONS} crossings, and even their intervals are unreliable with fewer. "
            f"{remedy}",
        )


def reweighted_verdict(states: ReweightedStates) -> list[Finding]:
    findings = [*_few_frames(states), *_few_crossings(states)]
    if states.n_states == 1:
        findings.append(
            Finding(
                "no_slow_process",
                "Without the bias, these features show a single basin. If you expect more, check "
                "that the run left it, or try other features or frames saved more often.",
            )
        )
    return findings
