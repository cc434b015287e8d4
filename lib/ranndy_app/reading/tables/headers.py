"""The column names and units above a text table: plain, PLUMED and GROMACS xvg."""

import math
import re

from ranndy.errors import InputError
from ranndy_app.reading.tables.dialect import Dialect, is_numeral

_UNIT_CELL = re.compile(r"[(\[].*[)\]]|[fpnuµm]?s|nm|Å|rad|deg|k(J|cal)/mol|K|-|")
_PLUMED_FIELDS = re.compile(r"#!\s*FIELDS\s+(.*)")
_PLUMED_BOUND = re.compile(r"#!\s*SET\s+(min|max)_(\S+)\s+(\S+)")
_MULTIPLE_OF_PI = re.compile(r"([+-]?)(?:([\d.]+)\*?)?pi(?:/([\d.]+))?")
# People comment these lines out for WHAM and gnuplot.
_XVG_LEGEND = re.compile(r'#?@\s*(?:s(\d+)\s+legend|legend\s+string\s+(\d+))\s+"(.*)"')
_XVG_AXIS = re.compile(r'#?@\s*([xy])axis\s+label\s+"(.*)"')


def plumed_fields(line: str) -> list[str] | None:
    match = _PLUMED_FIELDS.match(line)
    return match[1].split() if match else None


def plumed_periods(path: str, lines: list[str]) -> dict[str, float]:
    bounds = {(m[1], m[2]): m[3] for line in lines if (m := _PLUMED_BOUND.match(line))}
    periods = {
        name: _bound(path, bounds["max", name]) - _bound(path, lower)
        for (end, name), lower in bounds.items()
        if end == "min" and ("max", name) in bounds
    }
    # The bounds of a vector t hold for its elements t.1, t.2, ...
    fields = (name for line in lines for name in plumed_fields(line) or ())
    vectors = {name: re.sub(r"(\.\d+)+$", "", name) for name in fields}
    return {name: periods[own] for name, own in vectors.items() if own in periods} | periods


def _bound(path: str, text: str) -> float:
    try:
        if match := _MULTIPLE_OF_PI.fullmatch(text.lower()):
            return float(match[1] + (match[2] or "1")) * math.pi / float(match[3] or 1)
        return float(text)
    except (ValueError, ZeroDivisionError):
        raise InputError(
            f"{path}: the periodic bound {text!r} is not understood. Write it as a number."
        ) from None


def xvg_axes(lines: list[str]) -> dict[str, str]:
    """The labels of the axes x and y."""
    return {match[1]: match[2] for line in lines if (match := _XVG_AXIS.match(line))}


def xvg_names(lines: list[str], width: int) -> list[str] | None:
    axes = xvg_axes(lines)
    legends = {int(m[1] or m[2]): m[3] for line in lines if (m := _XVG_LEGEND.match(line))}
    if not axes and not legends:
        return None
    if width == 2:
        legends.setdefault(0, axes.get("y", ""))
    # Grace writes the micro sign as an escape.
    first = re.sub(r"\\(?:m|xm\\f\{\})s", "us", axes.get("x", ""))
    return [first, *(legends.get(column, "") for column in range(width - 1))]


def plain_names(lines: list[str], dialect: Dialect, width: int) -> list[str] | None:
    """Names from the last line above the data that has one per column; titles have not."""
    rows = [row for line in lines[-3:] if (row := _header_cells(line, dialect, width))]
    if len(rows) > 1 and all(_UNIT_CELL.fullmatch(cell) for cell in rows[-1]):
        units = (cell.strip("()[]-") for cell in rows[-1])
        return [f"{n} ({unit})" if unit else n for n, unit in zip(rows[-2], units, strict=True)]
    return rows[-1] if rows else None


def _header_cells(line: str, dialect: Dialect, width: int) -> list[str] | None:
    text = line.lstrip("#%")
    splits = [dialect.split(text)]
    if dialect.delimiter is None or line.startswith(("#", "%")):
        splits += [
            re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", text),
            re.split(r"\s{2,}|\t", text.strip()),
            Dialect(",").split(text),
        ]
        splits.sort(key=lambda cells: any(cell.endswith(",") for cell in cells))
    for cells in splits:
        while len(cells) > width and not cells[-1]:
            cells.pop()
        is_title = width > 2 and sum(map(bool, cells)) <= 1
        is_disabled_row = all(map(is_numeral, cells)) and line.startswith(("#", "%"))
        if len(cells) == width and not is_title and not is_disabled_row:
            return cells
    return None
