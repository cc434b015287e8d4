"""What a topology holds: the kind of each residue, the molecules, the heavy atoms."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from enum import Enum

import mdtraj
import numpy as np
from mdtraj.core.topology import Atom, Residue
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ranndy_app.molecules import names
from ranndy_app.molecules.links import Bond, Frame, Links, Unit, bond_quality, infer_links
from ranndy_app.molecules.names import Clues, elements_of


class Kind(Enum):
    AMINO_ACID = "amino acid"
    NUCLEOTIDE = "nucleotide"
    CAP = "cap"
    LIGAND = "ligand"
    ION = "ion"
    SOLVENT = "solvent"


POLYMER = (Kind.AMINO_ACID, Kind.NUCLEOTIDE, Kind.CAP)
# So many copies of one small molecule are a membrane or a co-solvent, not a ligand.
_SOLVENT_COPIES = 10


@dataclass(frozen=True)
class Record:
    """What a file says that an mdtraj topology has no place for."""

    atom_names: list[str]  # in the file's own spelling
    residue_names: list[str]
    insertion_codes: list[str]
    bonds: list[Bond]  # between residues, each in rising order
    lists_all_bonds: bool
    frame: Frame | None
    notes: list[str]  # for the report


@dataclass(frozen=True)
class Composition:
    """Lists run over residues, in the topology's order."""

    topology: mdtraj.Topology
    kinds: list[Kind]
    molecules: list[int]
    chains: list[int]  # stretches of a molecule in which each residue follows the one before
    bonded: list[bool]  # to the residue before
    heavy_atoms: list[list[int]]
    labels: list[str]
    record: Record | None

    def residues_of(self, *kinds: Kind) -> list[int]:
        return [residue for residue, kind in enumerate(self.kinds) if kind in kinds]

    def heavy_among(self, atoms: list[int]) -> dict[int, list[int]]:
        """By residue."""
        selected = set(atoms)
        return {
            residue: kept
            for residue, members in enumerate(self.heavy_atoms)
            if (kept := [atom for atom in members if atom in selected])
        }


def compose(topology: mdtraj.Topology, record: Record | None = None) -> Composition:
    """With a `record`, the topology has true elements, and gets its bonds between residues."""
    residues = list(topology.residues)
    heavy = [_heavy(residue, record is not None) for residue in residues]
    kinds = [_kind(residue, atoms) for residue, atoms in zip(residues, heavy, strict=True)]
    units = [
        Unit(
            residue,
            [atom.index for atom in atoms],
            {atom.name.replace("*", "'"): atom.index for atom in reversed(atoms)},
            kind in POLYMER,
        )
        for residue, atoms, kind in zip(residues, heavy, kinds, strict=True)
        if kind not in (Kind.SOLVENT, Kind.ION)
    ]
    links = _links(topology, units, record)
    # A metal that bridges two chains does not make them one molecule.
    solute = {unit.residue.index for unit in units}
    ends = [sorted(topology.atom(atom).residue.index for atom in bond) for bond in links.bonds]
    joined = {(a, b) for a, b in ends if a in solute and b in solute}
    bonded = {b for a, b in joined if b == a + 1}.union(links.adjacent)
    follows = bonded.union(links.bridged)
    edges = np.array([*joined, *((later - 1, later) for later in follows)], int).reshape(-1, 2)
    graph = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(len(residues),) * 2)
    molecules = connected_components(graph, directed=False)[1].tolist()
    _reclassify_free_molecules(residues, kinds, molecules)
    if record:
        solutes = [unit for unit in units if kinds[unit.residue.index] is not Kind.SOLVENT]
        for first, second in sorted({*links.bonds, *_unlisted_bonds(topology, solutes, record)}):
            topology.add_bond(topology.atom(first), topology.atom(second))
    return Composition(
        topology=topology,
        kinds=kinds,
        molecules=molecules,
        chains=np.cumsum([residue not in follows for residue in range(len(residues))]).tolist(),
        bonded=[residue in bonded for residue in range(len(residues))],
        heavy_atoms=[[atom.index for atom in atoms] for atoms in heavy],
        labels=_labels(residues, kinds, molecules, record),
        record=record,
    )


def _heavy(residue: Residue, elements_are_true: bool) -> list[Atom]:
    """Its atoms that are neither hydrogens nor virtual sites."""
    atoms = list(residue.atoms)
    elements = [atom.element for atom in atoms]
    if not elements_are_true:
        clues = (Clues(a.name, a.element.symbol if a.element else "") for a in atoms)
        elements = list(elements_of(residue.name, tuple(clues)))
    return [
        atom for atom, element in zip(atoms, elements, strict=True) if element.atomic_number > 1
    ]


