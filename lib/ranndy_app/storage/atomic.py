"""Writing files whole, and saying so when the disk is full."""

import errno
import os
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from ranndy.atomic import atomic_path, partial_prefix

_FLUSHES_AT_ONCE = 16
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_SHORT_WRITE = re.compile(r"\d+ requested and \d+ written")  # all that NumPy says of it


class FullDiskError(OSError):
    """Its message names the path, which that of a failed write does not."""

    def __str__(self) -> str:
        return (
            f"The disk is full, or a quota is reached: {self.filename} could not be written "
            f"({self.strerror}). Free some space, and run the same command again."
        )


@contextmanager
def naming_a_full_disk(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except FullDiskError:
        raise
    except OSError as error:
        if error.errno not in _NO_ROOM and not _SHORT_WRITE.search(str(error)):
            raise
        code = error.errno or errno.ENOSPC
        raise FullDiskError(code, os.strerror(code), str(Path(path).absolute())) from None


def clear_leftovers(target: Path) -> None:
    """Those of killed writes to a file that lies in no folder of ours."""
    for leftover in target.parent.glob(f"{partial_prefix(target)}*"):
        leftover.unlink(missing_ok=True)


def flush(paths: list[Path]) -> None:
    """Wait until the files are on the disk, which serves many at once as fast as one."""

    def flush_one(path: Path) -> None:
        with path.open("rb+") as written:
            os.fsync(written.fileno())

    with ThreadPoolExecutor(_FLUSHES_AT_ONCE) as pool:
        list(pool.map(flush_one, paths))


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with naming_a_full_disk(path), atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
