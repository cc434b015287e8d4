"""Tables in npy and npz files, streamed from their bytes so that nothing is unpickled."""

import io
import math
import re
import tokenize
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ranndy.errors import InputError
from ranndy.limits import require_memory
from ranndy_app.limits import require_columns, require_unpackable
from ranndy_app.reading.filenames import natural_key
from ranndy_app.reading.tables.column_roles import is_clock_name
from ranndy_app.reading.tables.table import BLOCK_CELLS, Table, column_names
from ranndy_app.reading.text import open_bytes

_RUN_NAME = re.compile(r"(arr|run|traj|trajectory|rep|replica|walker)?[_ -]?\d+", re.IGNORECASE)
_ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError, OSError)
_REAL = "biuf"
_FEWEST_ROWS = 256  # to a block: an array in Fortran order costs a seek for each column of one


def _damaged(path: str) -> InputError:
    return InputError(f"{path} is a truncated or damaged NumPy file. Copy or save it again.")


@contextmanager
def _open(path: str, member: str | None) -> Iterator[IO[bytes]]:
    with open_bytes(path) as handle:
        if member is None:
            yield handle
            return
        try:
            with zipfile.ZipFile(handle) as archive, archive.open(f"{member}.npy") as stream:
                yield stream
        except _ZIP_DAMAGE:
            raise _damaged(path) from None


@dataclass(frozen=True)
class _Array:
    path: str
    member: str | None
    shape: tuple[int, ...]
    by_column: bool
    dtype: np.dtype
    offset: int

    @property
    def width(self) -> int:
        return len(self.dtype.names) if self.dtype.names else math.prod(self.shape[1:])

    def check(self) -> None:
        source = self.path if self.member is None else f"{self.path} (array {self.member!r})"
        if self.dtype.hasobject:
            raise InputError(
                f"{source} holds pickled Python objects, which are never read. Save each run as "
                "a plain numeric array in a file of its own."
            )
        require_columns(source, self.width)
        parts = [self.dtype[name] for name in self.dtype.names or ()] or [self.dtype]
        if any(part.kind not in _REAL for part in parts):
            raise InputError(f"{source} holds {self.dtype} values. Save real numbers.")
        if len(self.shape) not in ((1,) if self.dtype.names else (1, 2)) or 0 in self.shape:
            raise InputError(
                f"{source} has the shape {self.shape}. Save each run as (frames, features)."
            )

    def rows(self, size: int) -> Iterator[np.ndarray]:
        n_rows = self.shape[0]
        with _open(self.path, self.member) as stream:

            def take(first: int, count: int) -> np.ndarray:
                stream.seek(self.offset + first * self.dtype.itemsize)
                data = stream.read(count * self.dtype.itemsize)
                if len(data) < count * self.dtype.itemsize:
                    raise _damaged(self.path)
                return np.frombuffer(data, self.dtype)

            whole = None
            if self.by_column and not isinstance(stream, io.BufferedReader):
                # Seeking back in a compressed stream starts it over.
                n_bytes = 2 * n_rows * self.width * self.dtype.itemsize
                require_memory(n_bytes, f"Reading {self.path}", "Save it as a plain .npy file.")
                whole = take(0, n_rows * self.width).reshape(self.shape, order="F")
            for start in range(0, n_rows, size):
                count = min(size, n_rows - start)
                if self.dtype.names:
                    records = take(start, count)
                    yield np.column_stack([records[name] for name in self.dtype.names])
                elif whole is not None:
                    yield whole[start : start + count]
                elif self.by_column:
                    firsts = range(start, n_rows * self.width, n_rows)
                    yield np.column_stack([take(first, count) for first in firsts])
                else:
                    yield take(start * self.width, count * self.width).reshape(count, -1)


def _describe(path: str, member: str | None) -> _Array:
    with _open(path, member) as stream:
        try:
            old = npy.read_magic(stream) == (1, 0)
            read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, fortran_order, dtype = read_header(stream)
        except (ValueError, SyntaxError, tokenize.TokenError):
            raise _damaged(path) from None
        array = _Array(path, member, shape, fortran_order and len(shape) > 1, dtype, stream.tell())
        if isinstance(stream, io.BufferedReader) and not dtype.hasobject:
            n_bytes = stream.seek(0, io.SEEK_END) - array.offset
            if n_bytes < math.prod(shape) * dtype.itemsize:
                raise _damaged(path)
            if n_bytes > math.prod(shape) * dtype.itemsize:
                raise InputError(
                    f"{path} holds more than one array. Save each in a file of its own."
                )
    return array


