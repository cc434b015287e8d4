"""Which columns of a table are features, and which are its clock or a bias."""

import re
import unicodedata
from contextlib import closing
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from ranndy.errors import InputError
from ranndy.io.clock import is_progression, steady_spacing
from ranndy.io.tabular.table import Table
from ranndy.units import PICOSECONDS, UNITLESS

_UNITS = "|".join([*PICOSECONDS, "(?:femto|pico|nano|micro|milli)?seconds?"])
_TIME = re.compile(
    rf"(?P<word>(?:sim(?:ulation)?[ _]?)?time(?:[ _]?stamp)?|t)"
    rf"(?:(?:\s+in\s+|[\s_/(\[]+)(?P<unit>{_UNITS})[)\]]?|\s*[(\[].*[)\]])?"
)
_INDEX = re.compile(r"(frame|index|idx|(time ?)?step)s?([ _]?(no|number|index|id))?|unnamed: 0")
_BIAS = re.compile(r"(^|[._ ])(r?bias|rct)($|[._ ])", re.IGNORECASE)
_SPELLED_OUT = {"femto": "fs", "pico": "ps", "nano": "ns", "micro": "us", "milli": "ms", "": "s"}
_SAMPLE_ROWS = 10_000


@dataclass(frozen=True)
class Roles:
    features: list[str]
    clock: str | None  # the time column or, failing that, an index column
    step: float | None  # the clock's own step between rows
    spacing: float | None  # the same in `unit`, if the clock is a time
    unit: str
    notes: list[str]
    warnings: list[str]


def _time_match(name: str) -> re.Match[str] | None:
    return _TIME.fullmatch(unicodedata.normalize("NFKC", name).lower().lstrip("#"))


def is_clock_name(name: str) -> bool:
    return bool(_time_match(name) or _INDEX.fullmatch(name.lower().lstrip("#")))


def _surely_clock(name: str) -> bool:
    """A bare T may be a temperature, so it must also count upwards."""
    match = _time_match(name)
    return is_clock_name(name) and not (match and match["word"] == "t" and not match["unit"])


def assign_roles(table: Table, chosen: tuple[str, ...] | None) -> Roles:
    numeric = [name for name in table.names if name not in table.text_columns]
    suspects = [*filter(is_clock_name, numeric), *numeric[:2], *numeric[-1:]]
    sample = _sample(table, list(dict.fromkeys(suspects)))
    clocks = [
        name
        for name, values in sample.items()
        if _surely_clock(name) or (name not in (chosen or ()) and is_progression(values))
    ]
    biases = [name for name in numeric if _BIAS.search(name)]
    if chosen:
        features = _chosen_columns(table, chosen, clocks)
    else:
        features = [name for name in numeric if name not in clocks and name not in biases]
    if not features:
        raise InputError(
            f"{table.path} has no columns besides time, index, bias and text. Give a table with "
            "features."
        )

    notes, warnings = list(table.notes), []
    if clocks:
        notes.append(f"Time or index, and so not a feature: {', '.join(clocks)}.")
    if text := [name for name in table.names if name in table.text_columns]:
        notes.append(f"Left out as text or empty: {', '.join(text)}.")
        if not clocks and any(is_clock_name(name) or "date" in name.lower() for name in text):
            warnings.append("The time column is text, so gaps in time cannot be noticed.")
    if biases:
        warnings.append(
            f"The table has a bias column ({', '.join(biases)}). The dynamics of a biased run is "
            "not the physical one, so its timescales are unphysical."
        )
        if not chosen:
            notes.append(f"Left out as a bias: {', '.join(biases)}.")

    clocks.sort(key=lambda name: (not _time_match(name), is_clock_name(name)))
    clock = clocks[0] if clocks else None
    step = _step(table, clock, sample[clock]) if clock else None
    spacing, unit = _physical(table, clock, step)
    return Roles(features, clock, step, spacing, unit, notes, warnings)


def _sample(table: Table, names: list[str]) -> dict[str, np.ndarray]:
    blocks = []
    with closing(table.blocks(names, strict=False)) as stream:
        for block in stream:
            blocks.append(block)
            if sum(map(len, blocks)) >= _SAMPLE_ROWS:
                break
    columns = np.concatenate(blocks)[:_SAMPLE_ROWS].T
    return {name: column[np.isfinite(column)] for name, column in zip(names, columns, strict=True)}


def _step(table: Table, clock: str, values: np.ndarray) -> float | None:
    step = steady_spacing(values)
    if step is None and len(values) > 1:
        raise InputError(
            f"{table.path}: the column {clock!r} does not advance in even steps. Keep one row "
            "per step, in order, with one file per run; or remove the column if it is wrong."
        )
    return step


def _physical(table: Table, clock: str | None, step: float | None) -> tuple[float | None, str]:
    if clock is None or step is None:
        return None, "frames"
    match = _time_match(clock)
    if not match:
        return (None, "frames") if is_clock_name(clock) or step == 1 else (step, UNITLESS)
    unit = match["unit"] or table.time_unit
    if not unit:
        return step, UNITLESS
    unit = _SPELLED_OUT[unit.partition("second")[0]] if "second" in unit else unit
    return float(f"{step * PICOSECONDS[unit]:.12g}"), "ps"


def _chosen_columns(table: Table, chosen: tuple[str, ...], clocks: list[str]) -> list[str]:
    """Columns by name, by the name without its unit, by number from 1, or by a pattern."""
    features = []
    for wanted in chosen:
        named = (
            [name for name in table.names if name == wanted]
            or [name for name in table.names if re.split(r" ?[(\[]", name)[0] == wanted]
            or [name for number, name in enumerate(table.names, 1) if str(number) == wanted]
        )
        unusable = {*clocks, *table.text_columns}
        if refused := [name for name in named if name in unusable]:
            raise InputError(
                f"{table.path}: the column {refused[0]!r} is a time, an index or text, and cannot "
                "be a feature. Leave it out of --columns."
            )
        found = named or [n for n in table.names if fnmatchcase(n, wanted) and n not in unusable]
        if not found:
            names = ", ".join(table.names[:12]) + (", ..." if len(table.names) > 12 else "")
            raise InputError(
                f"{table.path} has no column {wanted!r}. Choose --columns from: {names}."
            )
        features += found
    return list(dict.fromkeys(features))
