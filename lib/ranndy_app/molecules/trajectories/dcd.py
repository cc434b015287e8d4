"""Trajectories in DCD, up to their last whole frame. The header's time step is often wrong.

mdtraj misreads fixed atoms and CHARMM's shape matrix, and takes several system calls per frame.
"""

import struct
from pathlib import Path

import numpy as np
from mdtraj.formats import DCDTrajectoryFile

from ranndy_app.molecules.boxes import box_vectors
from ranndy_app.molecules.trajectories.reader import Frames, Reader, TrajectoryFile, truncated

# Other programs sign their DCD files as version 24 of CHARMM, or lower.
_LAST_IMITATED_VERSION = 25
# No box has an angle this small, so such a number is an element of a shape matrix.
_SMALLEST_ANGLE = 10
_SYMMETRIC = np.array([[0, 1, 3], [1, 2, 4], [3, 4, 5]])  # a matrix from its six stored elements


def _frame_type(order: str, n_atoms: int, n_axes: int, *, has_cell: bool) -> np.dtype:
    """Fortran's records, each between two marks that give its size."""

    def record(values: str, count: int) -> np.dtype:
        mark = f"{order}i4"
        return np.dtype([("size", mark), ("values", order + values, (count,)), ("again", mark)])

    cell = [("cell", record("f8", 6))] * has_cell
    return np.dtype([*cell, ("axes", record("f4", n_atoms), (n_axes,))])


def _is_shape_matrix(cell: np.ndarray, version: int) -> bool:
    """CHARMM stores box vectors as a symmetric matrix, where others put angles or cosines."""
    skew = cell[[1, 3, 4]]
    if version > _LAST_IMITATED_VERSION and not np.any(skew == 90):
        return bool(np.linalg.eigvalsh(cell[_SYMMETRIC])[0] > 0)
    return bool(np.abs(skew).max() > 1 and skew.min() < _SMALLEST_ANGLE)


class _Dcd(Reader):
    """Only the first frame holds the atoms that are fixed."""

    def __init__(self, source: TrajectoryFile, order: str) -> None:
        super().__init__(source)
        self.file = source.stack.enter_context(Path(self.path).open("rb"))  # noqa: SIM115
        *control, _, title_bytes = struct.unpack(f"{order}8x22i", self.file.read(96))
        announced, n_fixed, version = control[0], control[8], control[19]
        self.file.seek(104 + title_bytes)
        (self.n_atoms,) = struct.unpack(f"{order}i4x", self.file.read(8))
        n_free = self.n_atoms - n_fixed
        self.free = np.fromfile(self.file, f"{order}i4", n_free + 2 if n_fixed else 0)[1:-1] - 1
        self.has_cell = bool(version and control[10])
        n_axes = 4 if version and control[11] == 1 else 3
        first_type, self.frame_type = (
            _frame_type(order, count, n_axes, has_cell=self.has_cell)
            for count in (self.n_atoms, n_free)
        )
        self.first = np.fromfile(self.file, first_type, 1)
        if not len(self.first):
            raise truncated(self.path, "it has no whole frame")
        self.first_xyz, self.second_offset = self._positions(self.first), self.file.tell()
        self.has_shape_matrix = self.has_cell and _is_shape_matrix(
            self.first["cell"]["values"][0], version
        )
        later_bytes = Path(self.path).stat().st_size - self.second_offset
        n_later, rest = divmod(later_bytes, self.frame_type.itemsize)
        self.n_frames, self.unfinished = 1 + n_later, bool(rest) or announced > 1 + n_later

    def _records(self, start: int, count: int) -> np.ndarray:
        later = max(start - 1, 0)
        self.file.seek(self.second_offset + later * self.frame_type.itemsize)
        return np.fromfile(self.file, self.frame_type, start + count - 1 - later)

    def _read(self, start: int, count: int) -> Frames:
        first, later = self.first[: int(not start)], self._records(start, count)
        xyz = np.empty((len(first) + len(later), self.n_atoms, 3), np.float32)
        if len(self.free):
            xyz[:] = self.first_xyz
            xyz[len(first) :, self.free] = self._positions(later)
        else:
            xyz[: len(first)], xyz[len(first) :] = self.first_xyz, self._positions(later)
        xyz *= 0.1
        if not self.has_cell:
            return Frames(xyz, None)
        cells = np.vstack([own["cell"]["values"] for own in (first, later)])
        return Frames(xyz, self._boxes(cells))

    def _positions(self, frames: np.ndarray) -> np.ndarray:
        axes = frames["axes"][:, :3]
        size = 4 * axes["values"].shape[-1]
        if np.any(axes["size"] != size) or np.any(axes["again"] != size):
            raise truncated(self.path, "some of its frames are overwritten or out of place")
        return axes["values"].mT

    def _boxes(self, cells: np.ndarray) -> np.ndarray | None:
        if self.has_shape_matrix:
            return 0.1 * cells[:, _SYMMETRIC]
        angles = cells[:, [4, 3, 1]]
        are_cosines = np.abs(angles).max(axis=1) <= 1
        angles[are_cosines] = np.degrees(np.arccos(angles[are_cosines]))
        return box_vectors(0.1 * cells[:, [0, 2, 5]], angles)


class _LongMarkedDcd(Reader):
    """With 64-bit record marks, from a few old builds of CHARMM."""

    def __init__(self, source: TrajectoryFile) -> None:
        super().__init__(source)
        self.file = source.stack.enter_context(DCDTrajectoryFile(source.name))
        self.n_frames = len(self.file)
        self.n_atoms = self.file.read(1)[0].shape[1]

    def _read(self, start: int, count: int) -> Frames:
        self.file.seek(start)
        xyz, lengths, angles = self.file.read(count)
        return Frames(0.1 * xyz, None if lengths is None else box_vectors(0.1 * lengths, angles))


def open_dcd(source: TrajectoryFile) -> Reader:
    with Path(source.path).open("rb") as handle:
        order = {b"T\0\0\0CORD": "<", b"\0\0\0TCORD": ">"}.get(handle.read(8))
    return _Dcd(source, order) if order else _LongMarkedDcd(source)
