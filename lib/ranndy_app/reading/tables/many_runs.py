"""A table of many runs, whose rows a column such as walker or replica tells apart."""

import re
from copy import copy
from fnmatch import fnmatchcase

import numpy as np

from ranndy.errors import InputError
from ranndy_app.reading.tables.column_roles import STATE_LABEL, is_clock_name, is_whole
from ranndy_app.reading.tables.dates import date_columns
from ranndy_app.reading.tables.table import Table

RUN_NAME = re.compile(
    r"id|(walker|replica|replicate|rep|trace|track|traj|trajectory|run|sim|simulation|seed|clone"
    r"|chain|molecule|mol|particle|trial|subject|series|segment|file|source)"
    r"([ _.]?(id|no|nr|num|number|index|idx|name))?|\w+[ _]id",
    re.IGNORECASE,
)
_FEWEST_ROWS = 3  # to a run, on average. With fewer, the column numbers the rows.


def _codes(table: Table, names: list[str]) -> np.ndarray:
    """A number for each row's values in these columns, in the order in which they first appear."""
    import pandas as pd

    columns = pd.DataFrame({name: table.column(name) for name in names})
    return columns.groupby(names, sort=False, dropna=False).ngroup().to_numpy()


def _are_runs(table: Table, names: list[str], codes: np.ndarray) -> bool:
    """Runs follow each other, take turns, or share their times. A measured count does none."""
    order = np.argsort(codes, kind="stable")
    waits, same = np.diff(order), np.diff(codes[order]) == 0
    if not np.any((np.diff(waits) > 0) & same[1:] & same[:-1]):
        return True
    clocks = date_columns(table) or list(filter(is_clock_name, table.names))
    n_times = _codes(table, clocks).max() + 1 if clocks else len(codes)
    n_distinct = _codes(table, [*names, *clocks]).max() + 1
    return n_distinct > max(1.1 * n_times, 0.9 * len(codes))  # a restart repeats fewer times


def split_by_run(table: Table, chosen: tuple[str, ...]) -> Table:
    """The table itself, unless it has such a column, and that was not `chosen` as a feature."""
    names = [name for name in table.names if RUN_NAME.fullmatch(name) and name not in chosen]
    names = [name for name in names if len(table.names) > 1 and not STATE_LABEL.fullmatch(name)]
    names = [name for name in names if name in table.text_columns or is_whole(table, name)]
    names = [name for name in names if np.bincount(_codes(table, [name])).mean() >= _FEWEST_ROWS]
    if not names:
        return table
    if not _are_runs(table, names, codes := _codes(table, names)):
        if any(fnmatchcase(names[0], pattern) for pattern in chosen):
            return table
        raise InputError(
            f"{table.path}: {names[0]!r} is named as if it told runs apart, but its values neither "
            "follow each other, take turns nor share times. If they are runs, sort the rows by "
            "it. Otherwise rename it, or name it as a feature in --columns."
        )
    table = copy(table)
    table.run_columns, table.run_starts = names, np.cumsum(np.bincount(codes))[:-1].tolist()
    table.order = np.argsort(codes, kind="stable") if np.any(np.diff(codes) < 0) else None
    note = f"The rows are split into {codes.max() + 1:,} runs by {', '.join(names)}."
    table.notes = table.notes + [note] * bool(codes.any())
    return table
