"""Telling a table's kind by its content. Text is parsed once, however often it is opened."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

from ranndy.errors import InputError
from ranndy_app.memory import InMemory
from ranndy_app.reading import filenames
from ranndy_app.reading.tables.array_tables import of_array, open_npy, open_npz
from ranndy_app.reading.tables.engines import frames_of_rama
from ranndy_app.reading.tables.many_runs import split_by_run
from ranndy_app.reading.tables.table import Table
from ranndy_app.reading.tables.text_tables import TextTable
from ranndy_app.reading.text import first_bytes
from ranndy_app.storage.spool import shared_spool


def open_table(path: str, columns: Sequence[str] | None = None, size: int | None = None) -> Table:
    """Text is read as far as `size` bytes. `columns` pick among the arrays of an npz file."""
    chosen = tuple(columns or ())
    return split_by_run(_by_content(path, chosen, size), chosen)


def _by_content(path: str, columns: tuple[str, ...], size: int | None) -> Table:
    if isinstance(path, InMemory):
        return of_array(path, path.data)
    start, kind, status = first_bytes(path, 2**16), filenames.format_of(path), Path(path).stat()
    if start.startswith(b"\x93NUMPY"):
        return open_npy(path)
    if kind == ".npz" and start.startswith(b"PK"):
        return open_npz(path, columns)
    if start.startswith((b"PK\x03\x04", b"BZh9", b"\xfd7zXZ")) or start[257:262] == b"ustar":
        raise InputError(f"{path} is a packed archive. Unpack it, and give what it holds.")
    if kind in filenames.ARRAYS:
        raise InputError(f"{path} is not a NumPy array file. Save the data with numpy.save.")
    return _text_table(path, size or status.st_size, (status.st_mtime_ns, hash(start)))


@cache
def _text_table(path: str, size: int, _version: tuple[int, int]) -> Table:
    table = TextTable(path, size)
    return frames_of_rama(table) if table.program == "gmx rama" else table


def forget_tables() -> None:
    """Free the disk that earlier analyses' tables take, once nothing else holds them."""
    _text_table.cache_clear()
    shared_spool.cache_clear()
