"""Telling a table's kind by its content."""

from collections.abc import Sequence
from copy import deepcopy
from functools import lru_cache

from ranndy.errors import InputError
from ranndy_app.memory import InMemory
from ranndy_app.reading import filenames
from ranndy_app.reading.tables.array_tables import of_array, open_npy, open_npz
from ranndy_app.reading.tables.many_runs import split_by_run
from ranndy_app.reading.tables.table import Table
from ranndy_app.reading.tables.text_tables import TextTable
from ranndy_app.reading.text import first_bytes

_SMALL = 2**17  # bytes


def open_table(path: str, columns: Sequence[str] | None = None, size: int | None = None) -> Table:
    """Open a table by its content, and text only as far as `size` bytes.

    `columns` may pick among the arrays of an npz file, and are never taken for names of runs.
    """
    chosen = tuple(columns or ())
    return split_by_run(_by_content(path, chosen, size), chosen)


def _by_content(path: str, columns: tuple[str, ...], size: int | None) -> Table:
    if isinstance(path, InMemory):
        return of_array(path, path.data)
    start = first_bytes(path, 512)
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
    if len(content := first_bytes(path, _SMALL)) < _SMALL:
        return deepcopy(_small_text(path, size, hash(content)))
    return TextTable(path, size)


@lru_cache(1024)
def _small_text(path: str, size: int | None, _content: int) -> Table:
    """Telling a small table's layout takes longer than reading it, and several steps open it."""
    return TextTable(path, size)
