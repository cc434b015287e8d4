"""LAMMPS's text dumps.

Neither mdtraj nor MDAnalysis reads their units, times and boundaries, or general triclinic boxes.
"""

import numpy as np

from ranndy.errors import InputError
from ranndy_app.molecules.trajectories import truncation
from ranndy_app.molecules.trajectories.reader import Stamps
from ranndy_app.molecules.trajectories.text_formats import Lines, TextReader
from ranndy_app.reading.inspection import STEPS
from ranndy_app.units import UNITLESS, nanometres_in, picoseconds_in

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


class Dump(TextReader):
    def _read_preamble(self) -> None:
        start = self.file.tell()
        self.style = self._header().get("UNITS", [b"", b""])[1].strip().decode()
        self.file.seek(start)
        length, self.time_unit = _UNIT_STYLES.get(self.style, ("", ""))
        self.states_unit, self.scale = bool(length), nanometres_in(length) or 0.1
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
            raise truncation.truncated(self.path)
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
