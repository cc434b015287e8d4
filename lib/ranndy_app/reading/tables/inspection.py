"""A first look at a set of tables."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ranndy.errors import InputError, TooLargeError
from ranndy_app.limits import MAX_FEATURES
from ranndy_app.reading.clock import read_clock
from ranndy_app.reading.inspection import STEPS, FileFacts, Inspection
from ranndy_app.reading.tables.column_roles import Roles, assign_roles, is_clock_name, time_unit_in
from ranndy_app.reading.tables.dates import dated
from ranndy_app.reading.tables.opening import open_table
from ranndy_app.reading.tables.table import Table
from ranndy_app.units import UNITLESS, picoseconds_in

_NO_FEATURES = 100  # columns that may turn out to be clocks and bookkeeping


def inspect_tables(
    files: list[str],
    n_bytes: list[int],
    columns: tuple[str, ...] | None,
    dt_given: bool,
    of_windows: bool,
) -> Inspection:
    tables = [open_table(path, columns, size) for path, size in zip(files, n_bytes, strict=True)]
    for table in () if columns else tables:  # before the rows are read
        _require_few_features(table.path, len(table.names) - len(table.text_columns), _NO_FEATURES)
    sizes = [table.measure() for table in tables]
    if not columns:
        _refuse_transposed(tables, [n_rows for n_rows, _ in sizes])
    roles = [assign_roles(table, columns, of_windows) for table in tables]
    if of_windows and not all(map(_has_sound_times, tables)):
        roles = [replace(own, clock=None) for own in roles]

    labels = roles[0].features
    _require_few_features(files[0], len(labels))
    periods = [
        {i: table.periods[name] for i, name in enumerate(labels) if name in table.periods}
        for table in tables
    ]
    for path, own, own_periods in zip(files, roles, periods, strict=True):
        if differing := sorted(set(own.features) ^ set(labels)):
            raise InputError(
                f"{path} has {len(own.features):,} features and {files[0]} has {len(labels):,}; "
                f"only one of them has {differing[0]!r}. Choose shared ones with --columns."
            )
        if own_periods != periods[0]:
            raise InputError(
                f"{path} and {files[0]} declare different periodic columns. Give them the same "
                "'#! SET' lines."
            )

    # A run in which no torsion happens to wrap has the same columns as one in which some do.
    shown = {name: period for own in roles for name, period in own.periods.items()}
    for path, own in zip(files, roles, strict=True):
        if differing := [name for name, period in own.periods.items() if period != shown[name]]:
            raise InputError(
                f"The angle {differing[0]!r} has the period {own.periods[differing[0]]:.4g} in "
                f"{path}, and {shown[differing[0]]:.4g} in another file. Give all in degrees, or "
                "all in radians."
            )
    periods[0] |= {i: shown[name] for i, name in enumerate(labels) if name in shown}
    warnings = [warning for own in roles for warning in own.warnings]
    facts = [
        _timing(
            table,
            own,
            FileFacts(
                n_rows,
                restarts=restarts,
                run_starts=table.run_starts,
                reordered=table.order is not None,
            ),
            dt_given,
            warnings,
        )
        for table, own, (n_rows, restarts) in zip(tables, roles, sizes, strict=True)
    ]
    notes = [note for own in roles for note in own.notes]
    if periods[0]:
        notes.append(f"Periodic columns: {', '.join(labels[i] for i in periods[0])}.")
    return Inspection(
        files=facts,
        features="columns",
        labels=labels,
        notes=notes,
        warnings=warnings,
        periods=periods[0],
        bytes_per_value=max(np.dtype(table.dtype).itemsize for table in tables),
    )


def _has_sound_times(table: Table) -> bool:
    """Whether the first column is declared as a time with a unit, and has a steady step."""
    unit = time_unit_in(table.names[0]) or table.time_unit
    return bool(unit and read_clock(table.column(table.names[0])))


def _require_few_features(path: str, count: int, spare: int = 0) -> None:
    if count > MAX_FEATURES + spare:
        raise TooLargeError(
            f"{path} has {count:,} columns, and the limit is {MAX_FEATURES:,} features. Choose "
            "fewer with --columns or, if it is saved as (features, frames), save its transpose."
        )


def _timing(
    table: Table, roles: Roles, facts: FileFacts, dt_given: bool, warnings: list[str]
) -> FileFacts:
    column = roles.clock
    if roles.dates and not (column and time_unit_in(column)):
        if found := dated(table, roles.dates, facts):
            return found
        warnings.append(
            f"The dates in {Path(table.path).name} are unreadable or have no steady step. The rows "
            "are taken to be evenly spaced, and gaps in time cannot be noticed."
        )
    if column is None:
        return facts
    facts.clock = read_clock(np.concatenate(list(table.blocks([column])))[:, 0], gaps=True)
    if facts.clock is None:
        finding = f"the column {column!r} does not advance in even steps"
        if not dt_given:
            raise InputError(
                f"{table.path}: {finding}. Keep one row per step, in order, with one file per run "
                "or a column named run; or, if only the times are wrong, give --dt."
            )
        warnings.append(
            f"In {Path(table.path).name}, {finding}. The rows are taken to be --dt apart, and gaps "
            "cannot be noticed."
        )
        return facts
    facts.column, unit = column, time_unit_in(column)
    if column.lower().removesuffix("s") in ("year", "month", "day"):
        facts.unit = f"{column.lower().removesuffix('s')}s"
    elif unit is None:
        facts.unit = STEPS if is_clock_name(column) or facts.clock.step == 1 else UNITLESS
    else:
        size = picoseconds_in(unit or table.time_unit or "")
        facts.unit, facts.scale = ("ps", size) if size else (UNITLESS, 1.0)
    return facts


def _refuse_transposed(tables: list[Table], lengths: list[int]) -> None:
    for table, n_rows in zip(tables, lengths, strict=True):
        width = len(table.names)
        # One short run among longer ones of the same width is just short.
        peers = (n for t, n in zip(tables, lengths, strict=True) if len(t.names) == width)
        if not table.named and width - len(table.text_columns) > max(peers):
            raise InputError(
                f"{table.path} has {n_rows:,} rows and {width:,} columns, so it seems to be saved "
                "as (features, frames). Save its transpose or, if rows are frames, add "
                "--columns '*'."
            )
