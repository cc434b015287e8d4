"""What `with_states` was given: another number of states, groups of them, or own labels."""

from typing import Any

import numpy as np

from ranndy.errors import InputError
from ranndy_app.biased.states import ReweightedStates
from ranndy_app.kinetics.states import States
from ranndy_app.limits import MAX_STATES
from ranndy_app.results.frame_values import named, per_frame
from ranndy_app.results.stored import Stored
from ranndy_app.states.interface import Wanted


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
    runs = zip(np.split(labels, ends), np.split(known, ends), strict=True)
    for run, (own, mask) in enumerate(runs):
        if not mask.any():
            raise InputError(
                f"No frame of run {run + 1} has a label. Give it one, or leave it out."
            )
        if not mask.all():
            own[:] = own[np.maximum.accumulate(np.where(mask, np.arange(len(own)), mask.argmax()))]
    return labels


def wanted_states(given: Any, stored: Stored, states: States | ReweightedStates) -> Wanted:
    if isinstance(given, int | np.integer) and not isinstance(given, bool):
        if not 0 < given <= MAX_STATES:
            raise InputError(f"Ask for 1 to {MAX_STATES} states, not {given}.")
        return Wanted("number", int(given))
    is_short = isinstance(given, list | tuple) and len(given) <= MAX_STATES
    if is_short and sum(len(g) if hasattr(g, "__len__") else 1 for g in given) <= 2 * MAX_STATES:
        merged = _groups(list(given), states.n_states)
        return Wanted("groups", len(given), merged[np.concatenate(states.labels)], merged)
    is_name = isinstance(given, str)
    values = named(stored, given).values if is_name else per_frame(stored, given, "labels")
    labels = _own_labels(values, stored.dataset.lengths)
    return Wanted("labels", int(labels.max()) + 1, labels)
