"""Frames from trajectory files, a bounded number at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mdtraj
import numpy as np

from ranndy.errors import InputError
from ranndy.io import filenames
from ranndy.io.molecular import truncation
from ranndy.io.molecular.native import plain_name, reading
from ranndy.limits import require_memory
from ranndy.molecules.boxes import box_vectors

_CHUNK_BYTES = 32_000_000
# Above this many atoms in the skipped frames, a seek is cheaper than reading through them.
_SEEK_ATOMS = 5_000
# NetCDF fills unwritten frames with 1e37; no simulation is a millimetre wide.
_LARGEST_NM = 1e6


@dataclass(frozen=True)
class Frames:
    xyz: np.ndarray  # (frames, atoms, 3) in nm
    boxes: np.ndarray | None  # (frames, 3, 3) in nm
    times: np.ndarray | None  # in ps

    def take(self, frames: slice, atoms: np.ndarray | slice) -> "Frames":
        return Frames(
            np.array(self.xyz[frames][:, atoms], dtype=np.float32, order="C"),
            None if self.boxes is None else self.boxes[frames],
            None if self.times is None else self.times[frames],
        )


def _joined(parts: list[Frames]) -> Frames:
    def join(arrays: list[Any]) -> Any:
        return None if any(array is None for array in arrays) else np.concatenate(arrays)

    return Frames(
        join([part.xyz for part in parts]),
        join([part.boxes for part in parts]),
        join([part.times for part in parts]),
    )


class Reader(ABC):
    """One open trajectory. Frames are asked for in increasing order."""

    path: str
    n_frames: int
    n_atoms: int

    @abstractmethod
    def _read(self, start: int, count: int) -> Frames:
        """All atoms of consecutive frames."""

    @property
    def chunk_frames(self) -> int:
        return max(1, _CHUNK_BYTES // (12 * self.n_atoms))

    def read(self, frames: range, atoms: np.ndarray) -> Frames:
        """The given atoms of a range of frames, checked to be finite."""
        seek = (frames.step - 1) * self.n_atoms > _SEEK_ATOMS
        size = 1 if seek else max(1, self.chunk_frames // frames.step)
        parts = []
        with reading(self.path, truncation.REMEDY):
            for place in range(0, len(frames), size):
                part = frames[place : place + size]
                count = part[-1] + 1 - part[0]
                raw = self._read(part[0], count)
                if len(raw.xyz) != count:
                    last = part[0] + len(raw.xyz)
                    raise truncation.truncated(self.path, f"it ends after frame {last:,}")
                parts.append(raw.take(slice(None, None, frames.step), atoms))
        result = parts[0] if len(parts) == 1 else _joined(parts)
        for values in (result.xyz, result.boxes):
            if values is not None and not np.abs(values).max() < _LARGEST_NM:
                sound = (np.abs(values) < _LARGEST_NM).all(axis=(1, 2))
                raise InputError(
                    f"{self.path} has NaN or infinite coordinates in frame "
                    f"{frames[int(sound.argmin())] + 1:,}, as when a simulation blows up. Save "
                    "the frames before it to a new file."
                )
        return result


class _Gromacs(Reader):
    def __init__(self, path: str, name: str, stack: ExitStack) -> None:
        self.file = stack.enter_context(mdtraj.open(name))
        self.n_frames = len(self.file)
        self.n_atoms = self._read(0, 1).xyz.shape[1]
        is_xtc = filenames.format_of(path) == ".xtc"
        check = truncation.check_xtc if is_xtc else truncation.check_trr
        check(path, self.file.offsets, self.n_atoms)

    def _read(self, start: int, count: int) -> Frames:
        self.file.seek(start)
        xyz, times, _, boxes, *_ = self.file.read(count)
        return Frames(xyz, boxes, times)


class _Dcd(Reader):
    """Its header's time step is often wrong, and is not used."""

    def __init__(self, path: str, name: str, stack: ExitStack) -> None:
        self.file = stack.enter_context(mdtraj.open(name))
        self.n_frames = len(self.file)
        self.n_atoms = self.file.read(1)[0].shape[1]
        truncation.check_dcd(path, self.n_frames, self.n_atoms)

    def _read(self, start: int, count: int) -> Frames:
        self.file.seek(start)
        xyz, lengths, angles = self.file.read(count)
        xyz *= 0.1
        return Frames(xyz, None if lengths is None else box_vectors(0.1 * lengths, angles), None)


