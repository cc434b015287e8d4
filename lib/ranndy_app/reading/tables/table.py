"""What every kind of table offers, whether text or an array."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Generator, Iterable

import numpy as np

BLOCK_CELLS = 500_000  # 4 MB at a time


class Table(ABC):
    """Rows are frames."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.names: list[str] = []
        self.later_names: list[str] = []  # of columns that a restart adds, known once measured
        self.program: str | None = None  # that wrote it, where that gives names their meaning
        self.named = False  # whether the file itself names the columns
        self.text_columns: set[str] = set()
        self.periods: dict[str, float] = {}
        self.time_unit: str | None = None  # where the format, not the column's name, gives it
        self.notes: list[str] = []
        self.preamble: list[str] = []  # the lines above the first row
        self.first_texts: dict[str, str] = {}  # the first cell of each text column
        self.run_columns: list[str] = []  # that tell its runs apart
        self.doubtful_run_columns: list[str] = []  # named so, but not laid out so
        self.run_starts: list[int] = []  # rows at which an independent run starts, after the first
        self.order: np.ndarray | None = None  # each row's place in the file, if that differs

    @abstractmethod
    def measure(self) -> tuple[int, list[int]]:
        """The number of rows, and the rows at which the file marks a new run or a restart."""

    @abstractmethod
    def blocks(self, names: list[str], *, strict: bool = True) -> Generator[np.ndarray]:
        """The named columns, some rows at a time.

        Missing cells are NaN. Other bad cells are errors or, if not strict, NaN too.
        """

    def texts(self, name: str) -> np.ndarray:
        """The cells of one of the `text_columns`."""
        raise NotImplementedError

    def column(self, name: str) -> np.ndarray:
        if name in self.text_columns:
            return self.texts(name)
        return np.concatenate(list(self.blocks([name], strict=False)))[:, 0]

    @property
    def dtype(self) -> type[np.floating]:
        """The smallest type that loses nothing."""
        return np.float64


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
