"""What every kind of table offers, whether text or an array."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ranndy.errors import InputError
from ranndy.limits import require_memory
from ranndy_app.storage.spool import Loader


@dataclass
class Block:
    """Some rows of a table."""

    n_rows: int
    columns: dict[str, int]  # of its numbers
    numbers: Loader
    texts: dict[str, Any]  # arrays of NumPy's or of pandas'
    faults: dict[str, str] = field(default_factory=dict)  # why a column cannot be used
    restarted: bool = False  # whether it follows a repeated header


class Table:
    """Rows are frames."""

    parsed: list[Block]
    dtype: type[np.floating] = np.float64  # the smallest that loses nothing

    def __init__(self, path: str) -> None:
        self.path = path
        self.names: list[str] = []
        self.later_names: list[str] = []  # of columns that a restart adds, known once measured
        self.program: str | None = None  # that wrote it, where that gives names their meaning
        self.named = False  # whether the file itself names the columns
        self.text_columns: set[str] = set()
        self.first_row: dict[str, str] = {}
        self.periods: dict[str, float] = {}
        self.time_unit: str | None = None  # where the format, not the column's name, gives it
        self.notes: list[str] = []
        self.preamble: list[str] = []  # the lines above the first row
        self.run_columns: list[str] = []  # that tell its runs apart
        self.run_starts: list[int] = []  # rows at which an independent run starts, after the first
        self.order: np.ndarray | None = None  # each row's place in the file, if that differs

    def measure(self) -> tuple[int, list[int]]:
        """The number of rows, and the rows at which the file marks a new run or a restart."""
        starts = np.cumsum([0, *(block.n_rows for block in self.parsed)]).tolist()
        restarts = [row for row, own in zip(starts, self.parsed, strict=False) if own.restarted]
        return starts[-1], sorted({*self.run_starts, *(restarts if self.order is None else ())})

    def _blocks(self, names: list[str], strict: bool) -> Iterator[np.ndarray]:
        done = 0
        for block in self.parsed:
            if strict and (faults := [block.faults[n] for n in names if n in block.faults]):
                raise InputError(f"{self.path}, {faults[0]}")
            columns = np.array([block.columns.get(name, -1) for name in names], int)
            values = np.asarray(block.numbers()[:, columns], self.dtype)
            values[:, columns < 0] = np.nan
            if (infinite := np.isinf(values)).any() and strict:
                row, column = np.argwhere(infinite)[0]
                raise InputError(
                    f"{self.path} holds {values[row, column]} in row {done + row + 1:,} of "
                    f"{names[column]!r}. Set it to NaN, or use other columns."
                )
            values[infinite] = np.nan
            done += len(values)
            yield values

    def _texts(self, name: str) -> np.ndarray:
        return np.concatenate([block.texts[name] for block in self.parsed])

    def blocks(self, names: list[str], *, strict: bool = True) -> Iterator[np.ndarray]:
        """Some rows at a time. Missing cells are NaN, and so are bad ones unless `strict`."""
        if self.order is None:
            return self._blocks(names, strict)
        remedy = "Sort its rows by run, or save a file for each."
        require_memory(24 * len(self.order) * len(names), f"Sorting {self.path}", remedy)
        return iter([np.concatenate(list(self._blocks(names, strict)))[self.order]])

    def column(self, name: str, *, strict: bool = False) -> np.ndarray:
        if name not in self.text_columns:
            return np.concatenate(list(self.blocks([name], strict=strict)))[:, 0]
        return self._texts(name) if self.order is None else self._texts(name)[self.order]


def column_names(given: Iterable[str]) -> list[str]:
    """Give unnamed columns their number from 1, and repeated names #2, #3, ..."""
    seen: Counter[str] = Counter()
    names = []
    for number, text in enumerate(given, start=1):
        name = " ".join(text.split()) or f"column {number}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return names


def read_columns(table: Table, names: list[str]) -> np.ndarray:
    return np.concatenate(list(table.blocks(names))).astype(float)
