"""Opening text as people save it: in Unicode, with any line ending, gzipped or not."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import IO, Any, cast

from ranndy.errors import InputError
from ranndy.limits import readable_size
from ranndy_app.limits import MAX_LINE_BYTES, require_unpackable

_BUFFER_BYTES, _ROWS_FOR_DECIMALS = 2**20, 20
# Text is UTF-8, unless its byte-order mark declares otherwise. UTF-32's starts like UTF-16's.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


@contextmanager
def _opened(path: str | os.PathLike[str]) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """The content, through gzip if its start says so, and the file itself."""
    try:
        handle = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(
            f"{path} cannot be opened ({error.strerror}). Check the path and its permissions."
        ) from None
    with handle:
        if handle.peek(2)[:2] != b"\x1f\x8b":
            yield handle, handle
            return
        try:
            with gzip.open(handle) as unpacked:
                yield cast(IO[bytes], unpacked), handle
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError(
                f"{path} is a truncated or damaged gzip file. Copy it again."
            ) from None


def first_bytes(path: str | os.PathLike[str], count: int) -> bytes:
    with _opened(path) as (content, _):
        return content.read(count)


@cache
def _check_unpacked_size(path: str, stamp: tuple[int, int]) -> None:
    """In a pass of its own, which is far quicker than any parser. The `stamp` keys the cache."""
    with _opened(path) as (content, file):
        while content is not file and content.read(_BUFFER_BYTES):
            require_unpackable(path, content.tell(), file.tell())


@contextmanager
def open_bytes(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Open a file for reading, through gzip if its content says so."""
    with _opened(path) as (content, file):
        status = os.fstat(file.fileno())
        _check_unpacked_size(str(Path(path).absolute()), (status.st_size, status.st_mtime_ns))
        yield content


class _ShortLines(io.RawIOBase):
    """Up to `size` bytes of a stream, in which a line may not outgrow the limit."""

    def __init__(self, path: object, stream: IO[bytes], size: int | None) -> None:
        self.path, self.stream, self.size, self.line_bytes = path, stream, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self.line_bytes *= (offset, whence) == (0, io.SEEK_CUR)
        return self.stream.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        left = len(buffer) if self.size is None else max(self.size - self.stream.tell(), 0)
        data = self.stream.read(min(len(buffer), left))
        end = max(data.rfind(b"\n"), data.rfind(b"\r"))
        self.line_bytes = len(data) + (self.line_bytes if end < 0 else -end - 1)
        if self.line_bytes > MAX_LINE_BYTES:
            raise InputError(
                f"{self.path} has a line that is longer than the limit of "
                f"{readable_size(MAX_LINE_BYTES)}. Save it as text with a row for each frame."
            )
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def open_lines(path: str | os.PathLike[str], size: int | None = None) -> Iterator[IO[bytes]]:
    """For reading by lines. A plain file that is still growing ends at the `size` that it had."""
    with open_bytes(path) as content:
        plain = isinstance(content, io.BufferedReader)
        yield io.BufferedReader(_ShortLines(path, content, size if plain else None))


def _shape(line: str) -> tuple[int, int, int, bool]:
    """A row's delimiters and words, and its last cell's decimals and whether that is a number."""
    last = re.split(r"[\s,;|]", line.rstrip()[-100:])[-1]
    is_number = bool(re.search(r"\d\.?$|^$|n(an)?$|inf$", last.strip('"').lower()))
    return sum(map(line.count, ",;|")), len(line.split()), len(last.partition(".")[2]), is_number


def is_cut_short(line: str, earlier: Iterable[str], *, few_suffice: bool = False) -> bool:
    """Whether a last line that lacks its line end is also less complete than the rows before."""
    if line.endswith("\n"):
        return False
    rows = [own for own in earlier if own.lstrip()[:1] not in "#@"]
    shapes = list(map(_shape, rows[len(rows) // 2 :]))  # the first may be titles
    # Unless a program printed them, a few rows say little of how many decimals a number has.
    judged = (0, 1, 2, 3) if few_suffice or len(shapes) >= _ROWS_FOR_DECIMALS else (0, 1, 3)
    own = _shape(line)
    return bool(shapes) and any(own[k] < min(shape[k] for shape in shapes) for k in judged)


def unfinished_note(path: str) -> str:
    return (
        f"{Path(path).name} ends in the middle of a frame, as when it is still being written or a "
        "copy was cut off. It is read up to its last whole frame."
    )


@contextmanager
def open_text(
    path: str | os.PathLike[str], *, errors: str = "strict", size: int | None = None
) -> Iterator[IO[str]]:
    """Open a text file for streaming; every line ending arrives as a line feed."""
    with open_lines(path, size) as handle:
        start = handle.read(4)
        encoding = next((name for name in _MARKS if start.startswith(_MARKS[name])), "utf-8-sig")
        if encoding == "utf-8-sig" and b"\0" in start:
            raise InputError(f"{path} is not UTF-8 text. Give plain text, and save it as UTF-8.")
        handle.seek(0)
        try:
            with io.TextIOWrapper(handle, encoding=encoding, errors=errors) as text:
                yield text
        except UnicodeDecodeError as error:
            raise InputError(
                f"{path} is not valid {encoding.removesuffix('-sig').upper()} text (byte "
                f"0x{error.object[error.start]:02x}), and its encoding cannot be told. "
                "Save it as UTF-8."
            ) from None


def read_text(path: str | os.PathLike[str]) -> str:
    """The whole text of a file, without its byte-order mark and with plain line feeds."""
    with open_text(path) as handle:
        return handle.read()
