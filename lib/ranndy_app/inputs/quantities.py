"""Features as a person thinks of them: an angle and not its cosine, a contact and its residues."""

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ranndy_app.inputs.survey import Survey
from ranndy_app.molecules.measures import STRENGTH, distance_of
from ranndy_app.units import TURNS

DEGREES = "\N{DEGREE SIGN}"
# In nm, between the closest heavy atoms, and between beads that stand for whole residues.
_CONTACT_CUTOFF, _BEAD_CUTOFF = 0.45, 0.8
_COSINE = re.compile(r"(?<![a-z])cos(?![a-z])", re.IGNORECASE)
_ROUNDING = 0.02  # of a number in a text file, such as a period or cos² + sin²


class Quantity(NamedTuple):
    name: str
    columns: tuple[int, ...]
    """One feature, or a cosine and a sine."""
    unit: str = ""
    period: float = 0
    """In the `unit`, or 0 if there is none."""
    scale: float = 1
    """From the feature to the `unit`."""
    cutoff: float = 0
    """If the feature is not this distance, but the strength of a contact with that cutoff."""


@dataclass(frozen=True)
class Contacts:
    columns: np.ndarray
    pairs: np.ndarray
    """(contacts, 2) places among the `residues`."""
    residues: list[str]
    cutoff: float


def contacts_of(survey: Survey) -> Contacts | None:
    if "contacts" not in survey.features.split("+"):
        return None
    plans = survey.molecular_features().plans
    place = [plan.kind for plan in plans].index("contacts")
    first, contacts = sum(len(plan.labels) for plan in plans[:place]), plans[place]
    cutoff = _BEAD_CUTOFF if all(len(group) == 1 for group in contacts.groups) else _CONTACT_CUTOFF
    return Contacts(first + np.arange(len(contacts.rows)), contacts.rows, contacts.names, cutoff)


def _angles(survey: Survey, frames: np.ndarray) -> list[Quantity]:
    """Pairs of features that are named as a cosine and its sine, and lie on a circle."""
    places, angles = {label.lower(): place for place, label in enumerate(survey.labels)}, []
    for cosine, label in enumerate(survey.labels):
        sine = places.get(_COSINE.sub("sin", label).lower(), cosine)
        radii = None if sine == cosine else np.hypot(frames[:, cosine], frames[:, sine])
        if radii is not None and np.abs(radii - 1).max() < _ROUNDING:
            name = re.sub(r"^\((.*)\)$", r"\1", _COSINE.sub("", label).strip(" _.-")) or "angle"
            name = " of ".join(name.rsplit(" ", 1)) if survey.molecular else name
            angles.append(Quantity(name, (cosine, sine), DEGREES, 360))
    return angles


def quantities_of(survey: Survey, periods: dict[int, float], frames: np.ndarray) -> list[Quantity]:
    """In the order of the features. `frames` is any sample of them."""
    quantities = _angles(survey, frames)
    used = {column for angle in quantities for column in angle.columns}
    for column, label in enumerate(survey.labels):
        period = periods.get(column, 0)
        if column in used:
            continue
        if any(math.isclose(period, turn, rel_tol=_ROUNDING / 10) for turn in TURNS):
            quantities.append(Quantity(label, (column,), DEGREES, 360, 360 / period))
        elif survey.complex and label.startswith(STRENGTH):
            name, cutoff = label.removeprefix(STRENGTH), survey.complex["cutoff"]
            quantities.append(Quantity(name, (column,), "nm", cutoff=cutoff))
        else:
            quantities.append(Quantity(label, (column,), "nm" if survey.molecular else "", period))
    return sorted(quantities, key=lambda quantity: quantity.columns[0])


def wrapped(values: Any, period: Any) -> Any:
    """Within half a period of zero."""
    return (values + period / 2) % period - period / 2


def measure(quantities: list[Quantity], frames: np.ndarray) -> np.ndarray:
    """(frames, quantities)"""
    values = frames[:, [quantity.columns[0] for quantity in quantities]]
    for place, quantity in enumerate(quantities):
        if len(quantity.columns) == 2:
            values[:, place] = np.degrees(
                np.arctan2(frames[:, quantity.columns[1]], values[:, place])
            )
        elif quantity.period:
            values[:, place] = wrapped(quantity.scale * values[:, place], quantity.period)
        elif quantity.cutoff:
            values[:, place] = distance_of(values[:, place], quantity.cutoff)
    return values
