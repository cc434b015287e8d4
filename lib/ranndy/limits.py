"""Refusing, before any work is done, a request that cannot fit."""

import shutil
from pathlib import Path

import psutil

from ranndy.errors import TooLargeError

MAX_FEATURES = 25_000


def readable_size(n_bytes: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9)):
        if n_bytes >= size:
            return f"{n_bytes / size:,.1f} {unit}"
    return f"{n_bytes / 1e6:,.0f} MB"


def memory_limit() -> int:
    """The machine's memory, or less where a container or batch job sets a limit."""
    limit = psutil.virtual_memory().total
    try:
        group = Path("/proc/self/cgroup").read_text().splitlines()[-1].split(":", 2)[2]
    except (OSError, IndexError):
        return limit
    own = Path(group.lstrip("/"))
    for folder in (own, *own.parents):
        try:
            limit = min(limit, int(("/sys/fs/cgroup" / folder / "memory.max").read_text()))
        except (OSError, ValueError):  # no limit at this level
            continue
    return limit


def require_memory(n_bytes: float, purpose: str, remedy: str) -> None:
    limit = memory_limit()
    if n_bytes > limit:
        raise TooLargeError(
            f"{purpose} would need {readable_size(n_bytes)} of memory, and there is "
            f"{readable_size(limit)}. {remedy}"
        )


def require_disk(n_bytes: float, folder: Path, purpose: str, remedy: str) -> None:
    free = shutil.disk_usage(folder).free
    if n_bytes > free:
        raise TooLargeError(
            f"{purpose} would need {readable_size(n_bytes)} on disk, and {folder} has "
            f"{readable_size(free)} free. {remedy}"
        )
