"""Opening a trajectory in any format."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import mdtraj
import numpy as np

from ranndy.errors import InputError
from ranndy.limits import require_memory
from ranndy_app.memory import InMemory
from ranndy_app.molecules.boxes import box_vectors
from ranndy_app.molecules.native import plain_name, reading
from ranndy_app.molecules.trajectories import binary_formats, dcd, text_formats
from ranndy_app.molecules.trajectories.reader import (
    REMEDY,
    Frames,
    Reader,
    Stamps,
    TrajectoryFile,
    joined,
)
from ranndy_app.reading import filenames
from ranndy_app.reading.formats import trajectory_format

_LOADED_SIZE = 10  # mdtraj needs about this many times a text file's size to load it


class _Sequential(Reader):
    """The rarer formats of mdtraj. They are counted in a first pass, and read in a second."""

    def __init__(self, source: TrajectoryFile) -> None:
        super().__init__(source)
        self.source, self.kind = source, filenames.format_of(source.name)
        self.n_atoms = source.topology.n_atoms
        self.times = []
        for chunk in self._chunks():
            self.n_atoms = chunk.n_atoms
            self.times.append(chunk.time)
        self.n_frames = sum(map(len, self.times))
        self._rewind()

    def _rewind(self) -> None:
        self.remaining = self._chunks()
        self.current, self.offset = Frames(np.empty((0, 0, 3)), None), 0

    def _chunks(self) -> Iterator[mdtraj.Trajectory]:
        name, topology = self.source.name, self.source.topology
        if self.kind not in {".arc", *filenames.DESMOND}:
            size = _LOADED_SIZE * Path(name).stat().st_size
            require_memory(size, f"Reading {self.path}", "Convert it to xtc or dcd, which stream.")
            own_atoms = self.kind in filenames.WITH_TOPOLOGY
            yield mdtraj.load(name, **({} if own_atoms else {"top": topology}))
            return
        opener = mdtraj.formats.DTRTrajectoryFile if self.kind == ".stk" else mdtraj.open
        with opener(name) as file:
            given = [] if self.kind == ".arc" else [topology]
            while len(chunk := file.read_as_traj(*given, n_frames=self.chunk_frames)):
                yield chunk
                if len(chunk) < self.chunk_frames:
                    break

    def stamps(self) -> Stamps | None:
        # For the other formats mdtraj makes times up by counting frames.
        if self.kind not in filenames.DESMOND:
            return None
        return Stamps(np.concatenate(self.times), simulated=True)

    def _read(self, start: int, count: int) -> Frames:
        if start < self.offset:
            self._rewind()
        parts = []
        while count:
            while start >= self.offset + len(self.current.xyz):
                self.offset += len(self.current.xyz)
                chunk = next(self.remaining)
                boxes = box_vectors(chunk.unitcell_lengths, chunk.unitcell_angles)
                self.current = Frames(chunk.xyz, boxes)
            local = start - self.offset
            parts.append(self.current.take(slice(local, local + count)))
            start, count = start + len(parts[-1].xyz), count - len(parts[-1].xyz)
        return joined(parts)


class _InMemory(Reader):
    def __init__(self, source: TrajectoryFile) -> None:
        super().__init__(source)
        assert isinstance(source.path, InMemory)
        self.trajectory = source.path.data
        self.n_frames, self.n_atoms = self.trajectory.xyz.shape[:2]

    def stamps(self) -> Stamps | None:
        # For a file without times, mdtraj makes up whole numbers.
        return Stamps(self.trajectory.time) if self.trajectory.time.dtype.kind == "f" else None

    def _read(self, start: int, count: int) -> Frames:
        run, frames = self.trajectory, slice(start, start + count)
        if run.unitcell_lengths is None:
            return Frames(run.xyz[frames], None)
        boxes = box_vectors(run.unitcell_lengths[frames], run.unitcell_angles[frames])
        return Frames(run.xyz[frames], boxes)


_READERS: dict[str, Callable[[TrajectoryFile], Reader]] = {
    ".xtc": binary_formats.Xtc,
    ".trr": binary_formats.Trr,
    ".dcd": dcd.open_dcd,
    **dict.fromkeys(filenames.NETCDF | filenames.HDF5, binary_formats.NetCdf),
    **dict.fromkeys(filenames.LAMMPS_DUMPS, text_formats.LammpsDump),
    **dict.fromkeys(filenames.MDCRD, text_formats.Mdcrd),
    ".gro": text_formats.Gro,
    ".pdb": text_formats.Pdb,
    **dict.fromkeys((".xyz", ".extxyz"), text_formats.Xyz),
}


def _reader(path: str, topology: mdtraj.Topology, topology_path: str, stack: ExitStack) -> Reader:
    if isinstance(path, InMemory):
        return _InMemory(TrajectoryFile(path, path, topology, topology_path, stack))
    kind = trajectory_format(path)
    name = stack.enter_context(plain_name(path, kind if kind == ".ncrst" else None))
    with reading(path, REMEDY):
        return _READERS.get(kind, _Sequential)(
            TrajectoryFile(path, name, topology, topology_path, stack)
        )


@contextmanager
def open_trajectory(path: str, topology: mdtraj.Topology, topology_path: str) -> Iterator[Reader]:
    """Open a trajectory that is complete and has the atoms of `topology`."""
    with ExitStack() as stack:
        reader = _reader(path, topology, topology_path, stack)
        if reader.n_frames == 0:
            raise InputError(f"{path} holds no frames. Leave it out.")
        if reader.n_atoms != topology.n_atoms:
            raise InputError(
                f"{path} has {reader.n_atoms:,} atoms, and the topology {topology_path} has "
                f"{topology.n_atoms:,}. Give --top a topology with exactly the saved atoms."
            )
        yield reader
