"""Numba kernels that compile once, even when many jobs start together."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock, Timeout

PATIENCE_SECONDS = 60  # several times the longest compilation, so the holder is dead or stopped
# Taken before any folder's lock, so that two threads never wait for each other's folders.
_compiling = threading.RLock()


def _warn(message: str) -> None:
    print(f"ranndy: warning: {message}", file=sys.stderr)


@cache
def _cache_lock(folder: str) -> FileLock:
    """One for each folder, so that a kernel may compile another while it holds the lock."""
    return FileLock(Path(folder) / "compile.lock")


@contextmanager
def _one_at_a_time(folder: str) -> Iterator[None]:
    """Jobs that fill Numba's cache together have crashed, but no lock is worth a hung run."""
    lock = _cache_lock(folder)
    try:
        lock.acquire(timeout=PATIENCE_SECONDS)
    except Timeout:
        _warn(f"{lock.lock_file} was held for {PATIENCE_SECONDS} s. Going on without it.")
        with suppress(OSError):
            Path(lock.lock_file).unlink()  # or else every kernel of every job would wait again
    except OSError as error:  # another user's file, for one
        _warn(f"{lock.lock_file} cannot be locked ({error.strerror}). Going on without it.")
    try:
        yield
    finally:
        lock.release()  # does nothing if it is not held


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like `numba.njit`, cached and without the GIL: `parallel_map` supplies the threads.

    Only Python and other kernels may call a kernel, so that its lock comes before Numba's.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        settings = {"nogil": True, "error_model": "numpy", **options}
        try:
            dispatcher = numba.njit(cache=True, **settings)(function)
        except RuntimeError:  # neither the package nor the user's cache folder is writable
            return numba.njit(**settings)(function)
        compile_unlocked = dispatcher.compile

        def compile_locked(signature: Any) -> Any:
            with _compiling, _one_at_a_time(dispatcher.stats.cache_path):
                return compile_unlocked(signature)

        dispatcher.compile = compile_locked
        return dispatcher

    return decorate
