"""Tables that are NumPy arrays: in memory, or in npy and npz files. Nothing is unpickled."""

import io
import re
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import numpy as np

from ranndy.errors import InputError
from ranndy.limits import require_memory
from ranndy_app.limits import MAX_LINE_BYTES, require_columns, require_unpackable
from ranndy_app.reading.filenames import natural_key
from ranndy_app.reading.tables.column_roles import is_clock_name
from ranndy_app.reading.tables.table import Table, column_names
from ranndy_app.reading.text import open_bytes

_RUN_NAME = re.compile(r"(arr|run|traj|trajectory|rep|replica|walker)?[_ -]?\d+", re.IGNORECASE)
_DAMAGE = (zipfile.BadZipFile, zlib.error, tokenize.TokenError, EOFError, OSError, RuntimeError)
_REAL, _TEXT = "biuf", "UmM"  # dates and durations count as text
BLOCK_CELLS = 500_000  # 4 MB at a time
_FEWEST_ROWS = 256  # to a block, or a very wide array would be opened for every few rows

Runs = list[list[np.ndarray]]
"""Per run, its arrays side by side."""


@contextmanager
def _loading(path: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, ValueError, SyntaxError, OverflowError, MemoryError) as error:
        if "object" in str(error).lower():
            raise InputError(
                f"{path} holds pickled Python objects, which are never read. Save each run as a "
                "plain numeric array in a file of its own."
            ) from None
        raise InputError(
            f"{path} is a truncated or damaged NumPy file. Copy or save it again."
        ) from None


def _width(array: np.ndarray) -> int:
    return len(array.dtype.names) if array.dtype.names else int(np.prod(array.shape[1:]))


def _check(array: np.ndarray, source: str) -> None:
    require_columns(source, _width(array))
    names = array.dtype.names
    kinds = {array.dtype[name].kind for name in names} - set(_TEXT) if names else {array.dtype.kind}
    if not kinds <= set(_REAL):
        raise InputError(f"{source} holds {array.dtype} values. Save real numbers.")
    if array.ndim not in ((1,) if names else (1, 2)) or not array.size:
        raise InputError(
            f"{source} has the shape {array.shape}. Save each run as (frames, features)."
        )


def _numbers(array: np.ndarray) -> list[np.ndarray]:
    """Its columns, singly or together. A field of text holds no numbers."""
    fields = [array[name] for name in array.dtype.names or ()] or [array]
    return [np.full(len(f), np.nan, "f") if f.dtype.kind in _TEXT else f for f in fields]


