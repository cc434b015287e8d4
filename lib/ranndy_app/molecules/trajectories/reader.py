"""What every kind of trajectory offers: stamps, and frames a bounded number at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import mdtraj
import numpy as np

from ranndy.errors import InputError
from ranndy_app.molecules.boxes import opened, upright
from ranndy_app.molecules.native import reading

_CHUNK_BYTES = 32_000_000
# Above this many atoms in the skipped frames, a seek is cheaper than reading through them.
_SEEK_ATOMS = 1_000
# NetCDF fills unwritten frames with 1e37; no simulation is a millimetre wide.
_LARGEST_NM = 1e6
REMEDY = "Copy it again, or save its intact frames to a new file."


@dataclass(frozen=True)
class TrajectoryFile:
    """A trajectory file to open, and the topology that goes with it."""

    path: str
    name: str  # of the same file, in a form that mdtraj accepts
    topology: mdtraj.Topology
    topology_path: str
    stack: ExitStack  # closes what the reader opens


@dataclass(frozen=True)
class Frames:
    xyz: np.ndarray  # (frames, atoms, 3) in nm
    boxes: np.ndarray | None  # (frames, 3, 3) in nm

    def take(self, frames: slice | np.ndarray, atoms: np.ndarray | None = None) -> "Frames":
        xyz = self.xyz[frames] if atoms is None else self.xyz[frames].take(atoms, axis=1)
        boxes = None if self.boxes is None else self.boxes[frames]
        return Frames(np.ascontiguousarray(xyz, dtype=np.float32), boxes)


def joined(parts: list[Frames]) -> Frames:
    if len(parts) == 1:
        return parts[0]
    xyz = np.concatenate([part.xyz for part in parts])
    if all(part.boxes is None for part in parts):
        return Frames(xyz, None)
    boxes = [np.zeros((len(p.xyz), 3, 3)) if p.boxes is None else p.boxes for p in parts]
    return Frames(xyz, np.concatenate(boxes))


def as_indices(frames: Sequence[int] | np.ndarray) -> np.ndarray:
    if isinstance(frames, range):  # NumPy would go through it one by one
        return np.arange(frames.start, frames.stop, frames.step)
    return np.asarray(frames)


@dataclass(frozen=True)
class Stamps:
    values: np.ndarray  # of all frames, as the file has them
    unit: str = "ps"  # once they are multiplied by `scale`
    scale: float = 1.0
    simulated: bool = False  # whether something shows that an engine wrote them


class Reader(ABC):
    """One open trajectory."""

    n_frames: int
    n_atoms: int
    unfinished = False  # whether part of another frame follows the last
    assumes_right_angles = False  # whether nothing gives the angles of the box
    reads_through = True  # whether a skipped frame costs less than a seek, if it is small

    def __init__(self, source: TrajectoryFile) -> None:
        self.path = source.path
        self.notes: list[str] = []

    @abstractmethod
    def _read(self, start: int, count: int) -> Frames:
        """All atoms of consecutive frames. Boxes may have any orientation, and edges of zero."""

    def stamps(self) -> Stamps | None:
        """The time or step of every frame, if the format records one."""
        return None

    @property
    def chunk_frames(self) -> int:
        return max(1, _CHUNK_BYTES // (12 * self.n_atoms))

    def read(self, frames: Sequence[int] | np.ndarray, atoms: np.ndarray) -> Frames:
        """The given atoms of frames in increasing order, checked to be finite and not zeros."""
        wanted = as_indices(frames)
        parts = []
        with reading(self.path, REMEDY):
            for part in self._stretches(wanted):
                start, count = int(part[0]), int(part[-1] + 1 - part[0])
                raw = self._read(start, count)
                if len(raw.xyz) != count:
                    detail = f"it ends after frame {start + len(raw.xyz):,}"
                    raise truncated(self.path, detail)
                parts.append(raw.take(slice(None) if len(part) == count else part - start, atoms))
        result = joined(parts)
        self._check(result, wanted)
        if result.boxes is None:
            return result
        xyz, boxes = upright(result.xyz, result.boxes)
        return Frames(xyz, opened(boxes))

    def _stretches(self, frames: np.ndarray) -> Iterator[np.ndarray]:
        """Groups of frames that are each read in one go, with those between them."""
        skipped = (np.diff(frames) - 1) * self.n_atoms
        seeks = skipped > (_SEEK_ATOMS if self.reads_through else 0)
        full = np.diff((frames - frames[0]) // self.chunk_frames) > 0
        yield from np.split(frames, np.flatnonzero(seeks | full) + 1)

    def _check(self, read: Frames, frames: np.ndarray) -> None:
        for values, what in ((read.xyz, "coordinates"), (read.boxes, "box vectors")):
            if values is not None and not max(values.max(), -values.min()) < _LARGEST_NM:
                sound = (np.abs(values) < _LARGEST_NM).all(axis=(1, 2))
                raise InputError(
                    f"{self.path} has NaN or infinite {what} in frame "
                    f"{frames[sound.argmin()] + 1:,}, as when a simulation blows up. Save the "
                    "frames before it to a new file."
                )
        for frame in np.flatnonzero(read.xyz[:, -1, 0] == 0):
            if read.xyz.shape[1] > 1 and not read.xyz[frame].any():
                raise InputError(
                    f"{self.path} holds only zeros in frame {frames[frame] + 1:,}, as when a disk "
                    f"fills up or a copy is truncated. {REMEDY}"
                )


def truncated(path: str, detail: str = "it ends in the middle of a frame") -> InputError:
    return InputError(f"{path} is truncated: {detail}. {REMEDY}")