class ArrayTable(Table):
    """Runs one after the other, each made of arrays side by side."""

    def __init__(self, path: str, runs: list[list[_Array]], names: list[str] | None) -> None:
        super().__init__(path)
        self.runs = runs
        self.run_starts = np.cumsum([run[0].shape[0] for run in runs])[:-1].tolist()
        self.named = names is not None
        require_columns(path, sum(array.width for array in runs[0]))
        self.names = column_names(names or [""] * sum(array.width for array in runs[0]))

    @property
    def dtype(self) -> type[np.floating]:
        single = all(array.dtype.char in "ef" for run in self.runs for array in run)
        return np.float32 if single else np.float64

    def measure(self) -> tuple[int, list[int]]:
        return sum(run[0].shape[0] for run in self.runs), self.run_starts

    def blocks(self, names: list[str], *, strict: bool = True) -> Generator[np.ndarray]:
        place = {name: index for index, name in enumerate(self.names)}
        columns = np.array([place[name] for name in names], int)
        size = max(_FEWEST_ROWS, BLOCK_CELLS // len(self.names))
        done = 0
        for run in self.runs:
            for parts in zip(*(array.rows(size) for array in run), strict=True):
                block = np.hstack(parts).take(columns, axis=1).astype(self.dtype, copy=False)
                if strict and np.isinf(block).any():
                    row, column = np.argwhere(np.isinf(block))[0]
                    raise InputError(
                        f"{self.path} holds {block[row, column]} in row {done + row + 1:,} of "
                        f"{names[column]!r}. Leave that column out with --columns, or split the "
                        "file at that row."
                    )
                done += len(block)
                yield block


def _single(array: _Array) -> ArrayTable:
    array.check()
    return ArrayTable(array.path, [[array]], list(array.dtype.names or ()) or None)


def open_npy(path: str) -> ArrayTable:
    return _single(_describe(path, None))


def open_npz(path: str, columns: tuple[str, ...] | None) -> ArrayTable:
    """Numbered arrays are independent runs; named arrays of one length are columns."""
    with open_bytes(path) as handle:
        try:
            entries = zipfile.ZipFile(handle).infolist()
        except _ZIP_DAMAGE:
            raise _damaged(path) from None
    require_unpackable(path, sum(entry.file_size for entry in entries), Path(path).stat().st_size)
    members = [own.filename[:-4] for own in entries if own.filename.endswith(".npy")]
    arrays = {member: _describe(path, member) for member in members}
    arrays = {m: a for m, a in arrays.items() if a.shape or a.dtype.hasobject}  # not settings
    if columns and all(column in arrays for column in columns):
        arrays = {m: a for m, a in arrays.items() if m in columns or is_clock_name(m)}
    if not arrays:
        raise InputError(f"{path} holds no arrays. Save the data with numpy.savez.")
    if len(arrays) == 1 and not (columns and set(columns) <= set(arrays)):
        return _single(*arrays.values())
    for array in arrays.values():
        array.check()

    values = list(arrays.values())
    numbered = all(_RUN_NAME.fullmatch(member) for member in arrays)
    one_length = len({array.shape[0] for array in values}) == 1
    one_width = len({(array.width, array.dtype.names) for array in values}) == 1
    n_matrices = sum(array.width > 1 for array in values)
    if one_width and (numbered or not one_length):
        runs = [[arrays[member]] for member in sorted(arrays, key=natural_key)]
        table = ArrayTable(path, runs, list(values[0].dtype.names or ()) or None)
        table.notes.append(f"The arrays in {Path(path).name} are taken as independent runs.")
        return table
    if one_length and (n_matrices <= 1 or (columns and set(columns) <= set(arrays))):
        require_columns(path, sum(array.width for array in values))
        names = [
            member if array.width == 1 else f"{member}[{column}]"
            for member, array in arrays.items()
            for column in range(array.width)
        ]
        return ArrayTable(path, [values], names)
    shapes = ", ".join(f"{member} {array.shape}" for member, array in list(arrays.items())[:4])
    raise InputError(
        f"{path} holds arrays that may be runs or features: {shapes}. Choose arrays of one length "
        "with --columns, or name runs run1, run2, ..."
    )
