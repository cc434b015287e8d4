"""Which columns of a table are features, and which are its clock, labels or bookkeeping."""

import re
import unicodedata
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from ranndy.errors import InputError, abridged
from ranndy_app.reading.clock import is_progression
from ranndy_app.reading.tables.bookkeeping import find_bookkeeping
from ranndy_app.reading.tables.dates import date_columns
from ranndy_app.reading.tables.table import Table
from ranndy_app.units import PICOSECONDS

_UNITS = "|".join([*PICOSECONDS, "(?:femto|pico|nano|micro|milli)?seconds?"])
_TIME = re.compile(
    rf"(?P<word>(?:sim(?:ulation)?[ _]?)?time(?:[ _]?stamp)?|t)"
    rf"(?:(?:\s+in\s+|[\s_/(\[]+)(?P<unit>{_UNITS})[)\]]?|\s*[(\[].*[)\]])?"
)
_INDEX = re.compile(r"(frame|index|idx|(time ?)?step)s?([ _]?(no|number|index|id))?|unnamed: 0")
STATE_LABEL = re.compile(
    r"(cluster|label|(micro|macro)?state)s?([ _]?(no|number|index|id|label))?", re.I
)
CALENDAR = ("year", "years", "month", "months", "day", "days")
_SAMPLE_ROWS = 10_000  # show whether a column counts evenly


@dataclass(frozen=True)
class Roles:
    features: list[str]
    clock: str | None  # the time column or, failing that, an index column
    dates: list[str]
    notes: list[str]


def _time_match(name: str) -> re.Match[str] | None:
    return _TIME.fullmatch(unicodedata.normalize("NFKC", name).lower().lstrip("#"))


def is_clock_name(name: str) -> bool:
    return bool(_time_match(name) or _INDEX.fullmatch(name.lower().lstrip("#")))


def time_unit_in(name: str) -> str | None:
    """The unit that a column's name gives a time: "" if it gives none, None if it is no time."""
    match = _time_match(name)
    return (match["unit"] or "") if match else None


def is_whole(table: Table, name: str) -> bool:
    return not np.any(table.column(name) % 1 > 0)


def _is_clock(table: Table, name: str, chosen: tuple[str, ...]) -> bool:
    """A bare T may be a temperature. Like a first column of any name, it must count evenly."""
    match = _time_match(name)
    bare = match and match["word"] == "t" and not match["unit"]
    if is_clock_name(name) and not bare:
        return True
    if name in chosen or not (bare or name == table.names[0] or name.lower() in CALENDAR):
        return False
    values = next(table.blocks([name], strict=False))[:_SAMPLE_ROWS, 0]
    return is_progression(values[np.isfinite(values)])


def assign_roles(table: Table, chosen: tuple[str, ...] | None) -> Roles:
    chosen, books = chosen or (), find_bookkeeping(table)
    dates = date_columns(table) if set(date_columns(table)).isdisjoint(chosen) else []
    others = {*books.columns, *table.run_columns, *dates}
    texts = [name for name in table.names if name in table.text_columns and name not in others]
    numeric = [n for n in table.names if n not in others and n not in table.text_columns]
    clocks = [n for n in numeric if _is_clock(table, n, chosen)]
    features = [name for name in numeric if name not in clocks]
    labels = [name for name in filter(STATE_LABEL.fullmatch, features) if is_whole(table, name)]
    if chosen:
        unusable = {*clocks, *dates, *table.run_columns, *table.text_columns}
        features = _chosen_columns(table, chosen, unusable, books.columns)
    elif len(labels) < len(features):
        features = [name for name in features if name not in labels]
    if not features:
        raise InputError(
            f"{table.path} has no columns besides time, index, bookkeeping and text. Give a table "
            "with features."
        )
    left_out = {
        "Time or index, and so not a feature": dates + clocks,
        "Names of runs, and so not a feature": table.run_columns,
        "Left out as bookkeeping": [name for name in books.columns if name not in features],
        "Left out as labels of states": [name for name in labels if name not in features],
        "Left out as text or empty": texts,
    }
    notes = table.notes + [f"{why}: {', '.join(own)}." for why, own in left_out.items() if own]
    clocks.sort(key=lambda name: (not _time_match(name), is_clock_name(name)))
    clocks += [name for name in texts if _time_match(name) and table.first_row.get(name)]
    return Roles(features, clocks[0] if clocks else None, dates, notes)


def _chosen_columns(
    table: Table, chosen: tuple[str, ...], unusable: set[str], bookkeeping: list[str]
) -> list[str]:
    """Columns by name, by the name without its unit, by number from 1, or by a pattern."""
    features = []
    for wanted in chosen:
        named = (
            [name for name in table.names if name == wanted]
            or [name for name in table.names if re.split(r" ?[(\[]", name)[0] == wanted]
            or [name for number, name in enumerate(table.names, 1) if str(number) == wanted]
        )
        if refused := [name for name in named if name in unusable]:
            raise InputError(
                f"{table.path}: the column {refused[0]!r} is a time, an index or text, and cannot "
                "be a feature. Leave it out of --columns."
            )
        matching = [n for n in table.names if fnmatchcase(n, wanted) and n not in unusable]
        found = named or [name for name in matching if name not in bookkeeping] or matching
        if not found:
            names = abridged(table.names, 12)
            raise InputError(
                f"{table.path} has no column {wanted!r}. Choose --columns from: {names}."
            )
        features += found
    return list(dict.fromkeys(features))
