"""Times as people type them, and units as files name them."""

import math
import re
from collections.abc import Iterable

from ranndy.errors import InputError

PICOSECONDS = {
    "fs": 1e-3,
    "ps": 1.0,
    "ns": 1e3,
    "us": 1e6,
    "\N{MICRO SIGN}s": 1e6,
    "\N{GREEK SMALL LETTER MU}s": 1e6,
    "ms": 1e9,
    "s": 1e12,
}
TURNS = (math.tau, 360.0)
"""The period of an angle, in radians and in degrees."""
ONCE, UNBOUNDED = "1 per ", "forever"
UNITLESS, DAYS, MONTHS = "time units", "days", "months"
_LONG_TIMES = {"hours": 3.6e15, DAYS: 8.64e16}  # in ps
_PREFIXES = {"femto": "f", "pico": "p", "nano": "n", "micro": "u", "milli": "m", "centi": "c"}
_NANOMETRES = {"angstrom": 0.1, "bohr": 0.0529177, "nm": 1.0, "um": 1e3, "cm": 1e7, "m": 1e9}
MAX_FRAMES = 10**12  # in a lag, a stride or the length of a run
_SPACING_PRECISION = 1e-5  # spacings come from single-precision time stamps

_TIME = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*([^\W\d]*)\s*")
BOLTZMANN = {
    "kJ/mol": 8.314462618e-3,
    "kcal/mol": 8.314462618e-3 / 4.184,
    "J/mol": 8.314462618,
    "eV": 8.617333262e-5,
    "hartree": 3.166811563e-6,
}
"""Per kelvin."""


def _symbol(name: str) -> str:
    """A unit that is spelled out, such as Nanoseconds, as its symbol."""
    name = name.strip().lower()
    if match := re.fullmatch(r"([a-z]*?)(second|meter|metre)s?", name):
        return _PREFIXES.get(match[1], match[1]) + match[2][0]
    return name


def picoseconds_in(unit: str) -> float | None:
    """The size of a unit of time, by its symbol or name; None if it is not a physical one."""
    return PICOSECONDS.get(_symbol(unit))


def nanometres_in(unit: str) -> float | None:
    """The same for a unit of length."""
    return _NANOMETRES.get(_symbol(unit).removesuffix("s"))


def parse_time(given: object, option: str = "") -> tuple[float, str]:
    """Read "1ns" as (1000.0, "ps"), and a bare number as (value, "time units")."""
    text, prefix = str(given), option and f"{option} "
    match = _TIME.fullmatch(text.lower())
    if not match or (match[2] and match[2] not in PICOSECONDS):
        raise InputError(
            f"{prefix}{text!r} is neither a number nor a time. Write it like 10, 0.5ps or 10ns "
            "(units: fs, ps, ns, us, ms, s)."
        )
    value = float(match[1]) * PICOSECONDS.get(match[2], 1.0)
    if not 0 < value < math.inf:
        raise InputError(f"{prefix}{text!r} is not a positive, finite value. Give one above zero.")
    return value, "ps" if match[2] else UNITLESS


def _within_limit(frames: float, given: str) -> float:
    if frames > MAX_FRAMES:
        raise InputError(f"{given} is beyond the limit of {MAX_FRAMES:,} frames. Ask for fewer.")
    return frames


def to_frames(value: int | str, spacing: float | None, unit: str, option: str) -> int:
    """Convert a count of frames, or a time such as "10ns", to frames.

    `spacing` is the time between frames in `unit`; `option` names the value in messages.
    """
    amount, given_unit = parse_time(value, option)
    if given_unit == UNITLESS:
        if not amount.is_integer():
            raise InputError(
                f"{option} {value} is not a whole number of frames. Give a whole number, or a "
                "time with its unit, such as 10ns."
            )
        return int(_within_limit(amount, f"{option} {value}"))
    if spacing and unit == DAYS:
        spacing, unit = spacing * _LONG_TIMES[DAYS], "ps"
    if spacing is None or unit != "ps":
        raise InputError(
            f"{option} {value} is a time, but the time between frames is not known in physical "
            f"units. Give it with --dt (such as --dt 1ps), or give {option} in frames."
        )
    frames = _within_limit(amount / spacing, f"{option} {value}")
    if not math.isclose(frames, round(frames), rel_tol=_SPACING_PRECISION):
        nearest = sorted({max(1, math.floor(frames)), math.ceil(frames)})
        choices = " or ".join(f"{count * spacing:.10g}ps" for count in nearest)
        raise InputError(
            f"{option} {value} is {frames:.6g} frames of {spacing:g} ps, not a whole number. "
            f"Use {choices}."
        )
    return round(frames)


def display_unit(value: float, unit: str) -> tuple[float, str]:
    """The size and name of the unit in which a time of about `value` reads best."""
    if unit != "ps":
        return 1.0, unit
    if long := [name for name, size in _LONG_TIMES.items() if value >= 2 * size]:
        return _LONG_TIMES[long[-1]], long[-1]
    names = ("fs", "ps", "ns", "\N{MICRO SIGN}s", "ms", "s")
    name = max((n for n in names if PICOSECONDS[n] <= value), key=names.index, default="ps")
    return PICOSECONDS[name], name


def readable_time(value: float | None, unit: str, digits: int = 3) -> str:
    """A few digits and a fitting unit, such as "1.25 ns". None stands for infinity."""
    if value is None or not math.isfinite(value):
        return UNBOUNDED
    size, name = display_unit(float(f"{value:.{digits}g}"), unit)
    amount = float(f"{value / size:.{digits}g}")
    return f"{amount:,.10g} {name.removesuffix('s') if amount == 1 and len(name) > 2 else name}"


def span(ends: Iterable[str]) -> str:
    """An interval, with what both ends share said once: 3 to 5 ps."""
    low, high = ends
    if high == UNBOUNDED:
        return f"at least {low}"
    if low.startswith(ONCE) and high.startswith(ONCE):
        return ONCE + span([high.removeprefix(ONCE), low.removeprefix(ONCE)])
    unit = low.partition(" ")[2]
    shared = unit and unit == high.partition(" ")[2]
    return f"{low.partition(' ')[0] if shared else low} to {high}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
