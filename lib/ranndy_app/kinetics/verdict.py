"""In plain words: can these results be trusted, and if not, what should be done?"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ranndy.errors import abridged
from ranndy.parallel import slices
from ranndy_app.kinetics.chapman_kolmogorov import ChapmanKolmogorov
from ranndy_app.kinetics.lags import ImpliedTimescales
from ranndy_app.kinetics.projection import Projection
from ranndy_app.kinetics.relaxation import Relaxation, pencil_of_states
from ranndy_app.kinetics.states import States
from ranndy_app.kinetics.thresholds import (
    BEAT_POWER,
    CLEAR_GROWTH,
    DRIFT_SHARE,
    ENOUGH_EACH_WAY,
    ENOUGH_TRANSITIONS,
    FEWEST_SWAPS,
    LEAST_REACH,
    LOWEST_AUTOCORRELATION,
    NET_FLUX_ERRORS,
    NET_FLUX_SHARE,
    OVERFIT_SHARE,
    SLOW_EIGENVALUE,
    SWAP_SHARE,
    VISIBLE_OVERFIT,
)

_RUNS, _FRAMES = 64, 2**18  # at most so much is looked at
_PARTS = 20
# With these findings, held-out data says nothing about overfitting.
_MISLEADING = {
    "disconnected",
    "drift",
    "periodic",
    "replica_exchange",
    "runs_differ",
    "wandering_baseline",
}
_BAND = 256  # frequencies that share a background


@dataclass(frozen=True)
class Finding:
    """`code` is stable, for programs. `message` is for people, and counts states from 1."""

    code: str
    message: str


def _listed(noun: str, indices: np.ndarray) -> str:
    numbers = abridged([str(index + 1) for index in indices], 8)
    return f"{noun}{'s' * (len(indices) > 1)} {numbers}"


def apart(counts: np.ndarray, labels: list[np.ndarray]) -> Iterator[Finding]:
    groups = connected_components(counts, directed=False)[1]
    if groups.any():
        home = np.array([groups[np.bincount(run, minlength=1).argmax()] for run in labels])
        where = "; ".join(
            f"{_listed('state', np.flatnonzero(groups == group))} in "
            f"{_listed('run', np.flatnonzero(home == group))}"
            for group in np.unique(home)
        )
        yield Finding(
            "disconnected",
            f"The runs never connect ({where}). How they divide reflects only where they were "
            "started, so the groups have no rate or balance between them. Simulate until they "
            "cross, or analyze the groups apart.",
        )


def few_transitions(counts: np.ndarray) -> Iterator[Finding]:
    """Each direction of a border is judged on its own. One that is never seen has no rate."""
    # A border between two groups of states can be rarely crossed although each state is busy.
    # A group may also hold modestly crossed borders within, so each grouping is tried.
    groupings = (
        connected_components(counts >= least, connection="strong")[1]
        for least in range(1, ENOUGH_EACH_WAY + 1)
    )
    rare = []
    for side in (groups == group for groups in groupings for group in np.unique(groups)):
        ways = int(counts[~side][:, side].sum()), int(counts[side][:, ~side].sum())
        fewest = min((count for count in ways if count), default=np.inf)
        if fewest < ENOUGH_EACH_WAY or 0 < sum(ways) < ENOUGH_TRANSITIONS:
            rare.append((fewest, ways, np.flatnonzero(side)))
    if rare:
        _, (inward, outward), side = min(rare, key=lambda border: (border[0], -border[2][0]))
        count = inward + outward
        yield Finding(
            "few_transitions",
            f"Too few transitions: the border of {_listed('state', side)} is crossed only "
            f"{'once' if count == 1 else f'{count} times'} ({inward} in, {outward} out). With "
            f"fewer than {ENOUGH_TRANSITIONS} crossings, or {ENOUGH_EACH_WAY} in one direction, "
            "the figures are rough: quote their intervals. Simulate for longer.",
        )


def _unequal_runs(states: States) -> Iterator[Finding]:
    if states.chain.wanders:
        yield Finding(
            "wandering_baseline",
            "The signal switches on a baseline that wanders, which has been followed and taken "
            "out. A slow process between levels close to each other would have gone with it.",
        )
    elif states.chain.levels.size:
        yield Finding(
            "runs_differ",
            "The runs switch alike but at different levels, as single molecules do. Each has been "
            "given its own gain and offset, and they share the states and rates. If the levels "
            "mean different states to you, analyze those runs apart.",
        )
    elif states.runs_differ:
        yield Finding(
            "runs_differ",
            "The runs differ in a way that does not change within any of them. That is no process, "
            "and has no timescale here. Check that they are of one system under one condition.",
        )


def _overfitting(projection: Projection) -> Iterator[Finding]:
    value, overfit = projection.model.eigenvalues_[1], projection.model.uncertainty_.overfit[1]
    if overfit > max(VISIBLE_OVERFIT, OVERFIT_SHARE * (1 - value)):
        yield Finding(
            "overfitting",
            f"Overfitting: mode 1 has the eigenvalue {value:.2f} on the data that it was fitted "
            f"to, but about {value - overfit:.2f} on other data. Use more frames or fewer "
            "features.",
        )


def _balance(states: States) -> Iterator[Finding]:
    """In equilibrium no flux goes round in a circle, wherever the runs started."""
    network, counts = states.network, states.transition_counts
    traffic = network.traffic()
    net = (traffic - traffic.mT) / (traffic + traffic.mT + 1e-300)
    errors = np.maximum(net[1:].std(axis=0), 1 / np.sqrt(counts + counts.T + 1))
    counted = (counts - counts.T) / np.sqrt(counts + counts.T + 1)  # the jumps must show it too
    excess = np.where(net[0] > NET_FLUX_SHARE, np.minimum(net[0] / errors, 2 * counted), 0)
    start, end = np.unravel_index(np.argmax(excess), excess.shape)
    if excess[start, end] > NET_FLUX_ERRORS:
        yield Finding(
            "not_in_equilibrium",
            f"The system is driven round a cycle: there are {counts[start, end]} transitions from "
            f"state {start + 1} to state {end + 1}, and {counts[end, start]} back. The rates and "
            "timescales allow for that. The populations are those of a steady state, and their "
            "logarithms are no free energies.",
        )
    one_way = counts * ~network.reached.T
    if one_way.any():
        start, end = np.unravel_index(np.argmax(one_way), one_way.shape)
        outside = np.flatnonzero(~network.in_equilibrium)
        which = "any state" if len(outside) == len(counts) else _listed("state", outside)
        yield Finding(
            "not_in_equilibrium",
            f"The data is not in equilibrium: runs go from state {start + 1} to state {end + 1}, "
            f"and none finds a way back. No population can be given for {which}, and a state "
            "that is never left has only a bound on its lifetime. Simulate until runs return.",
        )


def _artefacts(projection: Projection, states: States, *, circles: bool) -> Iterator[Finding]:
    if (mode := _drifting_mode(projection)) is not None:
        yield Finding(
            "drift",
            f"The data drifts: mode {mode + 1} moves one way through the run and never relaxes, so "
            "the timescales and states are not those of equilibrium. Leave out the feature that "
            "drifts or the start of the run, or subtract the trend.",
        )
    if _oscillates(states.relaxation) and not circles:
        yield Finding(
            "periodic",
            "The slow modes oscillate, as under a periodic drive, so their timescales are no "
            "relaxation times. Keep one frame per period, or leave out the driven feature. With "
            "six or more steady cycles, ranndy.kinetics.oscillations gives the period.",
        )
    elif _exchanges_replicas(projection, states.labels):
        yield Finding(
            "replica_exchange",
            "The states change on a fixed beat or swap between runs, as in a replica-exchange "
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


def state_count(n_states: int, levels: Iterable[int], *, unsteady: bool) -> Iterator[Finding]:
    if n_states > (supported := max(levels)):
        yield Finding(
            "too_many_states",
            f"Barriers part only {supported} of the {n_states} states. The others are slices of "
            "those. Ask for fewer states.",
        )
    if unsteady:
        yield Finding(
            "unsteady_states",
            f"The number of states is unsteady: a barrier is so shallow, or so seldom crossed, "
            f"that another seed or half of the data may not give {n_states}. Compare other "
            "numbers with --states, and trust what they share.",
        )


def faster_than_the_step(states: States) -> Iterator[Finding]:
    if count := int(np.sum(states.network.timescales().value < states.network.step)):
        yield Finding(
            "long_kinetic_lag",
            f"The kinetic lag outlasts {count} of the {states.n_states - 1} processes between the "
            "states, so their timescales and rates are rough. Use a shorter --kinetic-lag, "
            "or fewer states.",
        )


def _no_plateau(reason: str | None) -> Iterator[Finding]:
    if reason:
        yield Finding(
            "not_level",
            f"The timescales do not level off: {reason}, so take it as a lower bound. Use longer "
            "runs and lags, or richer features.",
        )


def _memory(projection: Projection, states: States, test: ChapmanKolmogorov) -> Iterator[Finding]:
    if states.n_states == 1 or projection.longest_run < 4:
        return
    if not test.largest_miss:
        if not states.network.in_equilibrium.all():  # which the pencil assumes
            return
        check = pencil_of_states(projection, states.chain, states.cells, states.weights)
        slowest = states.network.timescales().value[0]
        if not (check.intervals[:1, 0] > CLEAR_GROWTH * slowest).any():
            return
        factor = check.timescales[0] / slowest
        sign = f"The states' correlations last {factor:.2g} times as long as their rates imply"
    else:
        sign = (
            "The Chapman-Kolmogorov test fails: at longer times the states' probabilities miss "
            f"the data's by up to {test.largest_miss:.2f}"
        )
    yield Finding(
        "not_markovian",
        f"{sign}. The states hide a slow process, so their rates and passage times are rough. Use "
        "richer features or more states.",
    )


def verdict(
    projection: Projection,
    states: States,
    implied: ImpliedTimescales | Relaxation,
    test: ChapmanKolmogorov,
) -> list[Finding]:
    """Every reason to doubt the results, the gravest first.

    Parameters
    ----------
    projection : What `project` returned.
    states : What `metastable_states` found in it.
    implied : The timescales to judge: `states.relaxation` for the corrected ones, or the result of
        `implied_timescales` for the model's own.
    test : What `chapman_kolmogorov` returned.

    Returns
    -------
    list of Finding : Each has a `code` and a `message`. It is empty if no check failed.
    """
    unbalanced = list(_balance(states))
    findings = list(apart(states.transition_counts, states.labels))
    # A chain that is out of balance makes the modes swing too, and its rates allow for that.
    findings += _artefacts(projection, states, circles=bool(unbalanced) and not test.largest_miss)
    findings += _unequal_runs(states)
    if not len(states.relaxation.timescales):
        return findings or [_nothing_slow(projection)]
    overfitted = [] if findings else list(_overfitting(projection))  # those mislead the folds too
    # Overfitted modes differ from seed to seed, and so do the states that are sought in them.
    unsteady = states.unsteady or (bool(overfitted) and states.n_states > 1)
    findings += [*few_transitions(states.transition_counts), *unbalanced]
    findings += state_count(states.n_states, states.levels, unsteady=unsteady)
    findings += overfitted
    findings += _no_plateau(implied.shortfall(projection.model.lag))
    return [*findings, *_memory(projection, states, test)]


def checks(
    projection: Projection, states: States, test: ChapmanKolmogorov, findings: list[Finding]
) -> dict[str, str]:
    """Whether each check has passed or failed, or is untestable on this data."""
    codes = {finding.code for finding in findings}
    slow, counts = states.relaxation, states.transition_counts
    slowest = slow.timescales.max(initial=0)
    reaches_slowest = 3 * slow.rungs[-1].lag >= LEAST_REACH * slowest > 0

    def outcome(failures: set[str], is_testable: bool = True) -> str:
        return "failed" if codes & failures else "passed" if is_testable else "untestable"

    outcomes = {
        "No drift, drive or replica exchange": outcome(
            {"drift", "periodic", "replica_exchange"}, bool(len(_longest_runs(projection)))
        ),
        "No overfitting": outcome({"overfitting"}, slowest > 0 and not codes & _MISLEADING),
        "Level timescales": outcome({"not_level"}, reaches_slowest),
    }
    if states.n_states == 1:
        return outcomes
    return outcomes | {
        "Connected runs": outcome({"disconnected"}),
        "Enough transitions": outcome({"few_transitions"}, bool(counts.any())),
        "Equilibrium": outcome(
            {"not_in_equilibrium"}, not codes & {"disconnected", "few_transitions"}
        ),
        "Chapman-Kolmogorov test": outcome({"not_markovian"}, test.passed),
    }


def _longest_runs(projection: Projection) -> np.ndarray:
    order = np.argsort(-projection.lengths, kind="stable")[:_RUNS]
    return order[projection.lengths[order] >= max(projection.longest_run / 2, 3 * _PARTS)]


def _drifting_mode(projection: Projection) -> int | None:
    """The first slow mode that moves one way through each run, if there is one."""
    trends = []
    for run in _longest_runs(projection):
        start, stop = projection.starts[run : run + 2]
        edges = np.linspace(start, stop, _PARTS + 1).astype(int)
        size = min(edges[1] - edges[0], _FRAMES // _PARTS)
        means = [projection.read(slice(a, a + size)).mean(axis=0) for a in edges[:-1]]
        modes = (means - np.mean(means, axis=0))[:, : projection.n_slow]
        time = np.arange(_PARTS) - (_PARTS - 1) / 2
        trends.append((time @ modes) ** 2 / (time @ time * np.sum(modes**2, axis=0) + 1e-30))
    drifting = np.flatnonzero(np.mean(trends, axis=0) > DRIFT_SHARE) if trends else np.zeros(0)
    return int(drifting[0]) if len(drifting) else None


def _oscillates(slow: Relaxation) -> bool:
    return min(solution.rebound for solution in slow.rungs) < LOWEST_AUTOCORRELATION


def _jumps_on_a_beat(states: np.ndarray) -> bool:
    """Whether the spectrum of the jumps in (runs, frames) has a spike."""
    jumps = np.count_nonzero(np.diff(states), axis=0)
    power = np.abs(np.fft.rfft(jumps)[::-1]) ** 2
    # The lowest band is left out: transitions are more frequent in some states than in others.
    bands = [power[band] for band in slices(len(power), _BAND)[:-1]]
    return any(band.max() / np.median(band + 1) * np.log(2) > BEAT_POWER for band in bands)


def _runs_swap(states: np.ndarray) -> bool:
    """Whether a jump in one run is often undone by another run in that very frame."""
    count = int(states.max()) + 1
    run, frame = np.nonzero(np.diff(states))
    before, after = states[run, frame].astype(int), states[run, frame + 1].astype(int)
    jumps = (frame * count + before) * count + after
    reverses = (frame * count + after) * count + before
    swaps = np.isin(reverses, jumps).sum()
    by_chance = np.isin(reverses + 7 * count**2, jumps).sum()  # seven frames later
    return bool(swaps - by_chance > max(SWAP_SHARE * len(jumps), FEWEST_SWAPS))


def _exchanges_replicas(projection: Projection, labels: list[np.ndarray]) -> bool:
    runs = _longest_runs(projection)
    if not len(runs):
        return False
    length = projection.lengths[runs].min(initial=_FRAMES)
    states = np.array([labels[run][:length] for run in runs])
    return _jumps_on_a_beat(states) or _runs_swap(states)
