"""Arrays that wait: the first in memory, the rest in a file that no crash leaves behind."""

import tempfile
import threading
import weakref
from functools import cache
from pathlib import Path

import numpy as np

from ranndy_app.limits import require_disk

MEMORY_BYTES = 64_000_000
Place = np.ndarray | int


class Spool:
    def __init__(self) -> None:
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._n_bytes = 0

    def put(self, array: np.ndarray) -> Place:
        """Gives the place from which to `get` it."""
        self._n_bytes += array.nbytes
        if self._n_bytes <= MEMORY_BYTES:
            return array
        folder, remedy = Path(tempfile.gettempdir()), "Set TMPDIR to a folder with more room."
        require_disk(2 * array.nbytes, folder, "The next rows of the table", remedy)
        with self._lock:
            place = self._file.seek(0, 2)
            np.save(self._file, array)
        return place

    def get(self, place: Place) -> np.ndarray:
        if isinstance(place, np.ndarray):
            return place
        with self._lock:
            self._file.seek(place)
            return np.load(self._file)


@cache
def shared_spool(_process: int) -> Spool:
    """One for all tables, of which there may be more than a process may have files open."""
    return Spool()
