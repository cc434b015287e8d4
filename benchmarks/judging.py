"""Whether an analysis of a drawn system agrees with what its hidden path gives."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from drawn_systems import Drawn, populations_of, timescales_of, with_diagonal
from ranndy_app.kinetics.states import States
from thin_systems import Thin, crossings

TIMESCALE_FACTOR, RATE_FACTOR, POPULATION_MARGIN = 1.3, 1.15, 0.03
LEAST_OVERLAP = 0.8  # Jaccard's index, of each side of the slowest border with the states on it
# The doubts that name each fault. Too few transitions excuse none: the truth has just as few.
_NAMED_BY = {
    "states": {"unsteady_states", "runs_differ", "disconnected", "not_markovian"},
    "timescales": {"not_markovian", "not_level", "runs_differ"},
    "rates": set(),
    "populations": {"not_markovian", "runs_differ"},
}


class Outcome(NamedTuple):
    fault: str
    """The first of what is wrong, or empty."""
    doubts: frozenset[str]
    """Those that are not true of the system whatever the analysis finds."""
    named: bool
    rates_match_path: bool
    covered: dict[str, list[bool]]
    seconds: float = 0


def _within(found: np.ndarray, truth: np.ndarray, factor: float) -> bool:
    return bool(np.all(np.abs(np.log(found / truth)) <= np.log(factor)))


def _inside(truth: np.ndarray, intervals: np.ndarray) -> list[bool]:
    return ((intervals[..., 0] <= truth) & (truth <= intervals[..., 1])).tolist()


def judge(drawn: Drawn, states: States, doubts: set[str]) -> Outcome:
    count, network, covered = len(drawn.dwell), states.network, dict[str, list[bool]]()
    fault, match = "states", False
    if states.n_states == count:
        shared = np.zeros((count, count))
        np.add.at(shared, (np.concatenate(drawn.labels), np.concatenate(states.labels)), 1)
        order = linear_sum_assignment(shared, maximize=True)[1]
        reported = states.relaxation.timescales[states.relaxation.of_states]
        implied, truth = (
            timescales_of(with_diagonal(network.rates().value)),
            timescales_of(drawn.rates),
        )
        (populations, bounds), one_way = network.populations(), not drawn.jumps.sum(axis=1).all()
        expected = populations_of(drawn.rates) * (np.nan if one_way and count > 1 else 1)
        slowest = max(truth.max(initial=0), drawn.smooth)
        invented = (states.relaxation.timescales > TIMESCALE_FACTOR * slowest).any()
        checks = {
            "timescales": _within(reported, truth, TIMESCALE_FACTOR) and not invented,
            "rates": _within(implied, reported, RATE_FACTOR),
            "populations": np.allclose(populations[order], expected, 0, POPULATION_MARGIN, True),
        }
        fault = next((name for name, holds in checks.items() if not holds), "")
        match = _within(implied, truth, RATE_FACTOR)
        if (exact := drawn.exact) is not None:
            covered = {
                "timescales": _inside(timescales_of(exact), network.timescales().interval),
                "rates": _inside(
                    exact[exact > 0], network.rates().interval[order][:, order][exact > 0]
                ),
                "populations": [] if one_way else _inside(populations_of(exact), bounds[order]),
            }
    undue = frozenset(doubts - drawn.due)
    return Outcome(fault, undue, bool(fault and undue & _NAMED_BY[fault]), match, covered)


class ThinOutcome(NamedTuple):
    n_states: int
    timescale: float
    """The slowest between states, or NaN."""
    found: bool
    covered: bool
    false_return: bool | None
    """None if the border was crossed both ways."""


def losing_frames(thin: Thin, seed: int) -> Thin:
    """Without a hundredth of the frames, which the seed picks."""
    rng = np.random.default_rng(seed)
    kept = [rng.random(len(run)) > 0.01 for run in thin.runs]
    runs = [run[rows] for run, rows in zip(thin.runs, kept, strict=True)]
    beyond = [run[rows] for run, rows in zip(thin.beyond, kept, strict=True)]
    return Thin(runs, beyond, thin.timescale)


def judge_thin(thin: Thin, states: States) -> ThinOutcome:
    labels, beyond = np.concatenate(states.labels), np.concatenate(thin.beyond)
    is_beyond = np.bincount(labels, beyond) > np.bincount(labels) / 2
    wrong = np.sum(is_beyond[labels] != beyond)
    right = min(np.sum(is_beyond[labels] & beyond), np.sum(~is_beyond[labels] & ~beyond))
    times, intervals = states.network.timescales()
    rates = states.network.rates().value
    rated = np.array([rates[~is_beyond][:, is_beyond].any(), rates[is_beyond][:, ~is_beyond].any()])
    unseen = np.array(crossings(thin.beyond)) == 0
    return ThinOutcome(
        states.n_states,
        times[0] if len(times) else np.nan,
        bool(right / (right + wrong) > LEAST_OVERLAP),
        any(_inside(np.array([thin.timescale]), intervals[:1])),
        bool(rated[unseen].any()) if unseen.any() else None,
    )


def agree(outcomes: list[ThinOutcome]) -> bool:
    """On the number of states and on the slowest timescale."""
    times = np.array([outcome.timescale for outcome in outcomes])
    same_count = len({outcome.n_states for outcome in outcomes}) == 1
    return same_count and not times.max() > TIMESCALE_FACTOR * times.min()
