"""Which variables or columns of a flow hold what."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from ranndy.errors import InputError
from ranndy.flows.space import Space
from ranndy.io.flow.units import metres_in, symbol

_CURRENT = "(surface_)?(geostrophic_)?{0}ward_sea_water_velocity|sea_water_{1}_velocity"
_NAMES = {
    "id": (
        "p?id",
        "(particle|traj(ectory)?|track|drifter|buoy|float|platform)_?(id|name|number|no)?|wmo",
    ),
    "time": ("time|t|date_?time|time_?(stamp|counter)|(ocean|valid)_time", "date|days?|frame|step"),
    "lon": ("(nav_)?lon(g|gitude)?",),
    "lat": ("(nav_)?lat(itude)?",),
    "x": ("(pos(ition)?_?)?x|x_?pos(ition)?|projection_x_coordinate",),
    "y": ("(pos(ition)?_?)?y|y_?pos(ition)?|projection_y_coordinate",),
    "z": ("(pos(ition)?_?)?z|z_?pos(ition)?|depth",),
    "u": (_CURRENT.format("east", "x"), "u|uo|ugos|u_?vel|water_u|vx", "(eastward|x)_wind"),
    "v": (_CURRENT.format("north", "y"), "v|vo|vgos|v_?vel|water_v|vy", "(northward|y)_wind"),
}
_UNIT = re.compile(r"(.*?)[ _]*[(\[](.*)[)\]]")


def name_and_unit(heading: str) -> tuple[str, str | None]:
    """Of a column such as "Time (days)"."""
    match = _UNIT.fullmatch(heading.strip())
    name, unit = match.groups() if match else (heading, None)
    return re.sub(r"[\s.-]+", "_", name.strip().lower()), unit


def matching(role: str, names: Iterable[Any]) -> list[Any]:
    """The names that are usual for this role, the most usual first."""
    plain = {name: name_and_unit(str(name))[0] for name in names}
    return [name for usual in _NAMES[role] for name in plain if re.fullmatch(usual, plain[name])]


def variable_for(role: str, variables: Mapping[Any, Any]) -> Any:
    """By CF's standard name or else by its own, or None."""
    standard = {str(own.attrs.get("standard_name", "")): name for name, own in variables.items()}
    found = [standard[name] for name in matching(role, standard)] or matching(role, variables)
    return found[0] if found else None


def unit_of(variable: Any) -> str | None:
    unit = str(variable.attrs.get("units", variable.attrs.get("unit", ""))).strip()
    return unit if unit not in ("", "1") else None


def space_of(names: list[str], units: list[str | None], sphere: bool) -> Space:
    """`sphere` says that the names are those of longitude and latitude. Units know better."""
    symbols = [unit and symbol(unit) for unit in units]
    if symbols[:2] == ["degree"] * 2 or (sphere and not any(metres_in(u or "") for u in units[:2])):
        if odd := [unit for unit in units[:2] if unit and symbol(unit) != "degree"]:
            raise InputError(f"Longitude or latitude has the unknown unit {odd[0]!r}. Give degrees.")
        return Space.earth()
    if len(set(filter(None, symbols))) > 1:
        raise InputError(
            f"The axes {', '.join(names)} have different units. Convert them to one unit of length."
        )
    return Space(tuple("xyz"[: len(names)]), (None,) * len(names), unit=symbols[0])
