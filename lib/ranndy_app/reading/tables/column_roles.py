"""Which columns of a table are features, and which are its clock, labels or bookkeeping."""

import re
import unicodedata
from contextlib import closing
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from ranndy.errors import InputError
from ranndy_app.reading.clock import is_progression
from ranndy_app.reading.tables.bookkeeping import bias_warning, find_bookkeeping
from ranndy_app.reading.tables.column_scan import Extent, scan
from ranndy_app.reading.tables.dates import date_columns
from ranndy_app.reading.tables.table import Table
from ranndy_app.units import PICOSECONDS, TURNS

_UNITS = "|".join([*PICOSECONDS, "(?:femto|pico|nano|micro|milli)?seconds?"])
_TIME = re.compile(
    rf"(?P<word>(?:sim(?:ulation)?[ _]?)?time(?:[ _]?stamp)?|t)"
    rf"(?:(?:\s+in\s+|[\s_/(\[]+)(?P<unit>{_UNITS})[)\]]?|\s*[(\[].*[)\]])?"
)
_INDEX = re.compile(r"(frame|index|idx|(time ?)?step)s?([ _]?(no|number|index|id))?|unnamed: 0")
STATE_LABEL = re.compile(
    r"(cluster|label|(micro|macro)?state)s?([ _]?(no|number|index|id|label))?", re.I
)
_TORSION = re.compile(r"(^|[^a-z])(phi|psi|chi|omega|dihedral|torsion)($|[^a-z])", re.I)
_SAMPLE_ROWS = 10_000  # show whether a column counts evenly
_FEWEST_COUNTED = 50
_WRAP = 0.8  # a jump by this share of a turn goes the short way, across the bound
_PRINTED_BOUND = 1.002  # pi may be printed as 3.142


@dataclass(frozen=True)
class Roles:
    features: list[str]
    clock: str | None  # the time column or, failing that, an index column
    dates: list[str]
    periods: dict[str, float]  # that the values show, where the file declares none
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


def time_unit_in(name: str) -> str | None:
    """The unit that a column's name gives a time: "" if it gives none, None if it is no time."""
    match = _time_match(name)
    return (match["unit"] or "") if match else None


def assign_roles(table: Table, chosen: tuple[str, ...] | None, of_windows: bool = False) -> Roles:
    """In the series `of_windows`, the first column is never a feature, as in WHAM."""
    books = find_bookkeeping(table)
    numeric = [name for name in table.names if name not in table.text_columns]
    dates = date_columns(table)
    dates = dates if set(dates).isdisjoint(chosen or ()) else []
    unusable = {*books.columns, *table.run_columns, *dates}
    clocks = _clocks(table, [name for name in numeric if name not in unusable], chosen or ())
    clocks = table.names[:1] if of_windows else clocks
    unusable |= set(clocks)
    features = [name for name in numeric if name not in unusable]
    if chosen:
        features = _chosen_columns(
            table, chosen, [*clocks, *dates, *table.run_columns], books.columns
        )
    if not features:
        raise InputError(
            f"{table.path} has no columns besides time, index, bookkeeping and text. Give a table "
            "with features."
        )

    labels = [] if chosen else list(filter(STATE_LABEL.fullmatch, features))
    torsions = [n for n in features if _TORSION.search(n) and not table.periods]
    unnamed = [name for name in features if name not in (chosen or ())]
    extents, rising = scan(table, [*books.of_bias, *labels, *torsions], unnamed)
    labels = [name for name in labels if extents[name].whole and len(labels) < len(features)]
    features = [name for name in features if name not in labels] if labels else features

    left_out = {
        "Time or index, and so not a feature": dates + clocks,
        "Names of runs, and so not a feature": table.run_columns,
        "Left out as bookkeeping": [name for name in books.columns if name not in features],
        "Left out as labels of states": labels,
        "Left out as text or empty": [
            name for name in table.names if name in table.text_columns and name not in unusable
        ],
    }
    notes = table.notes + [f"{why}: {', '.join(own)}." for why, own in left_out.items() if own]
    warnings = []
    if (
        not clocks
        and not dates
        and any(is_clock_name(n) or "date" in n.lower() for n in table.text_columns)
    ):
        warnings.append("The time column is text, so gaps in time cannot be noticed.")
    if doubtful := [name for name in table.doubtful_run_columns if name in unnamed]:
        warnings.append(
            f"A feature is named as if it told runs apart: {', '.join(doubtful)}. But its values "
            "neither follow each other, take turns nor share times. If they are runs, sort the "
            "rows by it, or choose the features with --columns."
        )
    if active := [n for n in books.of_bias if extents[n].low < 0 or extents[n].high > 0]:
        warnings.append(bias_warning(active))
    if rising := [name for name in rising if name not in labels]:
        warnings.append(
            f"Suspect, since it only ever rises in {Path(table.path).name}: {', '.join(rising)}. "
            "A count or a clock would pass for the slowest process. Choose the features with "
            "--columns."
        )
    clocks.sort(key=lambda name: (not _time_match(name), is_clock_name(name)))
    periods = _torsion_periods({name: extents[name] for name in torsions})
    return Roles(features, clocks[0] if clocks else None, dates, periods, notes, warnings)


def _clocks(table: Table, names: list[str], chosen: tuple[str, ...]) -> list[str]:
    suspects = list(dict.fromkeys([*filter(is_clock_name, names), *names[:2], *names[-1:]]))
    sample = _sample(table, suspects) if suspects else {}
    return [
        name
        for name, values in sample.items()
        if _surely_clock(name)
        or (name not in chosen and (is_progression(values) or _counts(values)))
    ]


def _counts(values: np.ndarray) -> bool:
    """Whether it numbers the rows, however many of them were dropped."""
    steps = np.diff(values)
    counting = np.all((steps >= 1) & (steps == np.rint(steps)))
    return bool(len(steps) > _FEWEST_COUNTED and counting and np.mean(steps == 1) > 0.5)


def _torsion_periods(extents: dict[str, Extent]) -> dict[str, float]:
    """Columns named like torsions are periodic if they stay within one turn, and one wraps."""
    for period in TURNS:
        turn = _PRINTED_BOUND * period
        inside = {
            name: own
            for name, own in extents.items()
            if own.high - own.low <= turn and max(-own.low, own.high) <= 2 * turn
        }
        if any(own.jump > _WRAP * period for own in inside.values()):
            return dict.fromkeys(inside, period)
    return {}


def _sample(table: Table, names: list[str]) -> dict[str, np.ndarray]:
    blocks = []
    with closing(table.blocks(names, strict=False)) as stream:
        for block in stream:
            blocks.append(block)
            if sum(map(len, blocks)) >= _SAMPLE_ROWS:
                break
    columns = np.concatenate(blocks)[:_SAMPLE_ROWS].T
    return {name: column[np.isfinite(column)] for name, column in zip(names, columns, strict=True)}


def _chosen_columns(
    table: Table, chosen: tuple[str, ...], clocks: list[str], bookkeeping: list[str]
) -> list[str]:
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
        matching = [n for n in table.names if fnmatchcase(n, wanted) and n not in unusable]
        found = named or [name for name in matching if name not in bookkeeping] or matching
        if not found:
            names = ", ".join(table.names[:12]) + (", ..." if len(table.names) > 12 else "")
            raise InputError(
                f"{table.path} has no column {wanted!r}. Choose --columns from: {names}."
            )
        features += found
    return list(dict.fromkeys(features))
