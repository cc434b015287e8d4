"""Trajectories in xyz: plain, and extended as libAtoms specifies it."""

import re

import numpy as np

from ranndy_app.molecules.trajectories.text_formats import NUMBER, Lines, TextReader
from ranndy_app.reading.inspection import STEPS
from ranndy_app.units import UNITLESS

_QUOTED = rb'"(?:[^"\\]|\\.)*"'
# A value is a string, an array in braces, one in brackets that may hold rows, or a bare word.
_VALUE = _QUOTED + rb"|'[^']*'|\{[^{}]*\}|\[(?:[^\[\]]|\[[^\[\]]*\])*\]|\S+"
_SETTING = re.compile(rb"(" + _QUOTED + rb'|[^\s="]+)(?:\s*=\s*(' + _VALUE + rb"))?")
_CP2K_TIME = re.compile(rb"i =\s*\d+, time =\s*" + NUMBER)
_LAMMPS_STEP = re.compile(rb"Timestep:\s*(\d+)")


def _settings(comment: bytes) -> dict[bytes, bytes]:
    return {key.strip(b'"').lower(): own.strip(b'"') for key, own in _SETTING.findall(comment)}


def _numbers(value: bytes) -> np.ndarray:
    words = re.findall(rb"[^\s,'\[\]{}]+", value.lower().replace(b"d", b"e"))
    return np.array(list(map(float, words)))


class Xyz(TextReader):
    states_unit = False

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
                [_numbers(b" ".join(own.split()[first : first + 3])) for own in lines[1:]]
            )
        xyz = 0.1 * xyz.reshape(len(lines) - 1, 3)
        if b"lattice" not in settings:
            return xyz, None
        edges = _numbers(settings[b"lattice"])
        edges = np.diag(edges) if len(edges) == 3 else edges.reshape(3, 3)
        flags = re.findall(rb"\w+", settings.get(b"pbc", b"T").upper())
        return xyz, 0.1 * edges * np.array([[flag.startswith((b"T", b"1"))] for flag in flags])
