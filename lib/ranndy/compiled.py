"""Numba kernels that compile once, even when many jobs start together."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core.compiler_lock import global_compiler_lock


@cache
def _cache_lock(folder: str) -> FileLock:
    return FileLock(Path(folder) / "compile.lock")


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like `numba.njit`, cached and without the GIL: `parallel_map` supplies the threads."""

    def decorate(function: Callable[..., Any]) -> Any:
        settings = {"nogil": True, "error_model": "numpy", **options}
        try:
            dispatcher = numba.njit(cache=True, **settings)(function)
        except RuntimeError:  # neither the package nor the user's cache folder is writable
            return numba.njit(**settings)(function)
        compile_unlocked = dispatcher.compile

        def compile_locked(signature: Any) -> Any:
            # Numba's own lock comes first, as it does when one kernel compiles another.
            with global_compiler_lock, _cache_lock(dispatcher.stats.cache_path):
                return compile_unlocked(signature)

        dispatcher.compile = compile_locked
        return dispatcher

    return decorate
