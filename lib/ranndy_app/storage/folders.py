"""Claiming an output folder, so that no one's files are overwritten and no two runs collide."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from enum import StrEnum
from pathlib import Path

from filelock import FileLock, Timeout

from ranndy.errors import InputError
from ranndy_app.memory import InMemory
from ranndy_app.storage.replacement import replacing, settle
from ranndy_app.storage.upgrades import earlier_content

MARKER, _LOCK = ".ranndy", ".ranndy-lock"
_claimed: dict[Path, ExitStack] = {}


class Content(StrEnum):
    """What a folder of ours holds, as its marker says. One kind never replaces another."""

    WORKFLOW = ""
    ANALYSIS = "analysis"
    ASSIGNMENT = "assignment"
    COMPARISON = "comparison"
    RESTARTS = "restarts"
    SETS = "sets"


def content_of(folder: Path) -> str | None:
    marker = folder / MARKER
    return marker.read_text(errors="replace") if marker.is_file() else earlier_content(folder)


def require_ours(folder: Path, content: Content) -> None:
    """An analysis or a flow may also go where the workflow has run, unless that made the paper."""
    taken = set(folder.iterdir()) - {folder / _LOCK} if folder.is_dir() else folder.exists()
    held, started = content_of(folder), taken == {folder / MARKER}
    if held == Content.WORKFLOW and content in (Content.ANALYSIS, Content.SETS):
        is_paper = (folder / "report.html").exists() and not (folder / "summary.json").exists()
        held = held if is_paper else content
    if taken and not (held == content or started):
        raise InputError(
            f"{folder} already holds files that this command did not write. Choose a new or empty "
            "folder for the results."
        )


def require_outside(inputs: Iterable[str], folder: Path) -> None:
    for file in (file for file in inputs if not isinstance(file, InMemory)):
        places = Path(file).resolve(), Path(file).parent.resolve()
        if any(place.is_relative_to(folder.resolve()) for place in places):
            raise InputError(
                f"The input {file} is inside {folder}. Choose another folder for the results."
            )


def _mark(folder: Path, content: Content) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        require_ours(folder, content)
        if not (folder / MARKER).exists() or set(folder.glob("[!.]*")) == set():
            (folder / MARKER).write_text(content)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be used for the results ({error.strerror}). Choose another folder."
        ) from None


@contextmanager
def locked(folder: Path, content: Content) -> Iterator[None]:
    """Mark `folder`, and keep other runs out of it. A killed run leaves no lock."""
    _mark(folder, content)
    # A soft lock would outlast a killed run.
    lock = FileLock(folder.absolute() / _LOCK, blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        print(
            f"ranndy: warning: {folder} cannot be locked ({error.strerror}). Make sure that no "
            "other run writes to it.",
            file=sys.stderr,
        )
    try:
        if lock.is_locked:  # only that proves that half-written files belong to no living run
            settle(folder)
            for leftover in folder.rglob(".partial-*"):
                leftover.unlink(missing_ok=True)
        yield
    finally:
        lock.release()


@contextmanager
def writing(folder: Path, content: Content) -> Iterator[Path]:
    """Yield an empty folder, whose files replace the results in `folder` at one stroke."""
    with locked(folder, content), replacing(folder) as new:
        yield new


def claim(folder: Path, content: Content = Content.WORKFLOW) -> None:
    """Lock a folder for as long as this process lives, however often it is claimed."""
    if (folder := folder.resolve()) not in _claimed:
        stack = ExitStack()
        stack.enter_context(locked(folder, content))
        _claimed[folder] = stack
