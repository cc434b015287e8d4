"""Dates, for tables and tracks alike: which columns hold them, and what they say."""

import re
from typing import Any

import numpy as np

from ranndy.errors import InputError
from ranndy_app.reading.tables.table import Table

DATE = re.compile(
    r"\d{4}[-/.]\d\d?([-/.]\d\d?([T ].*)?)?|\d\d?[-/.]\d\d?[-/.]\d{2,4}( .*)?|\d\d?/\d{4}"
    r"|(\d\d?[- ])?[A-Za-z]{3,9}[- ](\d\d?, )?\d{4}( .*)?|\d{4}-?Q[1-4]"
    r"|\d\d?-[A-Za-z]{3}-\d\d"
)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AP]M)?", re.I)
_YEAR_LAST = re.compile(r"\d\d?([-/.])\d\d?\1(\d{4}|\d\d)( .*)?")
# By a column's name and first cell. Under the name time, fewer digits may be steps or seconds.
_YEAR_AND_MONTH = r"(1[6-9]|2[01])\d\d[01]\d"
_PACKED = re.compile(
    rf"(?i)((date|month|day|yyyymm\w*) {_YEAR_AND_MONTH}([0-3]\d([0-2]\d)?)?"
    rf"|(.*(date|time).*|yyyymm\w*) {_YEAR_AND_MONTH}[0-3]\d[0-2]\d([0-5]\d){{1,2}})(\.0*)?"
)
_DAY_PARTS = {"year": "year|yr|yy(yy)?", "month": "month|mon|mo|mm", "day": "day|dy|dd"}
_TIME_PARTS = {"hour": "hour|hr|hh", "minute": "minute|min|mn|mm", "second": "second|sec|ss"}
DATE_PART = re.compile(f"(date|{'|'.join((_DAY_PARTS | _TIME_PARTS).values())})s?", re.I)


def _parts(names: list[str], patterns: dict[str, str]) -> list[str]:
    """The columns of the leading parts. A minute without an hour would be something else."""
    parts: list[str] = []
    for pattern in patterns.values():
        if not (named := [n for n in names if re.fullmatch(pattern, n, re.I) and n not in parts]):
            break
        parts.append(named[0])
    return parts


def date_columns(table: Table, preferred: str = "time") -> list[str]:
    """A column of dates, or those of year, month and day; then any of the time of day."""
    cells = dict(sorted(table.first_row.items(), key=lambda item: item[0] != preferred))
    texts = [name for name in cells if name in table.text_columns]
    numeric = [name for name in cells if name not in table.text_columns]
    dates = [name for name in texts if DATE.fullmatch(cells[name])]
    dates += [name for name in numeric if _PACKED.fullmatch(f"{name} {cells[name]}")]
    times = [name for name in texts if _TIME_OF_DAY.fullmatch(cells[name])][:1]
    if dates:
        return [dates[0], *(times or _parts(numeric, _TIME_PARTS | {"hour": "hour"}))]
    parts = _parts(numeric, _DAY_PARTS if times else _DAY_PARTS | _TIME_PARTS)
    return parts + times if len(parts) > 1 else []


def _formats(cell: str) -> list[str]:
    """Every way in which a column with this date can be meant."""
    from pandas.tseries.api import guess_datetime_format

    if re.fullmatch(r"\d\d?-[A-Za-z]{3}-\d\d", cell):  # as Excel writes them
        return ["%d-%b-%y"]
    if not (match := _YEAR_LAST.fullmatch(cell)):
        return ["ISO8601" if re.fullmatch(r"\d{4}[-/.][-+\d/.:TZ ]+", cell) else "mixed"]
    # pandas knows the twelve-hour clock only where it reads the same as the other.
    clock = re.sub(r"(?i)\d+(:.*)[AP]M", r"11\1AM", match[3] or "")
    time = guess_datetime_format(f"2001-01-31{clock}") or ""
    orders = ("dmY", "mdY") if len(match[2]) == 4 else ("dmy", "mdy", "ymd")
    days = (match[1].join(f"%{part}" for part in order) for order in orders)
    return [day + time.removeprefix("%Y-%m-%d") for day in days]


def _is_steady(dates: np.ndarray) -> bool:
    days = np.unique(dates[~np.isnat(dates)].astype("M8[D]"))
    steps = np.diff(days), np.diff(days.astype("M8[M]"))
    return any(len(set(own)) == 1 and own.all() for own in steps)


def _parsed(
    table: Table, name: str, cells: np.ndarray, source: Any, formats: list[Any]
) -> np.ndarray:
    """A format must fit all cells. Of several, only the one with a steady step is beyond doubt."""
    import pandas as pd

    given = cells != "" if name in table.text_columns else ~np.isnan(cells)
    readings = [pd.to_datetime(source, format=own, errors="coerce", utc=True) for own in formats]
    readings = [pd.DatetimeIndex(own).tz_localize(None).to_numpy() for own in readings]
    unread = [given & np.isnat(own) for own in readings]
    fitting = [own for own, odd in zip(readings, unread, strict=True) if not odd.any()]
    if not fitting:
        raise InputError(
            f"{table.path}: {str(cells[min(unread, key=np.sum).argmax()])!r} in the column "
            f"{name!r} is no date or time like the others. Mend it, or remove the row."
        )
    if all(np.array_equal(own, fitting[0], equal_nan=True) for own in fitting[1:]):
        return fitting[0]
    if len(steady := list(filter(_is_steady, fitting))) == 1:
        return steady[0]
    raise InputError(
        f"{table.path}: {str(cells[given.argmax()])!r} in the column {name!r} may have the day or "
        "the month first. Write the dates as 2020-01-31."
    )


def read_dates(table: Table, names: list[str]) -> np.ndarray:
    """From the `date_columns`, as datetime64. Durations in a DataFrame stay what they are."""
    dates, later = table.column(names[0]), names[1:]
    if dates.dtype.kind in "OU":
        dates = _parsed(table, names[0], dates, dates, _formats(table.first_row[names[0]]))
    elif dates.dtype.kind == "f" and dates[0] > 1e5:  # from 197901 to 19790131120000
        digits = np.char.mod("%.0f", dates)
        dates = _parsed(table, names[0], dates, digits, ["%Y%m%d%H%M%S"[: len(digits[0]) - 2]])
    elif dates.dtype.kind == "f":
        columns = [table.column(name) for name in _parts(names, _DAY_PARTS)]
        later = names[len(columns) :]
        parts = {"day": np.ones(len(dates))} | dict(zip(_DAY_PARTS, columns, strict=False))
        dates = _parsed(table, names[0], dates, parts, [None])
    if later and np.any(dates > dates.astype("M8[D]")):  # they have their time of day already
        return dates
    for name, seconds in zip(later, (3600, 60, 1), strict=False):
        cells = table.column(name)
        if name in table.text_columns:
            times = _parsed(table, name, cells, [c and f"1970-01-01 {c}" for c in cells], ["mixed"])
            dates = dates + (times - np.datetime64(0, "s"))
        else:
            dates = dates + cells * np.timedelta64(seconds * 10**6, "us")
    return dates
