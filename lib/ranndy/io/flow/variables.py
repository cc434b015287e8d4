"""Which variable of a data set holds what, and in which space its positions lie."""

from collections.abc import Mapping
from typing import Any

from ranndy.errors import InputError
from ranndy.flows.space import Space
from ranndy.io.flow.names import matching
from ranndy.io.flow.units import metres_in, symbol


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
            raise InputError(
                f"Longitude or latitude has the unknown unit {odd[0]!r}. Give degrees."
            )
        return Space.earth()
    if len(set(filter(None, symbols))) > 1:
        raise InputError(
            f"The axes {', '.join(names)} have different units. Convert them to one unit of length."
        )
    return Space(tuple("xyz"[: len(names)]), (None,) * len(names), unit=symbols[0])
