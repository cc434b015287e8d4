"""Trajectories in gro, PDB, mdcrd, xyz (plain or extended) and LAMMPS's dumps, frame by frame.

The libraries' readers load these whole, or lose the boxes, times, units and boundaries.
"""

import re
from abc import abstractmethod
from collections import deque
from itertools import islice

import numpy as np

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
from ranndy_app.reading import filenames
from ranndy_app.reading.inspection import STEPS
from ranndy_app.reading.text import is_cut_short, open_lines
from ranndy_app.units import UNITLESS, nanometres_in, picoseconds_in

_NUMERAL = rb"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?"
NUMBER = rb"(" + _NUMERAL + rb")"
_GROMACS_TIME = re.compile(rb"(?<!\w)t=\s*" + NUMBER)
_OCTAHEDRAL_ANGLE = 109.4712206
_MOST_UNKNOWN_ATOMS = 1_000_000  # a frame with more is not read just to be counted

Lines = list[bytes]
_QUOTED = rb'"(?:[^"\\]|\\.)*"'
# A value is a string, an array in braces, one in brackets that may hold rows, or a bare word.
_VALUE = _QUOTED + rb"|'[^']*'|\{[^{}]*\}|\[(?:[^\[\]]|\[[^\[\]]*\])*\]|\S+"
_SETTING = re.compile(rb"(" + _QUOTED + rb'|[^\s="]+)(?:\s*=\s*(' + _VALUE + rb"))?")
_CP2K_TIME = re.compile(rb"i =\s*\d+, time =\s*" + NUMBER)
_LAMMPS_STEP = re.compile(rb"Timestep:\s*(\d+)")
_UNIT_STYLES = {
    "real": ("angstrom", "fs"),
    "metal": ("angstrom", "ps"),
    "nano": ("nanometer", "ns"),
    "micro": ("micrometer", "us"),
    "electron": ("bohr", "fs"),
    "cgs": ("centimeter", "s"),
    "si": ("meter", "s"),
}
_POSITIONS = ("x y z", "xu yu zu", "xs ys zs", "xsu ysu zsu")


class TextReader(Reader):
    """A first pass finds where each frame starts, and its stamp. Frames are parsed on demand."""

    reads_through = False
    closed_frame = False  # whether the format marked the end of the frame that was read last
    stamp_unit, stamp_scale = "ps", 1.0

    def __init__(self, source: TrajectoryFile) -> None:
        super().__init__(source)
        self.source = source
        self.n_atoms = source.topology.n_atoms
        self.file = source.stack.enter_context(open_lines(source.path))
        self.file.seek(3 if self.file.read(3) == b"\xef\xbb\xbf" else 0)
        self.last_lines = deque[bytes](maxlen=200)
        self._read_preamble()
        self.offsets, self.times = [self.file.tell()], list[float | None]()
        try:
            while lines := self._next_frame():
                self.times.append(self._index(lines))
                self.offsets.append(self.file.tell())
        except (ValueError, IndexError):
            # Whatever is wrong with a frame that the file ends in, it may yet be finished.
            if not self.times or self.file.read(1) or self.closed_frame:
                raise
            self.unfinished = True
        self.n_frames = len(self.times)

    def _read_preamble(self) -> None:
        """Read what stands before the first frame."""

    @abstractmethod
    def _next_frame(self) -> Lines:
        """The lines of the next frame, or none at the end of the file."""

    @abstractmethod
    def _index(self, lines: Lines) -> float | None:
        """Take note of a frame in the first pass, and return its stamp."""

    @abstractmethod
    def _parse(self, lines: Lines, frame: int) -> tuple[np.ndarray, np.ndarray | None]:
        """A frame's positions and box vectors, in nm."""

    def _take(self, count: int) -> Lines:
        if count > 2 * self.n_atoms + _MOST_UNKNOWN_ATOMS:
            raise InputError(
                f"{self.path} announces far more atoms than the {self.n_atoms:,} of the topology. "
                "Give --top a topology with exactly the saved atoms."
            )
        lines = list(islice(self.file, count))
        if len(lines) < count or (lines and self._is_cut_short(lines[-1])):
            raise truncated(self.path)
        self.last_lines.extend(lines[-1:])
        return lines

    def _is_cut_short(self, line: bytes) -> bool:
        """A last line without its line end is compared with those of earlier frames."""
        if line.endswith(b"\n"):
            return False
        earlier = [row.decode(errors="replace") for row in self.last_lines if row.endswith(b"\n")]
        return is_cut_short(line.decode(errors="replace"), earlier, few_suffice=True)

    def _count_atoms(self, n_atoms: int) -> None:
        if self.times and n_atoms != self.n_atoms:
            raise InputError(
                f"{self.path} has {n_atoms:,} atoms in frame {len(self.times) + 1:,}, and "
                f"{self.n_atoms:,} before. It is truncated there, or was saved with a selection "
                "that changes. Save the same atoms in every frame."
            )
        self.n_atoms = n_atoms

    def stamps(self) -> Stamps | None:
        if None in self.times:
            return None
        return Stamps(np.array(self.times), self.stamp_unit, self.stamp_scale)

    def _read(self, start: int, count: int) -> Frames:
        self.file.seek(self.offsets[start])
        parsed = (self._parse(self._next_frame(), frame) for frame in range(start, start + count))
        return joined([Frames(xyz[None], box if box is None else box[None]) for xyz, box in parsed])


