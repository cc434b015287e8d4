"""The kinetics of a finished analysis in other states: another number, groups, or own labels."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ranndy.errors import InputError
from ranndy_app.biased.borders import borders_at, borders_of
from ranndy_app.biased.states import (
    ReweightedStates,
    most_populated_first,
    reweighted_states,
    reweighted_verdict,
)
from ranndy_app.kinetics.chapman_kolmogorov import chapman_kolmogorov
from ranndy_app.kinetics.given_states import states_of_labels
from ranndy_app.kinetics.hidden_chain import first_guess, one_state
from ranndy_app.kinetics.k_means import renumbered
from ranndy_app.kinetics.levels import Levels
from ranndy_app.kinetics.projection import Projection
from ranndy_app.kinetics.states import States, states_at
from ranndy_app.kinetics.verdict import Finding
from ranndy_app.kinetics.verdict import verdict as doubts_about
from ranndy_app.limits import MAX_STATES
from ranndy_app.oscillations.cycles import Cycles
from ranndy_app.results.frame_values import named, per_frame
from ranndy_app.results.stored import Stored
from ranndy_app.states.modelling import Kinetics, runs_of

_OF_THE_WEIGHTS = {
    *("bias_not_settled", "runs_differ"),
    *("springs_do_not_fit", "poor_overlap", "windows_disagree"),
}


class Asked(NamedTuple):
    kind: str
    """number, groups or labels"""
    n_states: int
    labels: np.ndarray | None = None
    """Per frame of all runs."""
    merged: np.ndarray | None = None
    """The group of each earlier state."""


def _groups(given: list[Any], count: int) -> np.ndarray:
    """The states count from 0 as in Python or, if none is 0, from 1 as in the report."""
    groups = [sorted(own) if isinstance(own, set) else np.ravel(own).tolist() for own in given]
    every = [state for own in groups for state in own]
    first = int(0 not in every and count in every)
    if not all(groups) or sorted(every, key=str) != sorted(range(first, first + count), key=str):
        raise InputError(
            f"The groups must name each of the states from 0 to {count - 1} once, as "
            "[[0, 2], [1]] does for three."
        )
    return np.repeat(range(len(groups)), list(map(len, groups)))[np.argsort(every)].astype(np.int16)


def _own_labels(values: np.ndarray, lengths: list[int]) -> np.ndarray:
    """In rising order. A frame with -1 or NaN stays in the state that its run was last in."""
    known = values >= 0 if values.dtype.kind in "iuf" else values == values
    names = np.unique(values[known])
    if not 0 < len(names) <= MAX_STATES:
        raise InputError(
            f"The labels take {len(names):,} values. Give each frame one of at most {MAX_STATES}."
        )
    labels = np.zeros(len(values), np.int16)
    labels[known] = np.searchsorted(names, values[known])
    ends = np.cumsum(lengths)[:-1]
    for run, (own, mask) in enumerate(
        zip(np.split(labels, ends), np.split(known, ends), strict=True)
    ):
        if not mask.any():
            raise InputError(
                f"No frame of run {run + 1} has a label. Give it one, or leave it out."
            )
        if not mask.all():
            own[:] = own[np.maximum.accumulate(np.where(mask, np.arange(len(own)), mask.argmax()))]
    return labels


def asked_for(given: Any, stored: Stored, states: States | ReweightedStates) -> Asked:
    if isinstance(given, int | np.integer) and not isinstance(given, bool):
        if not 0 < given <= MAX_STATES:
            raise InputError(f"Ask for 1 to {MAX_STATES} states, not {given}.")
        return Asked("number", int(given))
    is_short = isinstance(given, list | tuple) and len(given) <= MAX_STATES
    if is_short and sum(len(g) if hasattr(g, "__len__") else 1 for g in given) <= 2 * MAX_STATES:
        merged = _groups(list(given), states.n_states)
        return Asked("groups", len(given), merged[np.concatenate(states.labels)], merged)
    values = (
        named(stored, given).values
        if isinstance(given, str)
        else per_frame(stored, given, "labels")
    )
    labels = _own_labels(values, stored.dataset.lengths)
    return Asked("labels", int(labels.max()) + 1, labels)


def _assigner(asked: Asked, stored: Stored, levels: Levels) -> tuple[Any, np.ndarray]:
    """What puts new frames into states that a user has drawn, and the state for each of its own."""
    assert asked.labels is not None
    if asked.merged is not None:
        return stored.assigner, asked.merged[stored.merged]
    sample, seen = levels.sample, asked.labels[levels.sample.frames]
    if sample.reweighted:
        return borders_of(sample, renumbered(seen)), np.unique(seen)
    if not np.ptp(seen):
        return one_state(), np.unique(seen)
    return first_guess(sample, renumbered(seen), own_levels=levels.own_levels)[0], np.unique(seen)


def in_other_states(
    asked: Asked,
    stored: Stored,
    earlier: States | ReweightedStates,
    summary: dict[str, Any],
    projection: Projection,
    levels: Levels,
) -> Kinetics:
    lags = [round(lag / stored.dataset.frame_time) for lag in summary["lags_tried"]]
    labels, (assigner, merged) = asked.labels, (None, None)
    if labels is not None:
        assigner, merged = _assigner(asked, stored, levels)
    if isinstance(earlier, ReweightedStates):
        if labels is None:
            assigner = borders_at(levels, asked.n_states)
            found = assigner.labels(projection)
            assigner, labels = most_populated_first(assigner, found, earlier.weights)
        windows = earlier.equilibrium if summary["bias"]["windows"] else None
        weighted = reweighted_states(projection, levels, labels, earlier.weights, windows)
        weighted = replace(weighted, unsteady=False)
        doubts = [Finding(**own) for own in summary["verdict"] if own["code"] in _OF_THE_WEIGHTS]
        doubts += reweighted_verdict(weighted, windows=bool(windows))
        assert assigner is not None
        return Kinetics(projection, weighted, None, doubts, lags, [], levels, assigner, merged)
    if labels is None:
        states = states_at(projection, levels, asked.n_states)
    else:
        states = replace(states_of_labels(projection, labels), levels=levels.made_of(labels))
    cycles = None
    if summary["oscillations"]:
        cycles = Cycles.of(runs_of(stored.dataset), stored.dataset.periods)
        states = cycles.true_states(projection, levels, states, given=True)
    test = chapman_kolmogorov(projection, states)
    doubts = doubts_about(projection, states, states.relaxation, test)
    doubts = cycles.verdict(doubts, states) if cycles else doubts
    assigner = assigner or states.chain
    return Kinetics(projection, states, test, doubts, lags, [], levels, assigner, merged, 0, cycles)
