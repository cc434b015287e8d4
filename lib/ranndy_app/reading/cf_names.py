"""The usual names of times, positions and velocities, where no attributes tell them."""

import re
from collections.abc import Iterable
from typing import Any

_NAMES = {
    "id": (
        "p?id",
        "(particle|traj(ectory)?|track|drifter|buoy|float|platform)_?(id|name|number|no)?|wmo",
    ),
    "time": ("time|t|date_?time|time_?(stamp|counter)|(ocean|valid)_time", "date|days?|frame|step"),
    "lon": ("(nav_)?lon(g|gitude)?",),
    "lat": ("(nav_)?lat(itude)?",),
    "x": ("(pos(ition)?_?)?x|x_?pos(ition)?",),
    "y": ("(pos(ition)?_?)?y|y_?pos(ition)?",),
    "z": ("(pos(ition)?_?)?z|z_?pos(ition)?|depth",),
    "u": ("u|uo|ugos|u_?vel|water_u|vx|(eastward|x)_(wind|sea_water_velocity)",),
    "v": ("v|vo|vgos|v_?vel|water_v|vy|(northward|y)_(wind|sea_water_velocity)",),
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
