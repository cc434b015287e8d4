"""Which variable of a data set holds what, in which space, and in which unit."""

import re
from collections.abc import Mapping
from typing import Any

from ranndy.errors import InputError
from ranndy_app.flows.space import Space
from ranndy_app.reading.cf_names import matching

_METRES = {"m": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3}
_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60, "h": 3600, "d": 86_400}
_SPELLINGS = {
    "m": "met(er|re)s?",
    "km": "kilomet(er|re)s?",
    "cm": "centimet(er|re)s?",
    "mm": "millimet(er|re)s?",
    "degree": "(deg|degrees?|°)(_?(east|north|e|n))?",
    "s": "sec(ond)?s?",
    "ms": "milliseconds?",
    "us": "microseconds?",
    "ns": "nanoseconds?",
    "min": "min(ute)?s?",
    "h": "(hr|hour)s?",
    "d": "days?",
}
_SPEED = re.compile(r"(\S+?) ?(?:/| per ) ?(\w+)|(\S+?)[ .*]([a-z]+)(?:\^|\*\*)?\(?-1\)?")


def symbol(unit: str) -> str:
    unit = unit.strip().lower()
    return next((short for short, long in _SPELLINGS.items() if re.fullmatch(long, unit)), unit)


def metres_in(unit: str) -> float | None:
    return _METRES.get(symbol(unit))


def seconds_in(unit: str) -> float | None:
    return _SECONDS.get(symbol(unit))


def speed_parts(unit: str) -> tuple[str, float] | None:
    """The symbol of its length, which may be a degree, and the seconds in its time."""
    unit = unit.strip().lower()
    if re.fullmatch("knots?|kts?", unit):
        return "m", 3600 / 1852
    if not (match := _SPEED.fullmatch(unit)):
        return None
    length, seconds = symbol(match[1] or match[3]), seconds_in(match[2] or match[4])
    return (length, seconds) if seconds and (length in _METRES or length == "degree") else None


def variable_for(role: str, variables: Mapping[Any, Any]) -> Any:
    """By CF's standard name or else by its own, or None."""
    standard = {
        str(array.attrs.get("standard_name", "")): name for name, array in variables.items()
    }
    names = [standard[name] for name in matching(role, standard)] or matching(role, variables)
    return names[0] if names else None


def unit_of(variable: Any) -> str | None:
    unit = str(variable.attrs.get("units", variable.attrs.get("unit", ""))).strip()
    return unit if unit not in ("", "1") else None


def space_of(names: list[str], units: list[str | None], sphere: bool) -> Space:
    """`sphere` says that the names are those of longitude and latitude. Units know better."""
    symbols = [unit and symbol(unit) for unit in units]
    if symbols[:2] == ["degree"] * 2 or (sphere and not any(metres_in(u or "") for u in units[:2])):
        if odd := [unit for unit in units[:2] if unit and symbol(unit) != "degree"]:
            raise InputError(
                f"Longitude or latitude has the unknown unit {odd[0]!r}. Give degrees."
            )
        return Space.earth()
    if len(set(filter(None, symbols))) > 1:
        raise InputError(
            f"The axes {', '.join(names)} have different units. Convert them to one unit of length."
        )
    return Space(tuple("xyz"[: len(names)]), (None,) * len(names), unit=symbols[0])
