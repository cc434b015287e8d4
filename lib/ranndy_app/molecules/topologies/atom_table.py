"""A topology file as a plain list of atoms, and the one way from there to residues and bonds."""

from collections import defaultdict, deque
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import mdtraj
import numpy as np
from mdtraj.formats import PDBTrajectoryFile

from ranndy_app.molecules.composition import Composition, Record, compose
from ranndy_app.molecules.links import Bond, Frame
from ranndy_app.molecules.names import (
    TRACE_ATOMS,
    WATERS,
    Clues,
    elements_of,
    ion_symbol,
    is_amino_acid,
)

_SMALLEST_BOX_NM = 1.0  # a smaller one is a placeholder, and would bring all atoms close


class Place(NamedTuple):
    """The residue that a file puts an atom in."""

    name: str
    number: int
    insertion: str = ""
    chain: str = ""
    segment: str = ""
    part: int = 0  # counts the chains where the file separates them, named or not


@dataclass
class AtomTable:
    places: list[Place]
    atoms: list[Clues]
    bonds: list[Bond] = field(default_factory=list)
    lists_all_bonds: bool = False
    xyz: np.ndarray | None = None  # in nm
    box: np.ndarray | None = None
    standardize: bool = True  # whether names get mdtraj's spelling, as they would in mdtraj
    notes: list[str] = field(default_factory=list)


def composition_of(table: AtomTable) -> Composition:
    """Atoms stay in the file's order, and each residue is there only once."""
    topology = mdtraj.Topology()
    chains, waiting, bonds = {}, {}, []
    members = _residues(table)
    places = [table.places[indices[0]] for indices in members]
    for indices, place in zip(members, places, strict=True):
        key = place.part, place.chain, place.segment
        if key not in chains:
            chains[key] = topology.add_chain(place.chain or None)
        clues = tuple(table.atoms[atom] for atom in indices)
        spelled = tuple(atom.name for atom in clues)
        name, names = _standard(place.name, spelled) if table.standardize else (place.name, spelled)
        residue = topology.add_residue(name, chains[key], place.number, place.segment)
        for atom, *details in zip(indices, names, elements_of(place.name, clues), strict=True):
            waiting[atom] = (*details, residue)
        if not table.lists_all_bonds:
            bonds += [(indices[a], indices[b]) for a, b in _template_bonds(name, names)]
    atoms = [topology.add_atom(*waiting[atom]) for atom in range(len(table.atoms))]

    between = []
    for first, second in sorted({(min(bond), max(bond)) for bond in bonds + table.bonds}):
        if atoms[first].residue is not atoms[second].residue:
            between.append((first, second))
        elif first != second:
            topology.add_bond(atoms[first], atoms[second])
    record = Record(
        atom_names=[atom.name for atom in table.atoms],
        residue_names=[place.name for place in places],
        insertion_codes=[place.insertion for place in places],
        bonds=between,
        lists_all_bonds=table.lists_all_bonds,
        frame=_frame(table),
        notes=table.notes,
    )
    return compose(topology, record)


def _frame(table: AtomTable) -> Frame | None:
    if table.xyz is None or not np.isfinite(table.xyz).all():
        return None
    if table.box is None or not np.isfinite(table.box).all():
        return Frame(table.xyz, None)
    # A direction without a true length is not periodic.
    open_sides = np.diagonal(table.box) < _SMALLEST_BOX_NM
    return Frame(table.xyz, np.where(open_sides[:, None], 1e6 * np.eye(3), table.box))


def _residues(table: AtomTable) -> list[list[int]]:
    """The atoms of each. Programs list added hydrogens, sites and side chains after all others."""
    residues: list[list[int]] = []
    earlier: defaultdict[Place, deque[list[int]]] = defaultdict(deque)

    def heavy_names(place: Place, atoms: list[int]) -> set[str]:
        clues = tuple(table.atoms[atom] for atom in atoms)
        paired = zip(clues, elements_of(place.name, clues), strict=True)
        return {atom.name for atom, element in paired if element.atomic_number > 1}

    for place, run in groupby(range(len(table.places)), key=table.places.__getitem__):
        namesakes = earlier[place._replace(part=0)]
        for atoms in _split_namesakes(place, list(run), table.atoms):
            heavy = heavy_names(place, atoms) if namesakes else None
            if heavy is not None and (
                not heavy
                or (
                    is_amino_acid(place.name) and heavy.isdisjoint(heavy_names(place, namesakes[0]))
                )
            ):
                namesakes[0] += atoms
                namesakes.rotate(-1)
            else:
                residues.append(atoms)
                namesakes.append(atoms)
    return residues


def _split_namesakes(place: Place, run: list[int], atoms: list[Clues]) -> list[list[int]]:
    """Neighbours with one name and number, as insertions are in a gro file, part at a repeat."""
    names = [atoms[atom].name for atom in run]
    if len(set(names)) == len(names):
        return [run]
    marks = [name for name in (*TRACE_ATOMS, "C1'") if name in names and name != "P"]
    if not (marks or place.name.upper() in WATERS or ion_symbol(place.name)):
        return [run]  # a ligand may well call all its carbons C
    parts: list[list[int]] = [[]]
    seen: set[str] = set()
    for atom, name in zip(run, names, strict=True):
        if name in seen and not name.lstrip("0123456789").startswith("H"):
            parts.append([])
            seen.clear()
        parts[-1].append(atom)
        seen.add(name)
    return parts if not marks or len(parts) == names.count(marks[0]) else [run]


@lru_cache(maxsize=4096)
def _standard(residue: str, atoms: tuple[str, ...]) -> tuple[str, tuple[str, ...]]:
    PDBTrajectoryFile._loadNameReplacementTables()
    residue = PDBTrajectoryFile._residueNameReplacements.get(residue, residue)
    replacements = PDBTrajectoryFile._atomNameReplacements.get(residue, {})
    return residue, tuple(replacements.get(atom, atom) for atom in atoms)


@lru_cache(maxsize=4096)
def _template_bonds(residue: str, atoms: tuple[str, ...]) -> list[Bond]:
    topology = mdtraj.Topology()
    alone = topology.add_residue(residue, topology.add_chain())
    for name in atoms:
        topology.add_atom(name, None, alone)
    topology.create_standard_bonds()
    return [(first.index, second.index) for first, second in topology.bonds]