class ArrayTable(Table):
    """`load` is called for each block, so that a mapped file does not stay in memory."""

    def __init__(self, path: str, load: Callable[[], Runs], names: list[str] | None = None) -> None:
        super().__init__(path)
        self._load, runs = load, load()
        self._lengths, first = [len(run[0]) for run in runs], runs[0][0]
        self.run_starts = np.cumsum(self._lengths)[:-1].tolist()
        require_columns(path, width := sum(map(_width, runs[0])))
        self.named = bool(names or first.dtype.names)
        self.names = column_names(names or first.dtype.names or [""] * width)
        self._fields = dict(zip(self.names, first.dtype.names or (), strict=False))
        self.text_columns = {n for n, f in self._fields.items() if first.dtype[f].kind in _TEXT}
        cells = (array[0] if array.dtype.names else array[0].ravel() for array in runs[0])
        if self.named:
            self.first_row = dict(zip(self.names, map(str, chain(*cells)), strict=True))
        heads = (part for run in runs for array in run for part in _numbers(array[:1]))
        self.dtype = np.float32 if all(part.dtype.char in "ef" for part in heads) else np.float64

    def measure(self) -> tuple[int, list[int]]:
        return sum(self._lengths), self.run_starts

    def _texts(self, name: str) -> np.ndarray:
        return np.concatenate([run[0][self._fields[name]] for run in self._load()])

    def _blocks(self, names: list[str], strict: bool) -> Iterator[np.ndarray]:
        place = {name: index for index, name in enumerate(self.names)}
        columns = np.array([place[name] for name in names], int)
        size, done = max(_FEWEST_ROWS, BLOCK_CELLS // len(self.names)), 0
        for run, length in enumerate(self._lengths):
            for start in range(0, length, size):
                arrays = (array[start : start + size] for array in self._load()[run])
                block = np.column_stack([part for array in arrays for part in _numbers(array)])
                block = block.take(columns, axis=1).astype(self.dtype, copy=False)
                if strict and np.isinf(block).any():
                    row, column = np.argwhere(np.isinf(block))[0]
                    raise InputError(
                        f"{self.path} holds {block[row, column]} in row {done + row + 1:,} of "
                        f"{names[column]!r}. Leave that column out with --columns, or split the "
                        "file at that row."
                    )
                done += len(block)
                yield block


def of_array(name: str, array: np.ndarray) -> ArrayTable:
    _check(array, name)
    return ArrayTable(name, lambda: [[array]])


def open_npy(path: str) -> ArrayTable:
    with open_bytes(path) as handle, _loading(path):
        if not isinstance(handle, io.BufferedReader):  # it is packed, and cannot be mapped
            return of_array(path, np.load(handle, max_header_size=MAX_LINE_BYTES))

    def mapped() -> np.memmap:
        with _loading(path):
            return np.load(path, mmap_mode="r", max_header_size=MAX_LINE_BYTES)

    _check(array := mapped(), path)
    if Path(path).stat().st_size > array.offset + array.nbytes:
        raise InputError(f"{path} holds more than one array. Save each in a file of its own.")
    return ArrayTable(path, lambda: [[np.asarray(mapped())]])


def _arrays_in(path: str, columns: tuple[str, ...] | None) -> dict[str, np.ndarray]:
    with open_bytes(path) as handle, _loading(path), np.load(handle) as archive:
        sizes = {own.filename: own.file_size for own in zipfile.ZipFile(handle).infolist()}
        require_unpackable(path, sum(sizes.values()), Path(path).stat().st_size)
        members = [name.removesuffix(".npy") for name in sizes if name.endswith(".npy")]
        if columns and set(columns) <= set(members):
            members = [name for name in members if name in columns or is_clock_name(name)]
        n_bytes = sum(sizes[f"{name}.npy"] for name in members)
        require_memory(2 * n_bytes, f"Reading {path}", "Save each run as a plain .npy file.")
        arrays = {name: np.asarray(archive[name]) for name in members}
    return {name: array for name, array in arrays.items() if array.ndim}  # and no settings


def open_npz(path: str, columns: tuple[str, ...] | None) -> ArrayTable:
    """Numbered arrays are independent runs; named arrays of one length are columns."""
    arrays = _arrays_in(path, columns)
    if not arrays:
        raise InputError(f"{path} holds no arrays. Save the data with numpy.savez.")
    for member, array in arrays.items():
        _check(array, f"{path} (array {member!r})")
    chosen, values = bool(columns) and set(columns or ()) <= set(arrays), list(arrays.values())
    if len(arrays) == 1 and not chosen:
        return of_array(path, values[0])

    numbered = all(_RUN_NAME.fullmatch(member) for member in arrays)
    one_length = len(set(map(len, values))) == 1
    one_width = len({(_width(array), array.dtype.names) for array in values}) == 1
    n_matrices = sum(_width(array) > 1 for array in values)
    if one_width and (numbered or not one_length):
        runs = [[arrays[member]] for member in sorted(arrays, key=natural_key)]
        table = ArrayTable(path, lambda: runs)
        table.notes.append(f"The arrays in {Path(path).name} are taken as independent runs.")
        return table
    if one_length and (n_matrices <= 1 or chosen):
        require_columns(path, sum(map(_width, values)))
        names = [
            member if _width(array) == 1 else f"{member}[{column}]"
            for member, array in arrays.items()
            for column in range(_width(array))
        ]
        return ArrayTable(path, lambda: [values], names)
    shapes = ", ".join(f"{member} {array.shape}" for member, array in list(arrays.items())[:4])
    raise InputError(
        f"{path} holds arrays that may be runs or features: {shapes}. Choose arrays of one length "
        "with --columns, or name runs run1, run2, ..."
    )