def _fixed_columns(lines: Lines, start: int, width: int) -> np.ndarray:
    fields = b"".join([line[start : start + 3 * width].ljust(3 * width) for line in lines])
    return np.frombuffer(fields, f"S{width}").astype(np.float32).reshape(-1, 3)


def _gromacs_time(title: bytes) -> float | None:
    match = _GROMACS_TIME.search(title)
    return float(match[1]) if match else None


def _box(lengths: np.ndarray, angles: np.ndarray) -> np.ndarray | None:
    """From lengths in Angstrom."""
    boxes = box_vectors(0.1 * lengths[None], angles[None])
    return None if boxes is None else boxes[0]


def _gro_box(line: bytes) -> np.ndarray:
    # Elements may fill their ten columns, and touch the one before.
    values = [float(value) for value in re.findall(rb"-?\d+\.\d{5}(?=\d+\.)|" + _NUMERAL, line)]
    return np.array([*values, *[0] * (9 - len(values))])[[[0, 3, 4], [5, 1, 6], [7, 8, 2]]]


def gro_frame(atoms: Lines, box: bytes) -> tuple[np.ndarray, np.ndarray]:
    point = atoms[0].index(b".", 20)  # any precision is allowed, and sets the width
    width = atoms[0].index(b".", point + 1) - point
    return _fixed_columns(atoms, 20, width), _gro_box(box)


def _pdb_cell(line: bytes) -> tuple[np.ndarray, np.ndarray]:
    return _fixed_columns([line], 6, 9)[0], _fixed_columns([line], 33, 7)[0]


class Gro(TextReader):
    def _next_frame(self) -> Lines:
        title, count = self.file.readline(), self.file.readline()
        if not (title + count).strip():
            return []
        if not count:
            raise truncated(self.path)
        return [title, *self._take(int(count) + 1)]

    def _index(self, lines: Lines) -> float | None:
        self._count_atoms(len(lines) - 2)
        if len(re.findall(NUMBER, lines[-1])) not in (3, 9):
            raise truncated(self.path, "a frame ends without its box")
        return _gromacs_time(lines[0])

    def _parse(self, lines: Lines, frame: int) -> tuple[np.ndarray, np.ndarray]:
        return gro_frame(lines[1:-1], lines[-1])


class Pdb(TextReader):
    def _read_preamble(self) -> None:
        self.cells: list[bytes | None] = []  # a model without one keeps that of the model before

    def _next_frame(self) -> Lines:
        """The titles and cells above a model, then its atoms at their first location."""
        headers, atoms, placed, self.closed_frame = [], [], set(), False
        for line in self.file:
            if line.startswith((b"ATOM", b"HETATM")):
                if line[16:17] != b" ":
                    if (atom := line[12:16] + line[21:27]) in placed:
                        continue
                    placed.add(atom)
                atoms.append(line)
            elif line.startswith((b"TITLE", b"CRYST1")):
                headers.append(line)
            elif line.startswith(b"END") and atoms:
                self.closed_frame = True
                break
        if atoms and len(atoms[-1]) < 54:  # where the positions end
            raise truncated(self.path)
        self.n_headers = len(headers)
        return headers + atoms if atoms else []

    def _index(self, lines: Lines) -> float | None:
        headers = lines[: self.n_headers]
        self._count_atoms(len(lines) - len(headers))
        cells = self.cells[-1:] + [line for line in headers if line.startswith(b"CRYST1")]
        self.cells.append(cells[-1] if cells else None)
        return _gromacs_time(b"".join(headers))

    def _parse(self, lines: Lines, frame: int) -> tuple[np.ndarray, np.ndarray | None]:
        cell = self.cells[frame]
        xyz = 0.1 * _fixed_columns(lines[self.n_headers :], 30, 8)
        return xyz, _box(*_pdb_cell(cell)) if cell else None


