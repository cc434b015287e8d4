"""The index that joins arrays of features on disk into runs."""

import json
import os
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from ranndy.data.frames import JoinedRun, LazyRun, Run
from ranndy_app.storage.atomic import write_text
from ranndy_app.storage.records import read_json


class StoredSpan(LazyRun):
    """Rows of a .npy file. It is opened anew for each read, so nothing stays open or resident."""

    def __init__(self, path: str, start: int, stop: int, n_features: int) -> None:
        self.path, self.start, self.shape = path, start, (stop - start, n_features)

    @cached_property
    def _header(self) -> tuple[np.dtype, int]:
        """The type of its numbers, and the first one's place in the file."""
        with open(self.path, "rb") as file:  # noqa: PTH123
            npy.read_magic(file)
            return npy.read_array_header_1_0(file)[2], file.tell()

    def rows(self, start: int, stop: int) -> np.ndarray:
        (dtype, offset), width = self._header, self.shape[1]
        offset += (self.start + start) * width * dtype.itemsize
        values = np.fromfile(self.path, dtype, (stop - start) * width, offset=offset)
        return values.reshape(stop - start, width)

    def take(self, indices: np.ndarray) -> np.ndarray:
        (dtype, offset), shape = self._header, (self.start + len(self), self.shape[1])
        mapped = np.asarray(np.memmap(self.path, dtype, "r", offset, shape))
        return mapped.take(self.start + indices, axis=0)


@dataclass
class Dataset:
    files: list[str]
    spans: list[list[tuple[int, int, int]]]
    """Per unbroken run, its (file, start, stop) rows in order."""
    n_features: int
    lag: int | None
    """In stored frames, or None where it is still to be chosen."""
    frame_time: float
    time_unit: str
    periods: dict[int, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    kinetic_lag: int | None = None
    """The step of the rates, in stored frames, if the user has set it."""

    def save(self, path: str, destined: Path | None = None) -> None:
        """The index may be `destined` for another folder."""
        relative = [os.path.relpath(file, destined or Path(path).parent) for file in self.files]
        write_text(path, json.dumps(asdict(self) | {"files": relative}))

    @classmethod
    def load(cls, path: str) -> "Dataset":
        saved = read_json(path)
        dataset = cls(**{own.name: saved[own.name] for own in fields(cls) if own.name in saved})
        dataset.files = [str(Path(path).parent / file) for file in dataset.files]
        dataset.periods = {int(column): period for column, period in dataset.periods.items()}
        return dataset

    @property
    def lengths(self) -> list[int]:
        return [sum(stop - start for _, start, stop in run) for run in self.spans]

    def runs(self) -> list[Run]:
        return [
            JoinedRun([StoredSpan(self.files[f], a, b, self.n_features) for f, a, b in run])
            for run in self.spans
        ]

    def locate(self, run: int, frame: int) -> tuple[int, int]:
        """The file and row of a frame of a run."""
        for file, start, stop in self.spans[run]:
            if frame < stop - start:
                return file, start + frame
            frame -= stop - start
        raise IndexError(f"run {run} has no such frame")

    def by_file(self, values: np.ndarray) -> list[np.ndarray]:
        """Split values that follow all runs, one after another, into one array per file."""
        counts = np.zeros(len(self.files), dtype=int)
        for file, start, stop in (span for run in self.spans for span in run):
            counts[file] += stop - start
        return np.split(values, np.cumsum(counts)[:-1])
