"""Units of length, time and speed, as CF files spell them."""

import re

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