class _NetCdf(Reader):
    """Amber NetCDF, and mdtraj's HDF5: the same variables, and nothing is unpickled this way."""

    def __init__(self, path: str, name: str, stack: ExitStack) -> None:
        import netCDF4

        dataset = stack.enter_context(netCDF4.Dataset(name))
        dataset.set_auto_mask(False)
        self.variables = dataset.variables
        if "coordinates" not in self.variables or dataset["coordinates"].ndim != 3:
            raise InputError(
                f"{path} holds no frames of coordinates. Give an Amber NetCDF or mdtraj HDF5 "
                "trajectory, or save a table as npy or CSV."
            )
        if dataset.data_model in ("NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET"):
            truncation.check_classic_netcdf(path)
        self.n_frames, self.n_atoms, _ = dataset["coordinates"].shape
        in_nm = getattr(dataset["coordinates"], "units", "").startswith("nano")
        self.scale = 1.0 if in_nm else 0.1

    def _read(self, start: int, count: int) -> Frames:
        xyz, lengths, angles, times = (
            self.variables[name][start : start + count] if name in self.variables else None
            for name in ("coordinates", "cell_lengths", "cell_angles", "time")
        )
        boxes = None if lengths is None else box_vectors(self.scale * lengths, angles)
        return Frames(self.scale * np.asarray(xyz), boxes, times)


class _Sequential(Reader):
    """Formats without an index: they are counted in a first pass, and read in a second."""

    def __init__(self, path: str, name: str, topology: mdtraj.Topology) -> None:
        self.name, self.topology = name, topology
        self.kind = filenames.format_of(path)
        self.n_atoms = topology.n_atoms
        self.n_frames = 0
        for chunk in self._chunks():
            self.n_frames, self.n_atoms = self.n_frames + len(chunk.xyz), chunk.xyz.shape[1]
        self.remaining = self._chunks()
        self.current, self.offset = Frames(np.empty((0, 0, 3)), None, None), 0

    def _chunks(self) -> Iterator[Frames]:
        if self.kind not in filenames.TEXT_TRAJECTORIES | filenames.DESMOND:
            own_atoms = self.kind in filenames.WITH_TOPOLOGY
            yield self._frames(
                mdtraj.load(self.name, **({} if own_atoms else {"top": self.topology}))
            )
            return
        options = {"n_atoms": self.n_atoms} if self.kind in (".crd", ".mdcrd") else {}
        opener = mdtraj.formats.DTRTrajectoryFile if self.kind == ".stk" else mdtraj.open
        with opener(self.name, **options) as file:
            topology = [] if self.kind == ".arc" else [self.topology]
            while len(chunk := file.read_as_traj(*topology, n_frames=self.chunk_frames)):
                yield self._frames(chunk)
                if len(chunk) < self.chunk_frames:
                    break

    def _frames(self, chunk: mdtraj.Trajectory) -> Frames:
        # For the other formats mdtraj makes times up by counting frames.
        timed = self.kind in {".gro", *filenames.DESMOND} and chunk.time.dtype.kind == "f"
        return Frames(chunk.xyz, chunk.unitcell_vectors, chunk.time if timed else None)

    def _read(self, start: int, count: int) -> Frames:
        parts = []
        while count:
            while start >= self.offset + len(self.current.xyz):
                self.offset += len(self.current.xyz)
                self.current = next(self.remaining)
            local = start - self.offset
            parts.append(self.current.take(slice(local, local + count), slice(None)))
            start, count = start + len(parts[-1].xyz), count - len(parts[-1].xyz)
        return _joined(parts)


_INDEXED = {".xtc": _Gromacs, ".trr": _Gromacs, ".dcd": _Dcd}


@contextmanager
def open_trajectory(path: str, topology: mdtraj.Topology, topology_path: str) -> Iterator[Reader]:
    """Open a trajectory that is complete and has the atoms of `topology`."""
    kind = filenames.format_of(path)
    with ExitStack() as stack:
        name = stack.enter_context(plain_name(path))
        reader: Reader
        if kind in filenames.BINARY_TRAJECTORIES:
            with reading(path, truncation.REMEDY):
                reader = _INDEXED.get(kind, _NetCdf)(path, name, stack)
        else:
            if kind in filenames.TEXT_TRAJECTORIES:
                truncation.check_text(path)
            if kind in filenames.STRUCTURES:
                size = 10 * Path(path).stat().st_size
                require_memory(size, f"Reading {path}", "Convert it to xtc or dcd, which stream.")
            with reading(path, f"Check that it is complete and matches {topology_path}."):
                reader = _Sequential(path, name, topology)
        reader.path = path
        if reader.n_frames == 0:
            raise InputError(f"{path} holds no frames. Leave it out.")
        if reader.n_atoms != topology.n_atoms:
            raise InputError(
                f"{path} has {reader.n_atoms:,} atoms, and the topology {topology_path} has "
                f"{topology.n_atoms:,}. Give --top a topology with exactly the saved atoms."
            )
        yield reader
