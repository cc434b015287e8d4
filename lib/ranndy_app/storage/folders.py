"""Claiming an output folder, so that no one's files are overwritten and no two runs collide."""

import errno
import fcntl
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from ranndy.errors import InputError
from ranndy_app.storage.replacement import settle

MARKER = ".ranndy"
"""Of the workflow's folders. Other commands have their own, or Snakemake would take their files
for its own finished work."""
_held: dict[Path, IO[str]] = {}


def require_ours(folder: Path, marker: str) -> None:
    taken = any(folder.iterdir()) if folder.is_dir() else folder.exists()
    if taken and not (folder / marker).exists():
        raise InputError(
            f"{folder} already holds files that this command did not write. Choose a new or empty "
            "folder for the results."
        )


def require_outside(inputs: Iterable[str], folder: Path) -> None:
    for file in inputs:
        places = Path(file).resolve(), Path(file).parent.resolve()
        if any(place.is_relative_to(folder.resolve()) for place in places):
            raise InputError(
                f"The input {file} is inside {folder}. Choose another folder for the results."
            )


def locked(folder: Path, marker: str) -> IO[str]:
    """Mark `folder`, and lock it until the result is closed. A killed run leaves no lock."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        require_ours(folder, marker)
        handle = (folder / marker).open("a")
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
        settle(folder)
        for leftover in folder.rglob(".partial-*"):
            leftover.unlink(missing_ok=True)
    return handle


def claim(folder: Path) -> None:
    """Lock a folder of the workflow for as long as this process lives."""
    if (folder := folder.resolve()) not in _held:
        _held[folder] = locked(folder, MARKER)
