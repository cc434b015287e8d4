"""Which variable of a data set holds what, in which space, and in which unit."""

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import cf_xarray  # noqa: F401  (gives data sets their `cf`)
import numpy as np
import xarray

from ranndy.errors import InputError
from ranndy_app.flows.space import Space
from ranndy_app.reading.cf_names import matching

HUGE = 1e19
"""The fill values of NetCDF and of most models are larger."""
_CF_KEYS = {"lon": "longitude", "lat": "latitude", "x": "X", "y": "Y", "z": "vertical"}
_DIRECTION = re.compile("eastward_|(?<![a-z])x_")
_SECOND = {"eastward_": "northward_", "x_": "y_"}
_V = str.maketrans("uUxX", "vVyY")
_FIRST_COMPONENT = re.compile(rf"(?!tendency)\w*({_DIRECTION.pattern})\w*?(velocity\w*|wind)")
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


def standard_name(variable: Any) -> str:
    return str(variable.attrs.get("standard_name", ""))


def variable_for(role: str, variables: Mapping[Any, Any]) -> Any:
    """The name of the one that CF's rules identify or, if no attributes do, of one named so."""
    described = {name: ((), 0, array.attrs) for name, array in variables.items()}
    cf = xarray.Dataset(coords=described).cf
    declared = (cf.coordinates | cf.axes).get(_CF_KEYS.get(role, role), [])
    if role == "time":  # CF knows it by its units too, and cf-xarray does not
        declared += [name for name in variables if " since " in (unit_of(variables[name]) or "")]
        declared += [name for name in variables if variables[name].dtype.kind == "M"]
    usual = matching(role, variables)
    names = [name for name in usual if name in declared] or declared or usual
    return max(names, key=lambda name: variables[name].ndim, default=None)


def position_names(
    variables: Mapping[Any, Any], pairs: Sequence[Sequence[str]] = (("lon", "lat"), ("x", "y"))
) -> list[Any]:
    """Longitude and latitude, or else x and y, or none."""
    named = ([variable_for(role, variables) for role in pair] for pair in pairs)
    return next((names for names in named if None not in names), [])


def is_eastward(component: Any) -> bool:
    """Rather than along the grid's x."""
    name = standard_name(component) or str(component.attrs.get("long_name", "")).lower()
    return "eastward" in name and "grid_" not in name


def velocity_pairs(variables: Mapping[Any, Any]) -> list[tuple[Any, Any]]:
    """By CF's standard names or by their own. One that is given both ways counts along the grid."""
    standard = {name: standard_name(variable) for name, variable in variables.items()}
    firsts = [name for name in variables if _FIRST_COMPONENT.fullmatch(standard[name])]
    quantities = {name: _DIRECTION.sub("", standard[name]) for name in firsts}
    on_grid = {quantities[name] for name in firsts if not is_eastward(variables[name])}
    seconds = {name: matching("v", variables) for name in matching("u", variables)}
    for name in firsts:
        second = _DIRECTION.sub(lambda word: _SECOND[word[0]], standard[name])
        is_repeat = is_eastward(variables[name]) and quantities[name] in on_grid
        partners = [other for other in variables if standard[other] == second]
        seconds[name] = [] if is_repeat else partners or seconds.get(name, [])
    return [(u, v) for u in seconds for v in get_close_matches(u.translate(_V), seconds[u], 1, 0)]


def valid_values(variable: Any) -> np.ndarray:
    """With NaN outside the valid range, which xarray leaves alone, and for NetCDF's own fill."""
    attrs, packing = variable.attrs, variable.encoding
    values = variable.values.astype(np.result_type(variable.dtype, np.float32))
    ends = attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")])
    for end, side in zip(ends, (-1, 1), strict=True):
        if isinstance(end, int | np.integer) and {"scale_factor", "add_offset"} & set(packing):
            end = (end + side / 2) * packing.get("scale_factor", 1) + packing.get("add_offset", 0)
        if end is not None:
            values[side * values > side * float(end)] = np.nan
    values[np.abs(values) > HUGE] = np.nan
    return values


def unit_of(variable: Any) -> str | None:
    unit = str(variable.attrs.get("units", variable.attrs.get("unit", ""))).strip()
    return unit if unit not in ("", "1") else None


def space_of(names: list[str], units: list[str | None], sphere: bool) -> Space:
    """`sphere` says that the names are those of longitude and latitude. Units know better."""
    symbols = [unit and symbol(unit) for unit in units]
    if symbols[:2] == ["degree"] * 2 or (sphere and not any(metres_in(u or "") for u in units[:2])):
        if odd := [unit for unit in units[:2] if unit and symbol(unit) != "degree"]:
            raise InputError(f"Longitude or latitude is in {odd[0]!r}. Give degrees.")
        return Space.earth()
    if len(set(filter(None, symbols))) > 1:
        raise InputError(
            f"The axes {', '.join(names)} have different units. Convert them to one unit of length."
        )
    return Space(tuple("xyz"[: len(names)]), (None,) * len(names), unit=symbols[0])
