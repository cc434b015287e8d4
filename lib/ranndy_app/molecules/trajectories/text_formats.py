"""Trajectories in gro, PDB and Amber's mdcrd, streamed frame by frame.

The libraries' readers load these whole, or lose the box or the time of each frame.
"""

import re
from abc import abstractmethod
from collections import deque
from itertools import islice

import numpy as np

from ranndy.errors import InputError
from ranndy_app.molecules.boxes import box_vectors
from ranndy_app.molecules.trajectories import truncation
from ranndy_app.molecules.trajectories.reader import Frames, Reader, Source, Stamps, joined
from ranndy_app.reading import filenames
from ranndy_app.reading.text import is_cut_short, open_lines

NUMBER = rb"([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)"
_GROMACS_TIME = re.compile(rb"(?<!\w)t=\s*" + NUMBER)
_OCTAHEDRAL_ANGLE = 109.4712206
_MOST_UNKNOWN_ATOMS = 1_000_000  # a frame with more is not read just to be counted

Lines = list[bytes]


class TextReader(Reader):
    """A first pass finds where each frame starts, and its stamp. Frames are parsed on demand."""

    reads_through = False
    closed_frame = False  # whether the format marked the end of the frame that was read last
    stamp_unit, stamp_scale = "ps", 1.0

    def __init__(self, source: Source) -> None:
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
            raise truncation.truncated(self.path)
        self.last_lines.extend(lines[-1:])
        return lines

    def _is_cut_short(self, line: bytes) -> bool:
        """A last line without its line end is compared with those of earlier frames."""
        if line.endswith(b"\n"):
            return False
        earlier = [own.decode(errors="replace") for own in self.last_lines if own.endswith(b"\n")]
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
    # Negative elements may fill their ten columns, and touch the one before.
    values = [float(value) for value in re.findall(NUMBER, line)]
    return np.array([*values, *[0] * (9 - len(values))])[[[0, 3, 4], [5, 1, 6], [7, 8, 2]]]


def _pdb_cell(line: bytes) -> tuple[np.ndarray, np.ndarray]:
    return _fixed_columns([line], 6, 9)[0], _fixed_columns([line], 33, 7)[0]


class Gro(TextReader):
    def _next_frame(self) -> Lines:
        title, count = self.file.readline(), self.file.readline()
        if not (title + count).strip():
            return []
        if not count:
            raise truncation.truncated(self.path)
        return [title, *self._take(int(count) + 1)]

    def _index(self, lines: Lines) -> float | None:
        self._count_atoms(len(lines) - 2)
        if len(re.findall(NUMBER, lines[-1])) not in (3, 9):
            raise truncation.truncated(self.path, "a frame ends without its box")
        return _gromacs_time(lines[0])

    def _parse(self, lines: Lines, frame: int) -> tuple[np.ndarray, np.ndarray]:
        point = lines[1].index(b".", 20)  # any precision is allowed, and sets the width
        width = lines[1].index(b".", point + 1) - point
        return _fixed_columns(lines[1:-1], 20, width), _gro_box(lines[-1])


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
            raise truncation.truncated(self.path)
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