class Mdcrd(TextReader):
    """Ten numbers to a line. Only the topology says how many make a frame."""

    def _read_preamble(self) -> None:
        self.file.readline()
        start = self.file.tell()
        self.n_lines = (3 * self.n_atoms + 9) // 10
        following = b"".join(islice(self.file, self.n_lines, self.n_lines + 1))
        self.file.seek(start)
        n_values = following.count(b".")
        self.n_box_values = n_values if n_values in (3, 6) and n_values != 3 * self.n_atoms else 0
        angles = _topology_angles(self.source.topology_path) if self.n_box_values == 3 else None
        self.angles = np.full(3, 90.0) if angles is None else angles
        self.assumes_right_angles = self.n_box_values == 3 and angles is None
        if self.n_box_values == 3:
            self.notes.append(
                "An mdcrd file holds no angles of its box. They are taken "
                + ("to be right angles." if angles is None else "from the topology.")
            )

    def _next_frame(self) -> Lines:
        first = self.file.readline()
        rest = self.n_lines - 1 + (self.n_box_values > 0)
        return [first, *self._take(rest)] if first.strip() else []

    def _index(self, lines: Lines) -> None:
        if sum(len(line.rstrip()) for line in lines[: self.n_lines]) != 8 * 3 * self.n_atoms:
            raise InputError(
                f"{self.path} is not an Amber trajectory of the {self.n_atoms:,} atoms in "
                f"{self.source.topology_path}. Give --top a topology with exactly the saved atoms."
            )

    def _parse(self, lines: Lines, frame: int) -> tuple[np.ndarray, np.ndarray | None]:
        text = b"".join([line.rstrip() for line in lines[: self.n_lines]])
        xyz = 0.1 * np.frombuffer(text, "S8").astype(np.float32).reshape(-1, 3)
        if not self.n_box_values:
            return xyz, None
        # The numbers of a box may touch, or stand apart.
        cell = np.array(re.findall(rb"\d+\.\d{1,3}", lines[-1]), dtype=float)
        return xyz, _box(cell[:3], cell[3:] if len(cell) > 3 else self.angles)


def _topology_angles(path: str) -> np.ndarray | None:
    """The angles of the box that a prmtop, PDB or gro file gives."""
    last = b""
    with open_lines(path) as lines:
        for line in lines:
            if line.startswith(b"CRYST1"):
                return _pdb_cell(line)[1]
            if line.startswith(b"%FLAG BOX_DIMENSIONS"):
                beta = float(next(row for row in lines if not row.startswith(b"%"))[:16])
                if abs(beta - _OCTAHEDRAL_ANGLE) < 0.01:
                    return np.full(3, _OCTAHEDRAL_ANGLE)
                return np.array([90, beta, 90])
            last = line.strip() or last
    if filenames.format_of(path) != ".gro" or not (box := _gro_box(last)).any(axis=1).all():
        return None
    a, b, c = box / np.linalg.norm(box, axis=1, keepdims=True)
    return np.degrees(np.arccos([b @ c, a @ c, a @ b]))


def _settings(comment: bytes) -> dict[bytes, bytes]:
    return {key.strip(b'"').lower(): value.strip(b'"') for key, value in _SETTING.findall(comment)}


def _numbers(value: bytes) -> np.ndarray:
    words = re.findall(rb"[^\s,'\[\]{}]+", value.lower().replace(b"d", b"e"))
    return np.array(list(map(float, words)))


class Xyz(TextReader):
    def _read_preamble(self) -> None:
        self.notes.append("Lengths in an xyz file are taken to be in Angstrom.")

    def _next_frame(self) -> Lines:
        count = next((line for line in self.file if line.strip()), None)
        return [] if count is None else self._take(int(count) + 1)

    def _index(self, lines: Lines) -> float | None:
        self._count_atoms(len(lines) - 1)
        if match := _CP2K_TIME.search(lines[0]):
            self.stamp_scale = 1e-3
            return float(match[1])
        if match := _LAMMPS_STEP.search(lines[0]):
            self.stamp_unit = STEPS
            return float(match[1])
        settings = _settings(lines[0])
        # The specification gives a time no unit, and LAMMPS's depends on the run's settings.
        for key, unit in ((b"time", UNITLESS), (b"timestep", STEPS), (b"step", STEPS)):
            if re.fullmatch(NUMBER, settings.get(key, b"")):
                self.stamp_unit = unit
                return float(settings[key])
        return None

    def _parse(self, lines: Lines, frame: int) -> tuple[np.ndarray, np.ndarray | None]:
        settings = _settings(lines[0])
        properties = settings.get(b"properties", b"species:S:1:pos:R:3").split(b":")
        first = sum(map(int, properties[2 : 3 * properties[::3].index(b"pos") : 3]))
        try:
            xyz = np.loadtxt(lines[1:], usecols=range(first, first + 3), ndmin=2, comments=None)
        except ValueError:  # Fortran's exponents
            xyz = np.array(
                [_numbers(b" ".join(line.split()[first : first + 3])) for line in lines[1:]]
            )
        xyz = 0.1 * xyz.reshape(len(lines) - 1, 3)
        if b"lattice" not in settings:
            return xyz, None
        edges = _numbers(settings[b"lattice"])
        edges = np.diag(edges) if len(edges) == 3 else edges.reshape(3, 3)
        flags = re.findall(rb"\w+", settings.get(b"pbc", b"T").upper())
        return xyz, 0.1 * edges * np.array([[flag.startswith((b"T", b"1"))] for flag in flags])


