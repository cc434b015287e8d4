"""One thread budget for BLAS and Numba alike.

Work is cut into pieces of fixed size, and as many threads as BLAS was given each run one piece
on one BLAS thread. Element-wise steps then run in parallel too, and a result does not depend on
the number of threads.
"""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

import numpy  # noqa: F401  (loads the BLAS that the controller looks for)
import psutil
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# The cores of a job under SLURM, PBS, Grid Engine and LSF, which do not all pin their jobs.
_BATCH_CORES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")
# Fewer numbers take a few milliseconds, in calls so short that threads mostly wait for the GIL.
_FEWEST_SHARED = 2**22

_budget_taken = threading.Lock()
_local = threading.local()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _quotas(own_groups: Path) -> list[int]:
    """Cores' worth of time allowed to this process's control groups and those above them."""
    found = []
    with suppress(OSError):
        for line in own_groups.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            names = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
            for folder in (Path(group), *Path(group).parents):
                files = [Path(f"{GROUPS}/{controllers}/{folder}/{name}") for name in names]
                with suppress(OSError, ValueError):  # no quota at this level
                    quota, period = map(int, " ".join(map(Path.read_text, files)).split())
                    found.append(math.ceil(quota / period))
    return found


def available_cores() -> int:
    """The cores that this process may run on, within a container's quota or a batch job's share."""
    process = psutil.Process()
    cores = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count()
    allocated = [int(text) for name in _BATCH_CORES if (text := os.getenv(name, "")).isdecimal()]
    return min(count for count in (cores or 1, *allocated, *_quotas(OWN_GROUPS)) if count > 0)


def thread_count() -> int:
    """How many threads to use: BLAS's own setting, within the available cores."""
    settings = [library["num_threads"] for library in _blas().info()]
    return min([available_cores(), *settings])


@contextmanager
def own_threads() -> Iterator[None]:
    """Move BLAS's threads to `parallel_map`. Inside another such block, this does nothing."""
    if not _budget_taken.acquire(blocking=False):
        yield
        return
    try:
        _local.workers = thread_count()
        with _blas().limit(limits=1), ThreadPoolExecutor(_local.workers) as _local.pool:
            yield
    finally:
        _local.workers = 1
        _budget_taken.release()


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], numbers: float = math.inf
) -> Iterator[Result]:
    """Yield `function(item)` in order, with only a few results in memory at a time.

    Work that is known to handle few `numbers` in all runs serially. So does a call from inside a
    thread, which leaves the threads to the outermost loop.
    """
    with own_threads():
        workers = getattr(_local, "workers", 1)
        if workers == 1 or numbers < _FEWEST_SHARED:
            yield from map(function, items)
            return
        pending: deque[Future[Result]] = deque()
        try:
            for item in items:
                pending.append(_local.pool.submit(function, item))
                if len(pending) > 2 * workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


def slices(length: int, size: int) -> list[slice]:
    """Cut `range(length)` into pieces of at most `size`."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
