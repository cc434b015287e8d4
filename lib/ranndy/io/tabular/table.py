"""What every kind of table offers, whether text or an array."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Generator, Iterable

import numpy as np

from ranndy.errors import InputError
from ranndy.io import filenames
from ranndy.io.text import open_bytes

BLOCK_CELLS = 500_000


class Table(ABC):
    """Rows are frames."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.names: list[str] = []
        self.named = False  # whether the file itself names the columns
        self.text_columns: set[str] = set()
        self.periods: dict[str, float] = {}
        self.time_unit: str | None = None  # where the format, not the column's name, gives it
        self.notes: list[str] = []

    @abstractmethod
    def measure(self) -> tuple[int, list[int]]:
        """The number of rows, and the rows at which the file marks a new run or a restart."""

    @abstractmethod
    def blocks(self, names: list[str], *, strict: bool = True) -> Generator[np.ndarray]:
        """The named columns, some rows at a time. Bad cells are errors or, if not strict, NaN."""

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


def open_table(path: str, columns: tuple[str, ...] | None = None) -> Table:
    """Open a table by its content. `columns` may pick among the arrays of an npz file."""
    from ranndy.io.tabular.array_tables import open_npy, open_npz
    from ranndy.io.tabular.text_tables import TextTable

    with open_bytes(path) as handle:
        start = handle.read(512)
    kind = filenames.format_of(path)
    if start.startswith(b"\x93NUMPY"):
        return open_npy(path)
    if kind == ".npz" and start.startswith(b"PK"):
        return open_npz(path, columns)
    if start.startswith((b"PK\x03\x04", b"BZh9", b"\xfd7zXZ")) or start[257:262] == b"ustar":
        raise InputError(f"{path} is a packed archive. Unpack it, and give what it holds.")
    if kind in filenames.ARRAYS:
        raise InputError(
            f"{path} is not a NumPy array file (pickles are never read). Save the data with "
            "numpy.save."
        )
    return TextTable(path)
