"""Refusing, before any work is done, a request that cannot fit."""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from ranndy.errors import TooLargeError

MAX_FEATURES = 25_000
OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def readable_size(n_bytes: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9)):
        if n_bytes >= size:
            return f"{n_bytes / size:,.1f} {unit}"
    return f"{n_bytes / 1e6:,.0f} MB"


def _group_limits() -> Iterator[int]:
    """Bytes allowed to this process's control groups and those above them, in version 1 or 2."""
    with suppress(OSError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):  # no limit at this level
                    yield int(Path(f"{GROUPS}/{controllers}/{folder}/{name}").read_text())


def _slurm_limit() -> int:
    """Bytes allocated on this node, which some sites enforce by polling. Zero means all."""

    def number(name: str) -> int:
        return int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdecimal() else 0

    cores = number("CPUS_ON_NODE") or number("CPUS_PER_TASK") or 1
    return 2**20 * (number("MEM_PER_NODE") or number("MEM_PER_CPU") * cores)


def memory_limit() -> int:
    """The machine's memory, or less where a container or batch job sets a limit."""
    limits = (psutil.virtual_memory().total, _slurm_limit(), *_group_limits())
    return min(limit for limit in limits if limit > 0)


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
