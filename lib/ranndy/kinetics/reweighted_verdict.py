"""Reasons to doubt the populations of a biased run."""

from collections.abc import Iterator

from ranndy.core.reweighting import effective_count
from ranndy.kinetics.reweighted_states import ReweightedStates
from ranndy.kinetics.verdict import Finding, apart, few_transitions, state_count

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


def reweighted_verdict(states: ReweightedStates, *, windows: bool) -> list[Finding]:
    """Umbrella `windows` are linked by their overlap, and need not cross."""
    findings = [] if windows else list(apart(states.crossings, states.labels))
    findings += _few_frames(states)
    findings += [] if windows else few_transitions(states.crossings)
    findings += state_count(states.n_states, states.levels, unsteady=states.unsteady)
    if states.n_states == 1:
        findings.append(
            Finding(
                "no_slow_process",
                "Without the bias, these features show a single basin. If you expect more, check "
                "that the run left it, or try other features.",
            )
        )
    return findings
