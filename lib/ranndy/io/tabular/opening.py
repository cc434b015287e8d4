"""Telling a table's kind by its content."""

from ranndy.errors import InputError
from ranndy.io import filenames
from ranndy.io.tabular.array_tables import open_npy, open_npz
from ranndy.io.tabular.table import Table
from ranndy.io.tabular.text_tables import TextTable
from ranndy.io.text import open_bytes


def open_table(path: str, columns: tuple[str, ...] | None = None) -> Table:
    """Open a table by its content. `columns` may pick among the arrays of an npz file."""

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