class LammpsDump(TextReader):
    def _read_preamble(self) -> None:
        start = self.file.tell()
        self.style = self._header().get("UNITS", [b"", b""])[1].strip().decode()
        self.file.seek(start)
        length, self.time_unit = _UNIT_STYLES.get(self.style, ("", ""))
        self.scale = nanometres_in(length) or 0.1
        self.elapsed: list[float] = []
        if self.style and not length:
            self.notes.append(f"The unit of length of `units {self.style}` is taken as 1 Angstrom.")
        elif not length:
            self.notes.append(
                "The dump does not state its units, so lengths are taken to be in Angstrom. With "
                "`dump_modify ... units yes time yes`, LAMMPS writes the units and the times."
            )

    def _header(self) -> dict[str, Lines]:
        """The lines of each item of the next frame, up to the line that names the columns."""
        items: dict[str, Lines] = {}
        lines: Lines = []
        for line in self.file:
            if line.startswith(b"ITEM:"):
                lines = items[b"".join(line.split()[1:2]).decode()] = []
            lines.append(line)
            if "ATOMS" in items:
                return items
        if any(line.strip() for line in lines):
            raise truncated(self.path)
        return {}

    def _next_frame(self) -> Lines:
        self.items = self._header()
        if not self.items:
            return []
        if "NUMBER" not in self.items or (count := int(self.items["NUMBER"][1])) == 0:
            raise InputError(f"{self.path} has a frame without atoms. Dump a fixed group of atoms.")
        return self._take(count)

    def _index(self, lines: Lines) -> float:
        self._count_atoms(len(lines))
        if "TIME" in self.items:
            self.elapsed.append(float(self.items["TIME"][1]))
        return float(self.items["TIMESTEP"][1])

    def stamps(self) -> Stamps:
        if len(self.elapsed) < self.n_frames:
            return Stamps(np.array(self.times), STEPS, simulated=True)
        size = picoseconds_in(self.time_unit)
        return Stamps(np.array(self.elapsed), "ps" if size else UNITLESS, size or 1, simulated=True)

    def _parse(self, lines: Lines, frame: int) -> tuple[np.ndarray, np.ndarray]:
        names = self.items["ATOMS"][0].decode().split()[2:]
        axes = next((a.split() for a in _POSITIONS if set(a.split()) <= set(names)), None)
        if axes is None:
            raise InputError(
                f"{self.path} holds no positions, only {' '.join(names)}. Dump x y z as well."
            )
        columns = [names.index(name) for name in (*axes, "id") if name in names]
        values = np.loadtxt(lines, usecols=columns, ndmin=2, comments=None)
        xyz = values[values[:, 3].argsort(), :3] if "id" in names else values
        edges, origin, periodic = _cell(self.items["BOX"])
        if "s" in axes[0]:
            xyz = xyz @ edges + origin
        return self.scale * xyz, self.scale * edges * periodic[:, None]


def _cell(lines: Lines) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges as rows, the origin, and which edges are periodic."""
    words = lines[0].decode().split()[3:]
    boundaries = [word for word in words if len(word) == 2 and set(word) <= set("pfsm")]
    periodic = np.array([boundary == "pp" for boundary in boundaries or ["pp"] * 3])
    values = np.array([line.split() for line in lines[1:4]], dtype=float)
    if "abc" in words:
        return values[:, :3], values[:, 3], periodic
    xy, xz, yz = values[:, 2] if values.shape[1] > 2 else (0, 0, 0)
    # The bounds of a tilted box are those of the upright box around it.
    low = values[:, 0] - [min(0, xy, xz, xy + xz), min(0, yz), 0]
    x, y, z = values[:, 1] - [max(0, xy, xz, xy + xz), max(0, yz), 0] - low
    return np.array([[x, 0, 0], [xy, y, 0], [xz, yz, z]]), low, periodic
