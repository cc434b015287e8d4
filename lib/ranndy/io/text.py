"""Opening text as people save it: any Unicode encoding, any line ending, gzipped or not."""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from ranndy.errors import InputError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE_BYTES = 4096
# Without a mark, wide text is this much ASCII once decoded the right way, and binary data is not.
_ASCII_SHARE = 0.9


@contextmanager
def open_bytes(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Open a file for reading, through gzip if its content says so."""
    try:
        handle = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(
            f"{path} cannot be opened ({error.strerror}). Check the path and its permissions."
        ) from None
    with handle:
        if handle.peek(2)[:2] != b"\x1f\x8b":
            yield handle
            return
        try:
            with gzip.open(handle) as unpacked:
                yield cast(IO[bytes], unpacked)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError(
                f"{path} is a truncated or damaged gzip file. Copy it again."
            ) from None


def _encoding(path: str | os.PathLike[str], sample: bytes) -> str:
    for mark, encoding in _MARKS:
        if sample.startswith(mark):
            return encoding
    if b"\0" not in sample:
        return "utf-8"
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        text = sample.decode(encoding, errors="replace")
        plain = sum(" " <= letter <= "~" or letter in "\t\r\n" for letter in text)
        if plain > _ASCII_SHARE * len(text):
            return encoding
    raise InputError(
        f"{path} is not a text file. Save it as plain text or, if it is a trajectory or an "
        "array, give it its format's extension."
    )


@contextmanager
def open_text(path: str | os.PathLike[str], *, errors: str = "strict") -> Iterator[IO[str]]:
    """Open a text file for streaming; every line ending arrives as a line feed."""
    with open_bytes(path) as handle:
        encoding = _encoding(path, handle.read(_SAMPLE_BYTES))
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
