"""What the machine, a container or a batch job allows, and refusing a request that cannot fit."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from ranndy.errors import TooLargeError

OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# The cores of a job under SLURM, PBS, Grid Engine and LSF, which do not all pin their jobs.
_BATCH_CORES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")


def readable_size(n_bytes: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9)):
        if n_bytes >= size:
            return f"{n_bytes / size:,.1f} {unit}"
    return f"{n_bytes / 1e6:,.0f} MB"


@cache
def _group_settings(
    listing: Path, first: tuple[str, ...], second: tuple[str, ...]
) -> list[list[int]]:
    """The numbers in some files of this process's control groups, and of those above them.

    The files have `first` names in version 1, and `second` ones in version 2.
    """
    settings = []
    with suppress(OSError):
        for line in listing.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            names = first if controllers else second
            for folder in (Path(group), *Path(group).parents):
                place = Path(f"{GROUPS}/{controllers}/{folder}")
                with suppress(OSError, ValueError):  # no limit at this level
                    texts = [(place / name).read_text() for name in names]
                    settings.append([int(word) for word in " ".join(texts).split()])
    return settings


def available_cores() -> int:
    """The cores that this process may run on, within a container's quota or a batch job's share."""
    process = psutil.Process()
    cores = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count()
    allocated = [int(text) for name in _BATCH_CORES if (text := os.getenv(name, "")).isdecimal()]
    groups = _group_settings(OWN_GROUPS, ("cpu.cfs_quota_us", "cpu.cfs_period_us"), ("cpu.max",))
    quotas = [math.ceil(quota / period) for quota, period in groups]
    return min(count for count in (cores or 1, *allocated, *quotas) if count > 0)


def _slurm_limit() -> int:
    """Bytes allocated on this node, which some sites enforce by polling. Zero means all."""

    def number(name: str) -> int:
        return int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdecimal() else 0

    cores = number("CPUS_ON_NODE") or number("CPUS_PER_TASK") or 1
    return 2**20 * (number("MEM_PER_NODE") or number("MEM_PER_CPU") * cores)


def memory_limit() -> int:
    """The machine's memory, or less where a container or batch job sets a limit."""
    groups = _group_settings(OWN_GROUPS, ("memory.limit_in_bytes",), ("memory.max",))
    limits = (psutil.virtual_memory().total, _slurm_limit(), *(size for (size,) in groups))
    return min(limit for limit in limits if limit > 0)


def require_memory(n_bytes: float, purpose: str, remedy: str) -> None:
    limit = memory_limit()
    if n_bytes > limit:
        raise TooLargeError(
            f"{purpose} would need {readable_size(n_bytes)} of memory, and there is "
            f"{readable_size(limit)}. {remedy}"
        )
