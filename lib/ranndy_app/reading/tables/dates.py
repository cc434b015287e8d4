"""Dates as a clock: in months, in days or, if there are several to a day, in seconds."""

import re
import warnings
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ranndy.errors import InputError
from ranndy_app.reading.clock import read_clock
from ranndy_app.reading.inspection import FileFacts
from ranndy_app.reading.tables.dialect import is_missing
from ranndy_app.reading.tables.table import Table
from ranndy_app.units import DAYS, MONTHS, PICOSECONDS

_DATE = re.compile(
    r"\d{4}[-/.]\d\d?([-/.]\d\d?([T ].*)?)?|\d\d?[-/.]\d\d?[-/.]\d{2,4}( .*)?|\d\d?/\d{4}"
    r"|(\d\d?[- ])?[A-Za-z]{3,9}[- ](\d\d?, )?\d{4}( .*)?|\d{4}-?Q[1-4]"
)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?")
_PACKED = re.compile(r"(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?")  # 197901, 19790131
_PACKED_NAME = re.compile(r"date|month|day|yyyymm(dd)?", re.IGNORECASE)
_PARTS = ("year|yr|yyyy", "month|mon|mo|mm", "day|dy|dd", "hour|hr|hh")
_SHORTEST_MONTH = 28


def date_columns(table: Table) -> list[str]:
    """One column of dates, with that of the time of day; or those of year, month and so on."""
    texts = table.first_texts
    if date := next((name for name, cell in texts.items() if _DATE.fullmatch(cell)), None):
        return [date, *[name for name, cell in texts.items() if _TIME_OF_DAY.fullmatch(cell)][:1]]
    numeric = [name for name in table.names if name not in table.text_columns]
    parts: list[str] = []
    for pattern in _PARTS:
        if not (named := [name for name in numeric if re.fullmatch(pattern, name.lower())]):
            break
        parts += named[:1]
    if len(parts) > 1:
        return parts
    for name in filter(_PACKED_NAME.fullmatch, numeric):
        with closing(table.blocks([name], strict=False)) as blocks:
            if all(_PACKED.fullmatch(f"{value:.10g}") for value in next(blocks)[:100, 0]):
                return [name]
    return []


def _readings(table: Table, names: list[str]) -> list[Any]:
    """The dates, once for each order of day and month that the text allows."""
    import pandas as pd

    columns = [table.column(name) for name in names]
    options: dict[str, Any] = {"errors": "coerce", "utc": True}
    if names[0] in table.text_columns:
        cells = pd.Series([" ".join(own) for own in zip(*columns, strict=True)])
        if re.match(r"\d{4}-\d\d", cells[0]):
            return [pd.to_datetime(cells, format="ISO8601", **options)]
        with warnings.catch_warnings(action="ignore"):  # of each guess at the format
            return [pd.to_datetime(cells, dayfirst=first, **options) for first in (False, True)]
    if len(columns) == 1:
        packed = np.where(columns[0] < 1e6, 100 * columns[0] + 1, columns[0])
        columns = [packed // 10_000, packed // 100 % 100, packed % 100]
    parts = dict(zip(("year", "month", "day", "hour"), columns, strict=False))
    return [pd.to_datetime(pd.DataFrame({"day": 1} | parts), **options)]


def _stamps(dates: Any) -> tuple[np.ndarray, str, float]:
    """Their values, their unit, and the scale that turns them into it."""
    seconds = (dates.dt.tz_localize(None).to_numpy() - np.datetime64(0, "s")) / np.timedelta64(
        1, "s"
    )
    steps = np.diff(seconds) / 86_400
    steps = steps[steps > 0]
    usual = np.median(steps) if len(steps) else 1
    if usual >= _SHORTEST_MONTH and np.mean(np.abs(steps - usual) < 0.1) < 0.9:
        return (12 * dates.dt.year + dates.dt.month).to_numpy(float), MONTHS, 1
    return (seconds / 86_400, DAYS, 1) if usual >= 1 else (seconds, "ps", PICOSECONDS["s"])


def dated(table: Table, names: list[str], facts: FileFacts) -> FileFacts | None:
    """The `facts` with the clock of these columns, if they are dates with a steady step."""
    found = []
    for dates in _readings(table, names):
        stamps, unit, scale = _stamps(dates)
        start = stamps[np.isfinite(stamps).argmax()]  # large stamps would pass for rounded ones
        if clock := read_clock(np.round(stamps - start, 6), gaps=True):
            clock = replace(clock, first=clock.first + start, last=clock.last + start)
            sides = [str(dates[row])[:19] for at in clock.breaks[:1] for row in (at - 1, at)]
            gap = " to ".join(sides).replace(" 00:00:00", "")
            unread = np.flatnonzero(dates.isna())
            found.append((len(unread) + len(clock.breaks), unit, scale, gap, clock, unread))
    if not found:
        return None
    _, unit, scale, gap, clock, unread = min(found, key=lambda own: own[0])
    cells = table.column(names[0])[unread] if len(unread) else ()
    if odd := [str(cell) for cell in cells if not is_missing(str(cell))]:
        raise InputError(
            f"{table.path}: {odd[0]!r} in the column {names[0]!r} is no date like the others. Mend "
            "it or, if the row is a total or a remark, remove the row."
        )
    return replace(facts, clock=clock, unit=unit, scale=scale, first_gap=gap)
