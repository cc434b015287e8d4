"""Calling mdtraj's readers, which print from C, fail in many ways and take only ASCII paths."""

import ctypes
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ranndy.errors import InputError
from ranndy_app.reading.filenames import DESMOND_MARKER

_HDF5_LOCKING = "HDF5_USE_FILE_LOCKING"
_C_LIBRARY = ctypes.CDLL(None)


def _flush() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    _C_LIBRARY.fflush(None)


@contextmanager
def silenced() -> Iterator[None]:
    """Discard warnings, and whatever Python or C prints."""
    _flush()
    saved = {stream: os.dup(stream) for stream in (1, 2)}
    try:
        with Path(os.devnull).open("wb") as sink, warnings.catch_warnings(action="ignore"):
            for stream in saved:
                os.dup2(sink.fileno(), stream)
            yield
    finally:
        _flush()
        for stream, copy in saved.items():
            os.dup2(copy, stream)
            os.close(copy)


@contextmanager
def _without_hdf5_locks() -> Iterator[None]:
    """Reading needs none, and some file systems refuse them. HDF5 looks once, when it loads."""
    if _HDF5_LOCKING in os.environ:
        yield
        return
    os.environ[_HDF5_LOCKING] = "FALSE"
    try:
        yield
    finally:
        os.environ.pop(_HDF5_LOCKING, None)


@contextmanager
def reading(path: str | Path, remedy: str) -> Iterator[None]:
    """Keep a reader quiet, and turn its failure into one line about `path`."""
    try:
        with silenced(), _without_hdf5_locks():
            yield
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        reason = " ".join(str(error).split())[:120]
        raise InputError(
            f"{path} needs a package that is missing ({reason}). Install it, or convert the file."
        ) from error
    except Exception as error:
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(
            f"{path} is truncated, damaged or not in the format of its extension ({reason}). "
            f"{remedy}"
        ) from error


@contextmanager
def plain_name(path: str | Path, suffix: str | None = None) -> Iterator[str]:
    """A name for `path` that is ASCII and has a lower-case extension, by a link if need be.

    `suffix` replaces the file's own extension.
    """
    file = Path(path).absolute()
    if file.name == DESMOND_MARKER:
        with plain_name(file.parent) as folder:
            yield str(Path(folder) / file.name)
        return
    suffixes = "".join(file.suffixes[-2:] if file.suffix.lower() == ".gz" else [file.suffix])
    if str(file).isascii() and suffixes.islower() and suffix in (None, suffixes):
        yield str(file)
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder) / f"file{suffix or suffixes.lower()}"
        link.symlink_to(file)
        yield str(link)
