"""A first look at a set of tables."""

import re
from dataclasses import replace

import numpy as np

from ranndy.errors import InputError, TooLargeError
from ranndy_app.limits import MAX_FEATURES
from ranndy_app.options import Options
from ranndy_app.reading.clock import read_clock
from ranndy_app.reading.discovery import Inventory
from ranndy_app.reading.inspection import STEPS, FileFacts, Inspection
from ranndy_app.reading.tables.angles import periods_of
from ranndy_app.reading.tables.column_roles import (
    CALENDAR,
    Roles,
    assign_roles,
    is_clock_name,
    time_unit_in,
)
from ranndy_app.reading.tables.dates import read_dates
from ranndy_app.reading.tables.opening import open_table
from ranndy_app.reading.tables.table import Table
from ranndy_app.units import DAYS, MONTHS, PICOSECONDS, UNITLESS, picoseconds_in

_NO_FEATURES = 100  # columns that may turn out to be clocks and bookkeeping
_DAY, _SHORTEST_MONTH = 86_400, 28


def inspect_tables(inventory: Inventory, n_bytes: list[int], options: Options) -> Inspection:
    files, columns = inventory.files, options.columns
    tables = [open_table(path, columns, size) for path, size in zip(files, n_bytes, strict=True)]
    for table in () if columns else tables:  # before the rows are read
        _require_few_features(table.path, len(table.names) - len(table.text_columns), _NO_FEATURES)
    sizes = [table.measure() for table in tables]
    if not columns:
        _refuse_transposed(tables, [n_rows for n_rows, _ in sizes])
    roles = [assign_roles(table, columns) for table in tables]
    if inventory.are_windows:
        roles = _as_wham_reads(tables, roles)
    labels, facts = roles[0].features, []
    _require_few_features(files[0], len(labels))
    for table, own, (n_rows, restarts) in zip(tables, roles, sizes, strict=True):
        if differing := sorted(set(own.features) ^ set(labels)):
            raise InputError(
                f"{table.path} has {len(own.features):,} features and {files[0]} has "
                f"{len(labels):,}; only one of them has {differing[0]!r}. Choose shared ones with "
                "--columns."
            )
        timed = _timed(table, own, FileFacts(n_rows, restarts=restarts), bool(options.dt))
        facts.append(replace(timed, run_starts=table.run_starts, reordered=table.order is not None))
    notes = [note for own in roles for note in own.notes]
    if periods := periods_of(tables, labels):
        notes.append(f"Periodic columns: {', '.join(labels[index] for index in periods)}.")
    n_bytes_per_value = max(np.dtype(table.dtype).itemsize for table in tables)
    return Inspection(facts, "columns", labels, notes, [], periods, n_bytes_per_value)


def _as_wham_reads(tables: list[Table], roles: list[Roles]) -> list[Roles]:
    """The first column is no feature. It is the clock only if it has a unit and a steady step."""
    units = (time_unit_in(table.names[0]) or table.time_unit for table in tables)
    are_timed = all(units) and all(read_clock(table.column(table.names[0])) for table in tables)
    return [
        replace(
            own,
            features=[name for name in own.features if name != table.names[0]],
            clock=table.names[0] if are_timed else None,
        )
        for table, own in zip(tables, roles, strict=True)
    ]


def _require_few_features(path: str, count: int, spare: int = 0) -> None:
    if count > MAX_FEATURES + spare:
        raise TooLargeError(
            f"{path} has {count:,} columns, and the limit is {MAX_FEATURES:,} features. Choose "
            "fewer with --columns or, if it is saved as (features, frames), save its transpose."
        )


def _dated(dates: np.ndarray, facts: FileFacts) -> FileFacts:
    """In months, in days or, if there are several to a day, in physical time."""
    stamps = (dates - dates[np.isnat(dates).argmin()]) / np.timedelta64(1, "s")
    start = dates[np.isnat(dates).argmin()].astype(f"{dates.dtype.kind}8[us]").astype(int) / 1e6
    days = np.diff(stamps)[np.diff(stamps) > 0] / _DAY
    usual, unit, scale = np.median(days) if len(days) else 1, "ps", PICOSECONDS["s"]
    if usual >= _SHORTEST_MONTH and np.mean(np.abs(days - usual) < 0.1) < 0.9:
        stamps = (dates.astype("M8[M]") - np.datetime64(0, "M")) / np.timedelta64(1, "M")
        start, unit, scale = 0, MONTHS, 1
    elif usual >= 1:
        stamps, start, unit, scale = stamps / _DAY, start / _DAY, DAYS, 1
    # They count from the first, since large stamps would pass for rounded ones.
    if not (clock := read_clock(stamps, gaps=True)):
        return facts
    clock = replace(clock, first=clock.first + start, last=clock.last + start)
    sides = [str(dates[row])[:19] for at in clock.breaks[:1] for row in (at - 1, at)]
    gap = " to ".join(sides).replace("T00:00:00", "")
    return replace(facts, clock=clock, unit=unit, scale=scale, first_gap=gap)


def _timed(table: Table, roles: Roles, facts: FileFacts, dt_given: bool) -> FileFacts:
    column, unit = roles.clock, time_unit_in(roles.clock or "")
    if roles.dates and not (unit and column not in table.text_columns):
        facts = _dated(read_dates(table, roles.dates), facts)
    if column and not facts.clock:
        stamps = table.column(column, strict=True)
        if re.fullmatch(r"\d+:\d\d:\d\d(\.\d+)?", str(stamps[0])):  # a time of day, or elapsed
            import pandas as pd

            stamps = pd.to_timedelta(stamps, errors="coerce").to_numpy()
        if stamps.dtype.kind == "m":
            return _dated(stamps, facts)
        if column not in table.text_columns and (clock := read_clock(stamps, gaps=True)):
            facts = replace(facts, clock=clock, column=column)
            if column.lower() in CALENDAR:
                facts.unit = f"{column.lower().removesuffix('s')}s"
            elif unit is None:
                facts.unit = STEPS if is_clock_name(column) or clock.step == 1 else UNITLESS
            else:
                size = picoseconds_in(unit or table.time_unit or "")
                facts.unit, facts.scale = ("ps", size) if size else (UNITLESS, 1.0)
    if (column or roles.dates) and not (facts.clock or dt_given):
        raise InputError(
            f"{table.path}: the column {column or roles.dates[0]!r} holds no numbers or dates that "
            "advance in even steps. Keep one row per step, in order, with one file per run or a "
            "column named run; or, if the rows are evenly spaced, give --dt."
        )
    return facts


def _refuse_transposed(tables: list[Table], lengths: list[int]) -> None:
    widths = [len(table.names) for table in tables]
    # One short run among longer ones of the same width is just short.
    longest = dict(sorted(zip(widths, lengths, strict=True)))
    for table, width, n_rows in zip(tables, widths, lengths, strict=True):
        if not table.named and width - len(table.text_columns) > longest[width]:
            raise InputError(
                f"{table.path} has {n_rows:,} rows and {width:,} columns, so it seems to be saved "
                "as (features, frames). Save its transpose or, if rows are frames, add "
                "--columns '*'."
            )
