"""A part of a run, seen as a run."""

import numpy as np

from ranndy.data.frames import LazyRun, Run, read_rows


class RunPart(LazyRun):
    """Some columns of a run's first `length` frames, which stay on disk until they are read."""

    def __init__(self, run: Run, length: int, columns: slice | list[int] = slice(None)) -> None:
        self.run, self.columns = run, columns
        self.shape = length, len(np.arange(run.shape[1])[columns])

    def rows(self, start: int, stop: int) -> np.ndarray:
        return read_rows(self.run, slice(start, stop))[:, self.columns]

    def take(self, indices: np.ndarray) -> np.ndarray:
        return read_rows(self.run, indices)[:, self.columns]
