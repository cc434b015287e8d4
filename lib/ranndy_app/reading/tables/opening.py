"""Telling a table's kind by its content. A file is parsed once, however often it is opened."""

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
    if isinstance(path, InMemory):
        return split_by_run(of_array(path, path.data), chosen)
    status, start = Path(path).stat(), first_bytes(path, 2**16)
    is_npz = filenames.format_of(path) == ".npz" and start.startswith(b"PK")
    version = status.st_mtime_ns, hash(start)
    table = _parsed(path, size or status.st_size, chosen if is_npz else None, version)
    return split_by_run(table, chosen)


@cache
def _parsed(path: str, size: int, members: tuple[str, ...] | None, _version: object) -> Table:
    if members is not None:
        return open_npz(path, members)
    if (start := first_bytes(path, 512)).startswith(b"\x93NUMPY"):
        return open_npy(path)
    if start.startswith((b"PK\x03\x04", b"BZh9", b"\xfd7zXZ")) or start[257:262] == b"ustar":
        raise InputError(f"{path} is a packed archive. Unpack it, and give what it holds.")
    if filenames.format_of(path) in filenames.ARRAYS:
        raise InputError(f"{path} is not a NumPy array file. Save the data with numpy.save.")
    table = TextTable(path, size)
    return frames_of_rama(table) if table.program == "gmx rama" else table


def forget_tables() -> None:
    """Free the disk that earlier analyses' tables take, once nothing else holds them."""
    _parsed.cache_clear()
    shared_spool.cache_clear()
