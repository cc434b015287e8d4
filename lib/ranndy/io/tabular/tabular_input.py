"""A first look at a set of tables."""

import numpy as np

from ranndy.errors import InputError, TooLargeError
from ranndy.io.inspection import FileFacts, Inspection
from ranndy.io.tabular.column_roles import assign_roles
from ranndy.io.tabular.opening import open_table
from ranndy.io.tabular.table import Table
from ranndy.limits import MAX_FEATURES


def inspect_tables(files: list[str], columns: tuple[str, ...] | None) -> Inspection:
    tables = [open_table(path, columns) for path in files]
    sizes = [table.measure() for table in tables]
    if not columns:
        _refuse_transposed(tables, [n_rows for n_rows, _ in sizes])
    roles = [assign_roles(table, columns) for table in tables]

    labels = roles[0].features
    if len(labels) > MAX_FEATURES:
        raise TooLargeError(
            f"{files[0]} has {len(labels):,} columns, and the limit is {MAX_FEATURES:,} features. "
            "Choose fewer with --columns."
        )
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

    notes = [note for own in roles for note in own.notes]
    if periods[0]:
        notes.append(f"Periodic columns: {', '.join(labels[i] for i in periods[0])}.")
    return Inspection(
        files=[
            FileFacts(n_rows, own.spacing, own.unit, own.step, own.clock, restarts)
            for own, (n_rows, restarts) in zip(roles, sizes, strict=True)
        ],
        features="columns",
        labels=labels,
        notes=notes,
        warnings=[warning for own in roles for warning in own.warnings],
        periods=periods[0],
        bytes_per_value=max(np.dtype(table.dtype).itemsize for table in tables),
    )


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
