"""One thread budget for BLAS and Numba alike.

Work is cut into pieces of fixed size, and as many threads as BLAS was given each run one piece
on one BLAS thread. Element-wise steps then run in parallel too, and a result does not depend on
the number of threads.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import numpy  # noqa: F401  (loads the BLAS that the controller looks for)
from threadpoolctl import ThreadpoolController

from ranndy.limits import available_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

# Fewer numbers take a few milliseconds, in calls so short that threads mostly wait for the GIL.
_FEWEST_SHARED = 2**22

_budget_taken = threading.Lock()
_local = threading.local()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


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
