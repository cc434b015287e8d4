"""What the headers of PLUMED, Colvars and GROMACS's xvg files declare."""

import math
import re

import numpy as np

from ranndy.errors import InputError
from ranndy.limits import require_memory
from ranndy_app.reading.tables.array_tables import ArrayTable
from ranndy_app.reading.tables.table import Table, read_columns
from ranndy_app.storage.spool import spooled

_PLUMED_FIELDS = re.compile(r"#!\s*FIELDS\s+(.*)")
_PLUMED_BOUND = re.compile(r"^#!\s*SET\s+(min|max)_(\S+)\s+(\S+)", re.M)
_MULTIPLE_OF_PI = re.compile(r"([+-]?)(?:([\d.]+)\*?)?pi(?:/([\d.]+))?")
_COLVARS_FIELDS = re.compile(r"#\s*(step\s.*)")
# Colvars pads the name of its first column, and right-aligns the steps in twelve places.
_COLVARS_LAYOUT = re.compile(r"\A# step {6,}\S.*\n(?=[ \d]{12} ) *\d+ |\( ")
# People comment these lines out for WHAM and gnuplot.
_XVG_LEGEND = re.compile(r'^#?@\s*(?:s(\d+)\s+legend|legend\s+string\s+(\d+))\s+"(.*)"', re.M)
_XVG_AXIS = re.compile(r'^#?@\s*([xy])axis\s+label\s+"(.*)"', re.M)
_TIME_AXIS = re.compile(r"time|frame|step|\b[fpnuµm]?s\b|^t?$", re.I)
_MOST_COPIES = 24  # of one chain in a complex
_SAME_CHAIN = 0.8  # rows of one chain differ by less than this share of what two copies do


def program_of(path: str, lines: list[str]) -> str | None:
    start, axes = "".join(lines[:2]), dict(_XVG_AXIS.findall("".join(lines).lower()))
    if _COLVARS_FIELDS.match(start) and (".traj" in path[-15:] or _COLVARS_LAYOUT.search(start)):
        return "Colvars"
    if axes == {"x": "phi", "y": "psi"} and any(re.search(r"\d +[A-Z]", own) for own in lines[-3:]):
        return "gmx rama"
    return "PLUMED" if any(map(_PLUMED_FIELDS.match, lines)) else None


def declared_names(program: str | None, lines: list[str], rows: str) -> list[str] | None:
    """By the last header of PLUMED or Colvars among the lines. Vectors show in the `rows` below."""
    header = _COLVARS_FIELDS if program == "Colvars" else _PLUMED_FIELDS
    if not (match := next(filter(None, (header.match(own.strip()) for own in lines[::-1])), None)):
        return None
    if "(" not in (row := rows.lstrip().partition("\n")[0]):
        return match[1].split()
    return [
        f"{name}[{axis}]" if cell.startswith("(") else name
        for name, cell in zip(match[1].split(), re.findall(r"\([^)]*\)|\S+", row), strict=False)
        for axis in range(cell.count(",") + 1)
    ]


def declared_periods(table: Table) -> dict[str, float]:
    header = "\n".join(table.preamble)
    if re.search(r"\bdeg(rees?)?\b", dict(_XVG_AXIS.findall(header)).get("y", ""), re.I):
        return dict.fromkeys(table.names[1:], 360.0)
    bounds = {(end, name): text for end, name, text in _PLUMED_BOUND.findall(header)}
    periods = {}
    for column in table.names:
        # The bounds of a vector t hold for its elements t.1, t.2, ...
        for name in (re.sub(r"(\.\d+)+$", "", column), column):
            if ("min", name) in bounds and ("max", name) in bounds:
                low, high = (_bound(table.path, bounds[end, name]) for end in ("min", "max"))
                periods[column] = high - low
    return periods


def _bound(path: str, text: str) -> float:
    try:
        if match := _MULTIPLE_OF_PI.fullmatch(text.lower()):
            return float(match[1] + (match[2] or "1")) * math.pi / float(match[3] or 1)
        return float(text)
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{path}: the bound {text!r} is not understood. Give a number.") from None


def xvg_names(path: str, header: str, width: int, firsts: list[float]) -> list[str] | None:
    """`firsts` are values of the first column. They go up and down in a plane of projections."""
    axes = {"x": "", "y": ""} | dict(_XVG_AXIS.findall(header))
    legends = {int(new or old): name for new, old, name in _XVG_LEGEND.findall(header)}
    if not any(axes.values()) and not legends:
        return None
    is_profile = re.match(r"residue|atom", axes["x"], re.I) or firsts == sorted(firsts)
    if is_profile and not _TIME_AXIS.search(axes["x"]):
        raise InputError(
            f"{path} is a plot against {axes['x']!r}, so its rows are not frames in time. Give a "
            "time series, such as those of gmx distance, angle -ov or rama."
        )
    first = re.sub(r"\\(?:m|xm\\f\{\})s", "us", axes["x"])  # Grace's escapes for the micro sign
    return [first, *(legends.get(k, axes["y"] * (width == 2)) for k in range(width - 1))]


def frames_of_rama(rows: Table) -> Table:
    """`gmx rama` writes a row for each residue of each frame. Those of a frame become one."""
    require_memory(150 * rows.measure()[0], f"Regrouping {rows.path}", "Give the trajectory.")
    labels = rows.column(rows.names[-1])
    angles = read_columns(rows, rows.names[:2])
    starts = np.flatnonzero(labels == labels[0])[1:100]
    size = next((int(n) for n in starts if np.all(labels[n:] == labels[:-n])), len(labels))
    # Copies of a chain have the same labels. Only their angles tell them from later frames.
    sample = np.radians(angles[:100_000])
    if lags := range(size, min(size * _MOST_COPIES, len(sample) // _MOST_COPIES) + 1, size):
        change = np.array([np.mean(1 - np.cos(sample[lag:] - sample[:-lag])) for lag in lags])
        size = lags[int(np.argmax(change <= change.min() / _SAME_CHAIN))]
    if len(labels) % size or len(labels) == size:
        raise InputError(
            f"{rows.path} does not list the same residues in each frame. If it was cut off, "
            "remove its last frame."
        )
    names = [f"{angle}_{residue}" for residue in labels[:size] for angle in ("phi", "psi")]
    table = ArrayTable(rows.path, spooled(angles.reshape(-1, 2 * size)), names)
    table.periods = dict.fromkeys(table.names, 360.0)
    table.notes.append("The rows of gmx rama, one for each residue, are joined into frames.")
    return table
