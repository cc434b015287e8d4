"""Arrays that wait: the first in memory, the rest in a file that no crash leaves behind."""

import os
import tempfile
import threading
import weakref
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np

from ranndy_app.limits import require_disk

MEMORY_BYTES = 64_000_000
Loader = Callable[[], np.ndarray]
"""Maps an array anew for each use, so that it does not stay in memory."""


class Spool:
    def __init__(self) -> None:
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._n_bytes = 0

    def put(self, array: np.ndarray) -> Loader:
        self._n_bytes += array.nbytes
        if self._n_bytes <= MEMORY_BYTES or not array.size:
            return lambda: array
        folder, remedy = Path(tempfile.gettempdir()), "Set TMPDIR to a folder with more room."
        require_disk(2 * array.nbytes, folder, "The next rows of the table", remedy)
        with self._lock:
            offset = self._file.seek(0, 2)
            np.ascontiguousarray(array).tofile(self._file)
        return partial(self._mapped, array.dtype, offset, array.shape)

    def _mapped(self, dtype: np.dtype, offset: int, shape: tuple[int, ...]) -> np.ndarray:
        with self._lock:
            return np.memmap(self._file, dtype, "r", offset, shape)


@cache
def shared_spool(_process: int) -> Spool:
    """One for all tables, of which there may be more than a process may have files open."""
    return Spool()


def spooled(array: np.ndarray) -> Loader:
    return shared_spool(os.getpid()).put(array)
