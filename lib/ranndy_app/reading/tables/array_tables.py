"""Tables that are NumPy arrays: in memory, or in npy and npz files. Nothing is unpickled."""

import io
import re
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from ranndy.errors import InputError
from ranndy.limits import require_memory
from ranndy_app.limits import MAX_LINE_BYTES, require_columns, require_unpackable
from ranndy_app.reading.filenames import natural_key
from ranndy_app.reading.tables.column_roles import is_clock_name
from ranndy_app.reading.tables.table import Block, Table, column_names
from ranndy_app.reading.text import open_bytes
from ranndy_app.storage.spool import Loader, spooled

_RUN_NAME = re.compile(r"(arr|run|traj|trajectory|rep|replica|walker)?[_ -]?\d+", re.IGNORECASE)
_DAMAGE = (zipfile.BadZipFile, zlib.error, tokenize.TokenError, EOFError, OSError, RuntimeError)
_REAL, _TEXT = "biuf", "UmM"  # dates and durations count as text
BLOCK_CELLS = 500_000  # 4 MB at a time
_FEWEST_ROWS = 256  # to a block, or a very wide array would be opened for every few rows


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


def _width(array: np.ndarray, source: str) -> int:
    """Its number of columns. What is no table is refused."""
    names = array.dtype.names
    kinds = {array.dtype[name].kind for name in names} - set(_TEXT) if names else {array.dtype.kind}
    if not kinds <= set(_REAL):
        raise InputError(f"{source} holds {array.dtype} values. Save real numbers.")
    if array.ndim not in ((1,) if names else (1, 2)) or not array.size:
        raise InputError(
            f"{source} has the shape {array.shape}. Save each run as (frames, features)."
        )
    require_columns(source, width := len(names) if names else array[0].size)
    return width


def _numbers(load: Loader, rows: slice) -> np.ndarray:
    array = load()[rows]
    if not (names := array.dtype.names):
        return array.reshape(len(array), -1)
    return np.column_stack([array[n] for n in names if array.dtype[n].kind in _REAL])


class ArrayTable(Table):
    def __init__(self, path: str, load: Loader, names: list[str] | None = None) -> None:
        super().__init__(path)
        array = load()
        width, fields = _width(array, path), array.dtype.names or ()
        self.named = bool(names or fields)
        self.names = column_names(names or fields or [""] * width)
        by_name = {name: array[field] for name, field in zip(self.names, fields, strict=False)}
        texts = {name: np.array(own) for name, own in by_name.items() if own.dtype.kind in _TEXT}
        self.text_columns = set(texts)
        if self.named:
            cells = array[0] if fields else array[0].ravel()
            self.first_row = dict(zip(self.names, map(str, cells), strict=True))
        if all(own.dtype.char in "ef" + _TEXT for own in by_name.values() or [array]):
            self.dtype = np.float32
        columns = {name: k for k, name in enumerate(n for n in self.names if n not in texts)}
        size, self.parsed = max(_FEWEST_ROWS, BLOCK_CELLS // width), []
        for start in range(0, len(array), size):
            rows = slice(start, start + size)
            words = {name: column[rows] for name, column in texts.items()}
            numbers = partial(_numbers, load, rows)
            self.parsed.append(Block(len(array[rows]), columns, numbers, words))


def of_array(name: str, array: np.ndarray) -> ArrayTable:
    return ArrayTable(name, lambda: array)


def open_npy(path: str) -> ArrayTable:
    with open_bytes(path) as handle, _loading(path):
        if not isinstance(handle, io.BufferedReader):  # it is packed, and cannot be mapped
            return ArrayTable(path, spooled(np.load(handle, max_header_size=MAX_LINE_BYTES)))
        array = np.load(path, mmap_mode="r", max_header_size=MAX_LINE_BYTES)
    if Path(path).stat().st_size > array.offset + array.nbytes:
        raise InputError(f"{path} holds more than one array. Save each in a file of its own.")
    order: Literal["C", "F"] = "F" if np.isfortran(array) else "C"
    mapped = partial(np.memmap, path, array.dtype, "r", array.offset, array.shape, order)
    return ArrayTable(path, _loading(path)(mapped))


def _arrays_in(path: str, columns: tuple[str, ...]) -> dict[str, np.ndarray]:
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


def open_npz(path: str, columns: tuple[str, ...]) -> ArrayTable:
    """Numbered arrays are independent runs; named arrays of one length are columns."""
    if not (arrays := _arrays_in(path, columns)):
        raise InputError(f"{path} holds no arrays. Save the data with numpy.savez.")
    widths = {name: _width(array, f"{path} (array {name!r})") for name, array in arrays.items()}
    chosen = bool(columns) and set(columns) <= set(arrays)
    if len(arrays) == 1 and not chosen:
        return ArrayTable(path, spooled(*arrays.values()))
    one_length = len(set(map(len, arrays.values()))) == 1
    layouts = {(array.shape[1:], array.dtype.names) for array in arrays.values()}
    if len(layouts) == 1 and (all(map(_RUN_NAME.fullmatch, arrays)) or not one_length):
        runs = [arrays[name] for name in sorted(arrays, key=natural_key)]
        table = ArrayTable(path, spooled(np.concatenate(runs)))
        table.run_starts = np.cumsum(list(map(len, runs)))[:-1].tolist()
        table.notes.append(f"The arrays in {Path(path).name} are taken as independent runs.")
        return table
    are_plain = not any(array.dtype.names for array in arrays.values())
    if one_length and are_plain and (chosen or sum(width > 1 for width in widths.values()) <= 1):
        names = [f"{n}[{k}]" if w > 1 else n for n, w in widths.items() for k in range(w)]
        return ArrayTable(path, spooled(np.column_stack(list(arrays.values()))), names)
    shapes = ", ".join(f"{member} {array.shape}" for member, array in list(arrays.items())[:4])
    raise InputError(
        f"{path} holds arrays that may be runs or features: {shapes}. Choose arrays of one length "
        "with --columns, or name runs run1, run2, ..."
    )
