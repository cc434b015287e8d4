"""The time axis of a flow: its unit, its dates, and a window on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cftime
import numpy as np

from ranndy.errors import InputError
from ranndy_app.flows.reading.conventions import seconds_in, unit_of

_DAY = 86_400
_NO_TIME = 9e18  # xarray writes a missing date as the least whole number, and does not mark it
_ROUNDING = 1e-6  # of the whole span


@dataclass(frozen=True)
class TimeAxis:
    """Dated times are in days since the first. Others keep their own unit, if they have one."""

    units: str | None = None
    calendar: str = "standard"

    @property
    def dated(self) -> bool:
        return " since " in (self.units or "")

    @property
    def unit(self) -> str | None:
        return self.units and self.units.split(" since ")[0]

    def text(self, time: float) -> str:
        if not self.dated:
            return f"{time:g} {self.unit}" if self.unit else f"{time:g}"
        seconds = (self.units or "").replace("days", "seconds", 1)
        date = cftime.num2date(round(time * _DAY), seconds, self.calendar)
        return date.strftime("%Y-%m-%d %H:%M:%S").removesuffix(":00").removesuffix(" 00:00")

    def _number(self, value: Any) -> float:
        try:
            return float(value) if not isinstance(value, np.datetime64) else float(str(value))
        except (TypeError, ValueError):
            if not self.dated:
                raise InputError(
                    f"The window has {value!r}, but the data has no dates. Give numbers."
                ) from None
        try:
            date = cftime.num2date(0, f"days since {value}", self.calendar)
        except (TypeError, ValueError):
            raise InputError(
                f"The window has {value!r}. Give a date such as 2020-01-31, or a number of days "
                "from the first time."
            ) from None
        return float(cftime.date2num(date, self.units or "", self.calendar))

    def window(self, asked: Sequence[Any] | None, times: np.ndarray) -> tuple[float, float]:
        """The start and the end, which lie within the `times`."""
        first, last = float(np.nanmin(times)), float(np.nanmax(times))
        if asked is None:
            return first, last
        start, end = map(self._number, asked)
        if not start < end:
            raise InputError("The window does not end after it starts. Give its start first.")
        slack = _ROUNDING * (last - first)
        if start < first - slack or end > last + slack:
            days = f", or days {first:g} to {last:g}" * self.dated
            raise InputError(
                f"The window from {asked[0]} to {asked[1]} is outside the data, which runs from "
                f"{self.text(first)} to {self.text(last)}{days}. Choose one within that."
            )
        return max(start, first), min(end, last)


def read_times(
    values: np.ndarray, units: str | None = None, calendar: str = "standard"
) -> tuple[np.ndarray, TimeAxis]:
    """From numbers with CF's attributes, or from dates or durations that are already decoded."""
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "D"), TimeAxis("days")
    if values.dtype.kind == "M":
        values, units = (
            (values - np.datetime64(0, "s")) / np.timedelta64(1, "s"),
            "s since 1970-1-1",
        )
    elif values.dtype.kind == "O":
        units, calendar = "s since 1970-1-1", getattr(values.flat[0], "calendar", calendar)
        values = cftime.date2num(values, units, calendar)
    values = values.astype(float)
    values[~(np.abs(values) < _NO_TIME)] = np.nan
    if np.isnan(values).all():
        raise InputError("All times are missing. Check the variable or column that holds them.")
    unit, _, origin = (units or "").partition(" since ")
    if not origin or not (seconds := seconds_in(unit)):
        return values, TimeAxis(unit if unit not in ("", "1") else None)
    first = np.floor(np.nanmin(values) * seconds)
    try:
        date = cftime.num2date(first, f"seconds since {origin}", calendar)
    except (ValueError, OverflowError):
        raise InputError(
            f"The times, in {units!r} of the calendar {calendar!r}, make no dates. Mend these "
            "attributes, or mark the missing times."
        ) from None
    clock = TimeAxis(f"days since {date.strftime('%Y-%m-%d %H:%M:%S')}", calendar)
    return (values * seconds - first) / _DAY, clock


def times_of(variable: Any) -> tuple[np.ndarray, TimeAxis]:
    calendar = str(variable.attrs.get("calendar", "standard")).lower()
    return read_times(variable.values, unit_of(variable), calendar)