def _kind(residue: Residue, heavy: list[Atom]) -> Kind:
    name = residue.name.upper()
    if name in names.WATERS or not heavy:
        return Kind.SOLVENT
    atoms = {atom.name.upper().replace("*", "'") for atom in heavy}
    if name in names.START_CAPS or name in names.END_CAPS:
        return Kind.CAP
    beads = atoms.intersection(names.AMINO_ACID_BEADS)
    # Without an alpha carbon, GLYC and PHEN are glycerol and phenol.
    if (names.is_amino_acid(name) and (beads or len(name) == 3)) or {"N", "CA", "C"} <= atoms:
        return Kind.AMINO_ACID
    if name in names.POLYATOMIC_IONS or (len(heavy) == 1 and names.ion_symbol(name)):
        return Kind.ION
    if len(beads) == 1 and all(atom.startswith(("SC", "CB")) for atom in atoms - beads):
        return Kind.AMINO_ACID
    if len(heavy) == 1 and (element := heavy[0].element) is not None:
        hydrogens = sum(a.element is not None and a.element.number == 1 for a in residue.atoms)
        if element.symbol == "O" and hydrogens == 2:
            return Kind.SOLVENT
        if element.atomic_number > 18 and residue.n_atoms == 1:
            return Kind.ION
    sugar = {"C1'", "C4'", "O3'"} <= atoms or {"BB2", "BB3"} <= atoms
    # Free nucleotides such as ATP have a second phosphate, and are ligands.
    if (sugar and "PB" not in atoms) or names.is_nucleotide(name, atoms):
        return Kind.NUCLEOTIDE
    return Kind.LIGAND


def _links(topology: mdtraj.Topology, units: list[Unit], record: Record | None) -> Links:
    if record is None:
        between = [(a.index, b.index) for a, b in topology.bonds if a.residue is not b.residue]
        # A bare topology's bonds come from names, and its chains are what the user has seen.
        plain = {unit.residue.index for unit in units if not unit.in_polymer}
        listed = [b for b in between if plain & {topology.atom(atom).residue.index for atom in b}]
        return infer_links(units, listed, None)
    if record.lists_all_bonds:
        solute = {atom for unit in units for atom in unit.heavy}
        listed = [*record.bonds, *((a.index, b.index) for a, b in topology.bonds)]
        if any(first in solute for first, _ in listed):  # else the list was left out
            return Links(record.bonds)
    return infer_links(units, record.bonds, record.frame)


def _unlisted_bonds(topology: mdtraj.Topology, units: list[Unit], record: Record) -> list[Bond]:
    """By geometry, those inside the residues for which neither file nor template has any."""
    if record.frame is None or not bond_quality(units, record.frame).physical:
        return []
    known = {first.residue.index for first, _ in topology.bonds}
    bare = [u.heavy for u in units if u.residue.index not in known and len(u.heavy) > 1]
    return [bond for atoms in bare for bond in record.frame.covalent(atoms, atoms)]


def _reclassify_free_molecules(
    residues: list[Residue], kinds: list[Kind], molecules: list[int]
) -> None:
    """A building block outside any chain is a ligand, and many copies of one are solvent."""
    members = defaultdict(list)
    for index, kind in enumerate(kinds):
        if kind not in (Kind.SOLVENT, Kind.ION):
            members[molecules[index]].append(index)
    free = [
        molecule
        for molecule in members.values()
        if len(molecule) == 1 or all(kinds[r] is Kind.LIGAND for r in molecule)
    ]
    copies = Counter(name for molecule in free for name in {residues[r].name for r in molecule})
    among_chains = len(free) < len(members)
    for index in (residue for molecule in free for residue in molecule):
        name = residues[index].name
        if among_chains and not names.is_amino_acid(name):
            kinds[index] = Kind.LIGAND
        if copies[name] >= _SOLVENT_COPIES and (among_chains or kinds[index] is Kind.LIGAND):
            kinds[index] = Kind.SOLVENT


def _labels(
    residues: list[Residue], kinds: list[Kind], molecules: list[int], record: Record | None
) -> list[str]:
    """TYR2, or A:TYR2 among several chains; a repeated label gets #2, #3, ..."""
    polymers = {m for m, kind in zip(molecules, kinds, strict=True) if kind in POLYMER}
    ordinal = {molecule: str(place + 1) for place, molecule in enumerate(sorted(polymers))}
    chains = [
        (residue.chain.chain_id or "").strip() or residue.segment_id or ordinal.get(molecule)
        for residue, molecule in zip(residues, molecules, strict=True)
    ]
    several = len({chain for chain, kind in zip(chains, kinds, strict=True) if kind in POLYMER}) > 1
    codes = record.insertion_codes if record else [""] * len(residues)
    seen: Counter[str] = Counter()
    labels = []
    for residue, chain, code in zip(residues, chains, codes, strict=True):
        prefix = f"{chain}:" if chain and several else ""
        separator = "_" if residue.name[-1:].isdigit() else ""
        label = f"{prefix}{residue.name}{separator}{residue.resSeq}{code}"
        seen[label] += 1
        labels.append(label if seen[label] == 1 else f"{label}#{seen[label]}")
    return labels
