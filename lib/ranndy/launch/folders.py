"""Claiming an output folder, so that no one's files are overwritten and no two runs collide."""

import errno
import fcntl
import sys
from pathlib import Path
from typing import IO

from ranndy.errors import InputError

MARKER = ".ranndy"
_held: dict[Path, IO[str]] = {}


def claim(folder: Path) -> None:
    """Mark and lock `folder`. The lock ends with the process, so a killed run leaves none."""
    folder = folder.resolve()
    if folder in _held:
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / MARKER).exists() and any(folder.iterdir()):
            raise InputError(
                f"{folder} already holds files that ranndy did not write. Choose a new or empty "
                "folder for the results."
            )
        handle = (folder / MARKER).open("a")
    except OSError as error:
        raise InputError(
            f"{folder} cannot be used for the results ({error.strerror}). Choose another folder."
        ) from None
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):  # others mean a file system without locks
            handle.close()
            raise InputError(
                f"Another run is writing to {folder}. Wait for it, or choose another folder."
            ) from None
        print(
            f"ranndy: warning: {folder} cannot be locked ({error.strerror}). Make sure that no "
            "other run writes to it.",
            file=sys.stderr,
        )
    else:  # only the lock proves that half-written files belong to no living run
        for leftover in folder.rglob(".partial-*"):
            leftover.unlink(missing_ok=True)
    _held[folder] = handle
