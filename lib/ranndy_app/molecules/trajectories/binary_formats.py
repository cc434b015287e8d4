"""Trajectories in xtc, trr and NetCDF, up to their last whole frame.

The libraries' readers would invent the rest of an unfinished one.
"""

import math
import struct
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from mdtraj.formats import TRRTrajectoryFile, XTCTrajectoryFile

from ranndy.errors import InputError
from ranndy_app.molecules.boxes import box_vectors
from ranndy_app.molecules.trajectories.reader import (
    Frames,
    Reader,
    Stamps,
    TrajectoryFile,
    joined,
    truncated,
)
from ranndy_app.reading.formats import coordinates_in
from ranndy_app.storage.provenance import file_stamp
from ranndy_app.units import UNITLESS, nanometres_in, picoseconds_in

_WINDOW_BYTES = 16_000_000  # of a file, mapped at a time
_NETCDF_TYPE_BYTES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)
_MOST_UNPACKED_ATOMS = 9  # xtc stores so few without compression
_TRR_HEADER, _TRR_MAGIC = struct.Struct(">I20x11I8x"), 1993  # with the sizes of ten parts


def _gathered(path: str, offsets: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """One record from each of the increasing `offsets`, without reading what lies between."""
    parts = []
    for group in np.split(offsets, np.flatnonzero(np.diff(offsets // _WINDOW_BYTES)) + 1):
        start, size = int(group[0]), int(group[-1] - group[0])
        window = np.memmap(path, np.uint8, "r", start, size + dtype.itemsize)
        raw = np.ndarray(size + 1, f"V{dtype.itemsize}", window, strides=(1,))
        parts.append(raw[group - start])
    return np.concatenate(parts).view(dtype)


class _Gromacs(Reader):
    def __init__(self, source: TrajectoryFile, file: Any) -> None:
        super().__init__(source)
        self.file = source.stack.enter_context(file)
        self.offsets = np.asarray(self.file.offsets, dtype=np.int64)
        self.n_frames = len(self.offsets)

    def _read(self, start: int, count: int) -> Frames:
        self.file.seek(start)
        xyz, _, _, boxes, *_ = self.file.read(count)
        return Frames(xyz, boxes)

    def _stamps(self, offset: int, header: np.dtype) -> Stamps:
        headers = _gathered(self.path, self.offsets + offset, header)
        # Converters count frames where an engine counts its steps.
        simulated = bool(np.any(np.diff(headers["step"]) > 1))
        times = headers["time"]
        return Stamps(times.astype(times.dtype.newbyteorder("=")), simulated=simulated)


@lru_cache(256)
def _xtc_offsets(name: str, stamp: tuple[str, int, int]) -> np.ndarray:
    """They take a pass through the file, which an analysis opens several times."""
    with XTCTrajectoryFile(name) as file:
        return file.offsets


class Xtc(_Gromacs):
    def __init__(self, source: TrajectoryFile) -> None:
        file = XTCTrajectoryFile(source.name)
        file.offsets = _xtc_offsets(source.name, file_stamp(source.path))
        super().__init__(source, file)
        self.n_atoms = self._read(0, 1).xyz.shape[1]
        size = Path(self.path).stat().st_size
        end = xtc_frame_end(self.path, int(self.offsets[-1]), self.n_atoms)
        self.unfinished, self.n_frames = end != size, self.n_frames - (end > size)
        self.offsets = self.offsets[: self.n_frames]

    def stamps(self) -> Stamps:
        return self._stamps(8, np.dtype([("step", ">i4"), ("time", ">f4")]))


class Trr(_Gromacs):
    def __init__(self, source: TrajectoryFile) -> None:
        file = TRRTrajectoryFile(source.name)
        # mdtraj's own count fails on an unfinished frame.
        file.offsets, end = whole_trr_frames(source.path)
        super().__init__(source, file)
        self.unfinished = end != Path(self.path).stat().st_size
        sizes = _gathered(self.path, self.offsets + 24, np.dtype([("of", ">i4", 11)]))["of"]
        sizes, self.n_atoms = sizes[:, :10], int(sizes[0, 10])
        positions = sizes[:, 7]
        self.precision = int(positions.max()) // (3 * self.n_atoms)
        # Velocities and forces may be saved more often, in frames of their own.
        self.with_positions = np.flatnonzero(positions)
        if len(self.with_positions) == 0:
            raise InputError(
                f"{self.path} holds no positions, only velocities or forces. Give the run's xtc."
            )
        self.offsets, self.n_frames = self.offsets[self.with_positions], len(self.with_positions)

    def _read(self, start: int, count: int) -> Frames:
        wanted = self.with_positions[start : start + count]
        if wanted[-1] - wanted[0] == count - 1:
            return super()._read(int(wanted[0]), count)
        return joined([_Gromacs._read(self, int(frame), 1) for frame in wanted])

    def stamps(self) -> Stamps:
        header = [("step", ">i4"), ("energies", ">i4"), ("time", f">f{self.precision}")]
        return self._stamps(68, np.dtype(header))


class NetCdf(Reader):
    """Amber's and LAMMPS's NetCDF, and mdtraj's HDF5. Nothing is unpickled this way."""

    def __init__(self, source: TrajectoryFile) -> None:
        import netCDF4

        super().__init__(source)
        dataset = source.stack.enter_context(netCDF4.Dataset(source.name))
        dataset.set_auto_mask(False)
        self.variables, self.program = dataset.variables, str(getattr(dataset, "program", ""))
        self.kind = coordinates_in(self.path, self.variables)
        self.n_frames, self.n_atoms, _ = dataset[self.kind].shape
        if dataset.data_model.startswith("NETCDF3"):
            missing = missing_netcdf_frames(self.path)
            self.n_frames, self.unfinished = self.n_frames - missing, missing > 0
        self.scaled = self.kind == "scaled_coordinates"
        unit = self._unit("cell_lengths" if self.scaled else self.kind, "angstrom")
        self.scale = nanometres_in(unit) or 0.1
        if unit == "lj":
            self.notes.append("The unit of length of `units lj` is taken as 1 Angstrom.")
        elif nanometres_in(unit) is None:
            raise InputError(
                f"{self.path} has lengths in the unknown unit {unit!r}. Save it in Angstrom or nm."
            )

    def _unit(self, name: str, default: str) -> str:
        return str(getattr(self.variables.get(name), "units", "")) or default

    def stamps(self) -> Stamps | None:
        if "time" not in self.variables:
            return None
        time = self.variables["time"]
        time.set_auto_scale(False)  # LAMMPS stores its steps, with the time step as a factor
        factor = float(f"{getattr(time, 'scale_factor', 1):.7g}")
        size = picoseconds_in(self._unit("time", "ps"))
        unit = "ps" if size else UNITLESS
        simulated = self.program.lower().startswith(("pmemd", "sander", "lammps"))
        return Stamps(time[: self.n_frames], unit, factor * (size or 1), simulated)

    def _read(self, start: int, count: int) -> Frames:
        xyz, lengths, angles, ids = (
            self.variables[name][start : start + count] if name in self.variables else None
            for name in (self.kind, "cell_lengths", "cell_angles", "id")
        )
        assert xyz is not None
        if ids is not None and ids.shape == xyz.shape[:2]:  # LAMMPS writes atoms in any order
            xyz = np.take_along_axis(xyz, ids.argsort(axis=1)[:, :, None], axis=1)
        boxes = None
        if lengths is not None:
            boxes = box_vectors(self.scale * lengths, 0 * lengths if angles is None else angles)
        if not self.scaled:
            return Frames(self.scale * xyz, boxes)
        if lengths is None or not np.all(lengths > 0):
            raise InputError(
                f"{self.path} holds scaled coordinates, but not the length of every edge of the "
                "box. Dump x y z instead."
            )
        return Frames(xyz @ boxes, boxes)


def xtc_frame_end(path: str, offset: int, n_atoms: int) -> int:
    if n_atoms <= _MOST_UNPACKED_ATOMS:
        return offset + 56 + 12 * n_atoms
    with Path(path).open("rb") as handle:
        handle.seek(offset + 88)
        packed_bytes = int.from_bytes(handle.read(4))
    return offset + 92 + (packed_bytes + 3) // 4 * 4


def whole_trr_frames(path: str) -> tuple[np.ndarray, int]:
    """Where each starts, and where the last one ends."""
    edges, size = [0], Path(path).stat().st_size
    with Path(path).open("rb", buffering=0) as handle:
        while edges[-1] + _TRR_HEADER.size <= size:
            handle.seek(edges[-1])
            magic, *parts, n_atoms = _TRR_HEADER.unpack(handle.read(_TRR_HEADER.size))
            if magic != _TRR_MAGIC:
                raise truncated(path, f"what follows frame {len(edges) - 1:,} is no frame")
            precision = parts[2] // 9 or max(parts[7:]) // (3 * n_atoms)
            if (end := edges[-1] + _TRR_HEADER.size + 2 * precision + sum(parts)) > size:
                break
            edges.append(end)
    if len(edges) == 1:
        raise truncated(path, "it holds no whole frame")
    return np.array(edges[:-1]), edges[-1]


def missing_netcdf_frames(path: str) -> int:
    """Of a classic file. The NetCDF library reads zeros beyond its end, and does not tell."""
    with Path(path).open("rb") as handle:
        version = handle.read(4)[3]

        def number(size: int = 8 if version == 5 else 4) -> int:
            return int.from_bytes(handle.read(size))

        def skip(item_bytes: int = 1) -> None:
            handle.seek((number() * item_bytes + 3) // 4 * 4, 1)

        def entries() -> range:
            number(4)  # the kind of list
            return range(number())

        def skip_attributes() -> None:
            for _ in entries():
                skip()
                skip(_NETCDF_TYPE_BYTES[number(4)])

        n_records, dimensions, variables = number(), [], []
        for _ in entries():
            skip()
            dimensions.append(number())
        skip_attributes()
        for _ in entries():
            skip()
            shape = [dimensions[number()] for _ in range(number())]
            skip_attributes()
            size = _NETCDF_TYPE_BYTES[number(4)] * math.prod(filter(None, shape))
            padded, start = number(), number(4 if version == 1 else 8)
            variables.append((0 in shape, start + size, padded))
    record_bytes = sum(padded for per_record, _, padded in variables if per_record)
    end = max(end + per_record * (n_records - 1) * record_bytes for per_record, end, _ in variables)
    lacking = max(end - Path(path).stat().st_size, 0)
    if lacking and lacking > (n_records - 1) * record_bytes:
        raise truncated(path, "it holds no whole frame")
    return -(-lacking // (record_bytes or 1))
