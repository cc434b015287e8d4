"""What sets each state apart, in words and as numbers to draw, from a bounded sample of it."""

import math
import re
from typing import Any

import numpy as np

from ranndy.data.frames import Run, take_rows
from ranndy.parallel import slices
from ranndy_app.inputs.quantities import (
    DEGREES,
    Contacts,
    Quantity,
    contacts_of,
    measure,
    quantities_of,
    wrapped,
)
from ranndy_app.inputs.survey import Survey

_SAMPLE_VALUES, _FEWEST_FRAMES, _MOST_FRAMES = 2**23, 100, 3000  # in all, and of each state
_FRAMES_PER_PASS = 2**18
_THRESHOLDS = 16  # at which two states' distributions are compared
# A trait tells at least three frames in four of its state from those of some other state.
_APART = 0.5
_MOST_TRAITS, _MOST_KEPT = 3, 32  # on a card, and quantities whose samples are kept to draw
_BULK = 0.8  # of a state's frames lie in the range that is quoted
_CENTRAL = 0.3  # of that range: a peak this near its middle stands for the state


def spread_by_weight(inside: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """Frames at even steps of the weight `inside`. In chunks, or memory would peak here."""
    marks = (np.arange(size) + 0.5) / size * np.sum(weights, where=inside, dtype=float)
    frames = []
    for rows in slices(len(inside), _FRAMES_PER_PASS):
        totals = np.cumsum(weights[rows] * inside[rows], dtype=float)
        passed = marks <= totals[-1]
        frames.append(rows.start + np.searchsorted(totals, marks[passed]))
        marks = marks[~passed] - totals[-1]
    return np.concatenate(frames)


def sample_states(runs: list[Run], states: Any) -> np.ndarray:
    """(states, frames, features), spread through each state as it is in equilibrium."""
    weights, labels, width = states.weights, np.concatenate(states.labels), runs[0].shape[1]
    size = np.clip(_SAMPLE_VALUES // (states.n_states * width), _FEWEST_FRAMES, _MOST_FRAMES)
    chosen = [spread_by_weight(labels == state, weights, size) for state in range(states.n_states)]
    frames, places = np.unique(chosen, return_inverse=True)
    return take_rows(runs, frames)[places.reshape(len(chosen), size)]


def _separations(values: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """(state, rival, quantity): Kuiper's distance for angles, and else Kolmogorov's."""
    # Each state gives thresholds, so that a gap between two states always has one beside it.
    coarse = np.sort(values[:, :: max(values.shape[1] // 200, 1)], axis=1)
    ranks = np.linspace(0, coarse.shape[1] - 1, _THRESHOLDS).astype(int)
    shape = (len(values), len(values), values.shape[2])
    most, thinned = np.zeros(shape, np.float32), values[:, :: max(values.shape[1] // 500, 1)]
    for threshold in coarse[:, ranks].reshape(-1, values.shape[2]):
        below = np.count_nonzero(thinned <= threshold, axis=1) / thinned.shape[1]
        np.maximum(most, below[:, None] - below, out=most)
    reverse = most.swapaxes(0, 1)
    return np.where(periodic, most + reverse, np.maximum(most, reverse))


def _telling(separations: np.ndarray) -> list[int]:
    """Of (rival, quantity), a few quantities. Rivals that are not yet told apart count most."""
    left, alike, chosen = separations.max(axis=0) >= _APART, np.ones(len(separations)), list[int]()
    while left.any() and len(chosen) < _MOST_TRAITS:
        chosen.append(int(np.argmax(np.where(left, alike @ separations**2, -1))))
        left[chosen[-1]] = False
        alike *= 1.01 - separations[:, chosen[-1]] ** 2
    return chosen


def _densest(values: np.ndarray, share: float, period: float) -> np.ndarray:
    """The `share` of the values that lies closest together, in order, past the period if needed."""
    ordered, count = np.sort(values.astype(float)), max(round(share * len(values)), 1)
    if period:
        ordered = np.r_[ordered, ordered[: count - 1] + period]
    first = np.argmin(ordered[count - 1 :] - ordered[: len(ordered) - count + 1])
    return ordered[first : first + count]


def _amount(value: float, spread: float, unit: str) -> str:
    """Rounded to about a tenth of the spread."""
    digits = 1 - math.floor(math.log10(spread / 2)) if spread > 0 else 6
    if unit == DEGREES:
        digits = min(digits, 0 if spread > 5 else digits)
    text = f"{round(value, digits) + 0:,.10g}".replace("-", "\N{MINUS SIGN}")
    return text + unit if unit in ("", DEGREES) else f"{text} {unit}"


def _value_trait(quantity: Quantity, values: np.ndarray) -> dict[str, Any]:
    period, bulk = quantity.period, _densest(values, _BULK, quantity.period)
    numbers = np.array([np.median(_densest(values, 0.5, period)), bulk[0], bulk[-1]])
    numbers = wrapped(numbers, period) if period else numbers
    spread = bulk[-1] - bulk[0]
    centre, low, high = (_amount(number, spread, quantity.unit) for number in numbers.tolist())
    through = f" through {_amount(period / 2, spread, quantity.unit)}"
    extent = f"from {low}{through * bool(numbers[1] > numbers[2])} to {high}"
    # One value stands for a state only if that is narrow, and has no second peak to one side.
    inside = (numbers[0] - numbers[1]) % (period or math.inf) / spread if spread else 0.5
    peaked = abs(inside - 0.5) < _CENTRAL and not 0 < period < 3 * spread
    return {
        "text": f"{quantity.name} {f'near {centre}' if peaked else extent}",
        "detail": f"{extent if peaked else ''} in {_BULK:.0%} of frames".strip(),
        "centre": numbers[0],
        "range": numbers[1:],
        "unit": quantity.unit,
    }


def _contact_trait(name: str, formed: float, cutoff: float) -> dict[str, Any]:
    return {
        "text": f"{name} {'formed' if formed >= 0.5 else 'broken'}",
        "detail": f"within {cutoff:g} nm in {formed:.0%} of frames",
        "formed": formed,
    }


def _ramachandran_pairs(quantities: list[Quantity], order: list[int]) -> list[tuple[int, int]]:
    """The places of phi and psi, by the more telling of the two."""
    angles = {own.name.lower(): i for i, own in enumerate(quantities) if own.unit == DEGREES}
    partners = dict[int, tuple[int, int]]()
    for name, phi in angles.items():
        psi = angles.get(re.sub(r"(?<![a-z])phi(?![a-z])", "psi", name), phi)
        partners |= {phi: (phi, psi), psi: (phi, psi)} if psi != phi else {}
    return list(dict.fromkeys(partners[place] for place in order if place in partners))


def contact_numbers(contacts: Contacts, formed: np.ndarray) -> dict[str, Any]:
    return {
        "contact_shares": formed,
        "contact_pairs": contacts.pairs,
        "contact_residues": np.array(contacts.residues),
        "contact_cutoff": contacts.cutoff,
    }


def describe_states(
    survey: Survey, periods: dict[int, float], samples: np.ndarray, trace: np.ndarray
) -> tuple[list[list[dict[str, Any]]], dict[str, Any]]:
    """Per state its traits, and the numbers that show the most telling quantities.

    `samples` is from `sample_states`, and `trace` holds the frames that are drawn along time.
    """
    quantities, contacts = quantities_of(survey, periods, trace), contacts_of(survey)
    values = np.array([measure(quantities, sample) for sample in samples])
    separations = _separations(values, np.array([own.period > 0 for own in quantities]))
    formed, numbers = np.zeros((len(values), len(quantities))), dict[str, Any]()
    if contacts:
        places = np.isin([own.columns[0] for own in quantities], contacts.columns)
        formed[:, places] = np.mean(values[..., places] < contacts.cutoff, axis=1)
        numbers = contact_numbers(contacts, formed[:, places])
        # That a contact forms says more than that two distant residues part further.
        separations[..., places] = np.minimum(
            separations[..., places], _APART + separations[..., places] / 100
        )
    switches = np.abs(formed[:, None] - formed)
    separations = np.maximum(separations, switches)

    def trait(state: int, place: int) -> dict[str, Any]:
        own = quantities[place]
        if contacts and switches[state, :, place].max() >= _APART:
            found = _contact_trait(own.name, formed[state, place], contacts.cutoff)
        else:
            found = _value_trait(own, values[state, :, place])
        rivals = np.flatnonzero(separations[state, :, place] >= _APART) + 1
        return {"feature": own.name, **found, "unlike_states": rivals}

    telling = [_telling(own) for own in separations]
    traits = [[trait(state, place) for place in own] for state, own in enumerate(telling)]

    leading = [own[rank] for rank in range(_MOST_TRAITS) for own in telling if rank < len(own)]
    ranked = np.argsort(-separations.sum(axis=(0, 1)), kind="stable").tolist()
    order = list(dict.fromkeys(leading + ranked))
    pairs = _ramachandran_pairs(quantities, order)[: _MOST_KEPT // 2]
    kept = list(dict.fromkeys([*order[:_MOST_KEPT], *(place for pair in pairs for place in pair)]))
    shown = [quantities[place] for place in kept]
    return traits, numbers | {
        "shown_names": np.array([own.name for own in shown]),
        "shown_units": np.array([own.unit for own in shown]),
        "shown_periods": np.array([own.period for own in shown], float),
        "shown_samples": values[..., kept],
        "shown_trace": measure(shown, trace),
        "n_telling": len(set(leading)),
        "ramachandran_pairs": np.array([[*map(kept.index, pair)] for pair in pairs], int),
    }
