"""The atoms of gro, PSF and PDB files.

mdtraj's loaders drop the file's names, masses and insertion codes, and refuse many sound files.
"""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from mdtraj.formats.pdb.pdbstructure import PdbStructure
from mdtraj.utils import lengths_and_angles_to_box_vectors

from ranndy_app.molecules.names import Clues
from ranndy_app.molecules.topologies.atom_table import AtomTable, Place
from ranndy_app.molecules.trajectories.text_formats import gro_frame
from ranndy_app.reading.text import open_text

_PSF_SECTION = re.compile(r"\s*(\d+)\s*!(NATOM|NBOND)\b")
_PSF_NUMBER = re.compile(r"(-?\d+)([A-Za-z]?)")


def read_gro(path: str | Path) -> AtomTable:
    """The first frame. The title is free text, and is not read."""
    with open_text(path, errors="replace") as lines:
        next(lines, "")
        if not (second := next(lines, "").strip()).isdigit():
            raise ValueError("its second line is no number of atoms")
        count = int(second)
        rows = list(islice(lines, count + 1))
    if len(rows) <= count:
        raise ValueError(f"it ends before its {count:,} atoms and their box do")
    last = rows.pop()
    if not rows:
        return AtomTable([], [])
    xyz, box = gro_frame([row.encode("ascii", "replace") for row in rows], last.encode())
    places = [Place(row[5:10].strip(), int(row[:5])) for row in rows]
    return AtomTable(places, [Clues(row[10:15].strip()) for row in rows], xyz=xyz, box=box)


def read_psf(path: str | Path) -> AtomTable:
    with open_text(path, errors="replace") as lines:
        filled = filter(str.strip, lines)
        if not next(filled, "").lstrip().startswith("PSF"):
            raise ValueError("it does not start with PSF")
        count = _psf_section(filled, "NATOM")
        rows = [_psf_atom(line) for line in islice(filled, count)]
        n_ends = 2 * _psf_section(filled, "NBOND")
        ends = [*islice((int(word) - 1 for line in filled for word in line.split()), n_ends)]
    if len(ends) < n_ends or not all(0 <= atom < count for atom in ends):
        raise ValueError("its bonds are incomplete, or name atoms that it lacks")
    atoms = [atom for _, atom in rows]
    if not any(atom.mass for atom in atoms):  # written by a program that knows no masses
        atoms = [Clues(atom.name) for atom in atoms]
    bonds = list(zip(ends[::2], ends[1::2], strict=True))
    return AtomTable([place for place, _ in rows], atoms, bonds, lists_all_bonds=True)


def _psf_section(lines: Iterator[str], name: str) -> int:
    """Skip to a section, and return its number of entries."""
    for line in lines:
        if (header := _PSF_SECTION.match(line)) and header[2] == name:
            return int(header[1])
    raise ValueError(f"it has no {name} section")


def _psf_atom(line: str) -> tuple[Place, Clues]:
    words = line.split()
    # Where the segment id is blank, the charge comes a word early.
    if len(words) > 5 and re.match(r"[-+]?\d*\.\d", words[5]):
        words.insert(1, "")
    if len(words) < 8 or not (number := _PSF_NUMBER.fullmatch(words[2])):
        raise ValueError(f"{line.strip()[:60]!r} is no atom")
    place = Place(words[3], int(number[1]), number[2], segment=words[1])
    return place, Clues(words[4], mass=float(words[7]))


def read_pdb(path: str | Path) -> AtomTable:
    """The first model, with one location for each atom, and the CONECT records."""
    with open_text(path, errors="replace") as lines:
        structure = PdbStructure(_first_model(lines), load_all_models=False)
    if not structure.models:
        return AtomTable([], [])
    table, positions, serials = AtomTable([], []), [], []
    for part, chain in enumerate(structure.iter_chains()):
        for residue in chain.iter_residues():
            codes = residue.insertion_code.strip(), chain.chain_id.strip(), residue.segment_id
            place = Place(residue.get_name(), residue.number, *codes, part)
            for atom in residue.atoms:
                table.places.append(place)
                table.atoms.append(Clues(atom.get_name().strip(), atom.element_symbol))
                positions.append(atom.get_position())
                serials.append(atom.serial_number)
    uses = Counter(serials)  # serial numbers wrap in a large system
    index = {serial: atom for atom, serial in enumerate(serials) if uses[serial] == 1}
    table.bonds = [
        (index[listed[0]], index[other])
        for listed in structure.models[0].connects
        for other in listed[1:]
        if listed[0] in index and other in index
    ]
    table.xyz = 0.1 * np.array(positions)
    if (lengths := structure.get_unit_cell_lengths()) is not None:
        angles = structure.get_unit_cell_angles()
        table.box = 0.1 * np.array(lengths_and_angles_to_box_vectors(*lengths, *angles))
    return table


def _first_model(lines: Iterator[str]) -> Iterator[str]:
    """Its lines, and the CONECT records that follow the last model."""
    started = False
    for line in lines:
        started = started or line.startswith(("ATOM  ", "HETATM"))
        if started and line.startswith(("END", "MODEL")):
            break
        if line.startswith(("ATOM  ", "HETATM", "CRYST1")) or (
            started and line.startswith(("TER", "CONECT"))
        ):
            yield line.rstrip("\n").ljust(80) + "\n"
    yield from (line for line in lines if line.startswith("CONECT"))
