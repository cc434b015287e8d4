"""A table of many runs, whose rows a column such as walker or replica tells apart."""

import re
from collections.abc import Generator

import numpy as np

from ranndy.limits import require_memory
from ranndy_app.reading.tables.column_roles import STATE_LABEL, is_clock_name
from ranndy_app.reading.tables.dates import date_columns
from ranndy_app.reading.tables.table import BLOCK_CELLS, Table

_RUN_NAME = re.compile(
    r"id|(walker|replica|replicate|rep|trace|track|traj|trajectory|run|sim|simulation|seed|clone"
    r"|chain|molecule|mol|particle|trial|subject|series|segment|file|source)"
    r"([ _.]?(id|no|nr|num|number|index|idx|name))?|\w+[ _]id",
    re.IGNORECASE,
)
_SHARED_TIMES = 0.1  # a restart repeats a smaller share of one run's times
_FEWEST_ROWS = 3  # to a run, on average. With fewer, the column numbers the rows.


def _codes(table: Table, names: list[str]) -> np.ndarray:
    """A number for each row's values in these columns, in the order in which they first appear."""
    codes = np.zeros(1, int)
    for name in names:
        own = np.unique(table.column(name), return_inverse=True)[1]
        _, firsts, codes = np.unique(codes * (own.max() + 1) + own, True, True)
        codes = np.argsort(np.argsort(firsts))[codes]
    return codes


def _are_names(table: Table, name: str) -> bool:
    if name in table.text_columns:
        return True
    values = table.column(name)
    return bool(np.all(values == np.rint(values)))


def _are_runs(table: Table, codes: np.ndarray) -> bool:
    """Runs follow each other, take turns, or share their times. A measured count does none."""
    order = np.argsort(codes, kind="stable")
    waits, same = np.diff(order), np.diff(codes[order]) == 0
    if not np.any((np.diff(waits) > 0) & same[1:] & same[:-1]):
        return True
    clocks = date_columns(table) or list(filter(is_clock_name, table.names))
    for times in (_codes(table, [name]) for name in clocks):
        distinct = len(np.unique(times * (codes.max() + 1) + codes))
        if distinct > (1 + _SHARED_TIMES) * (times.max() + 1) and distinct > 0.9 * len(codes):
            return True
    return False


class ManyRuns(Table):
    """A table's rows, run after run."""

    def __init__(self, table: Table, codes: np.ndarray) -> None:
        vars(self).update(vars(table))
        self.table = table
        self.run_starts = np.cumsum(np.bincount(codes))[:-1].tolist()
        if np.any(np.diff(codes) < 0):
            self.order = np.argsort(codes, kind="stable")

    def measure(self) -> tuple[int, list[int]]:
        n_rows, restarts = self.table.measure()
        self.later_names = self.table.later_names
        return n_rows, sorted({*self.run_starts, *(restarts if self.order is None else ())})

    def blocks(self, names: list[str], *, strict: bool = True) -> Generator[np.ndarray]:
        if self.order is None:
            yield from self.table.blocks(names, strict=strict)
            return
        remedy = "Sort its rows by run, or save a file for each."
        require_memory(16 * len(self.order) * len(names), f"Sorting {self.path}", remedy)
        rows = np.concatenate(list(self.table.blocks(names, strict=strict)))
        size = max(1, BLOCK_CELLS // max(len(names), 1))
        for start in range(0, len(self.order), size):
            yield rows[self.order[start : start + size]]

    def texts(self, name: str) -> np.ndarray:
        texts = self.table.texts(name)
        return texts if self.order is None else texts[self.order]

    @property
    def dtype(self) -> type[np.floating]:
        return self.table.dtype


def split_by_run(table: Table, chosen: tuple[str, ...]) -> Table:
    """The table itself, unless it has such a column, and that was not `chosen` as a feature."""
    names = [name for name in table.names if _RUN_NAME.fullmatch(name) and name not in chosen]
    names = [name for name in names if len(table.names) > 1 and not STATE_LABEL.fullmatch(name)]
    names = [name for name in names if _are_names(table, name)]
    each = {name: _codes(table, [name]) for name in names}
    names = [name for name, codes in each.items() if len(codes) >= _FEWEST_ROWS * (codes.max() + 1)]
    if not names:
        return table
    if not _are_runs(table, codes := _codes(table, names)):
        table.doubtful_run_columns = names
        return table
    table.run_columns = names
    if not codes.any():
        return table
    table.notes.append(f"The rows are split into {codes.max() + 1:,} runs by {', '.join(names)}.")
    return ManyRuns(table, codes)
