"""What a topology holds: the kind of each residue, the molecules, the heavy atoms."""

import re
from collections import Counter
from dataclasses import dataclass
from enum import Enum

import mdtraj
import numpy as np
from mdtraj.core.topology import Atom, Residue


class Kind(Enum):
    AMINO_ACID = "amino acid"
    NUCLEOTIDE = "nucleotide"
    CAP = "cap"
    LIGAND = "ligand"
    ION = "ion"
    SOLVENT = "solvent"


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_AMINO_ACIDS = _names(
    "ALA ARG ASN ASP CYS GLN GLU GLY HIS ILE LEU LYS MET PHE PRO SER THR TRP TYR VAL "
    "ASH CYM CYX GLH HID HIE HIP HSD HSE HSP LYN MSE NLE"
)
_WATERS = _names("HOH H2O WAT SOL DOD SPC SPCE TIP TIP2 TIP3 TIP4 TIP5 T3P T4P T4E T5P OPC W")
_IONS = _names(
    "LI NA K RB CS MG CA SR BA ZN CD CU FE MN CO NI F CL BR I IOD ION "
    "LIT SOD POT RUB CES CAL BAR CLA"
)
_POLYATOMIC_IONS = _names("SO4 PO4 NO3 NH4")
_START_CAPS = _names("ACE FOR")
_END_CAPS = _names("NME NMA NH2 NHE NAC CT3")
_TERMINAL_OXYGENS = _names("OXT OT2 OC2")
_POLYMER = (Kind.AMINO_ACID, Kind.NUCLEOTIDE, Kind.CAP)
# So many copies of one small molecule are a membrane or a co-solvent, not a ligand.
_SOLVENT_COPIES = 10


@dataclass(frozen=True)
class Composition:
    """Lists run over residues, in the topology's order."""

    topology: mdtraj.Topology
    kinds: list[Kind]
    molecules: list[int]
    bonded: list[bool]  # to the residue before
    heavy_atoms: list[list[int]]
    labels: list[str]

    def residues_of(self, *kinds: Kind) -> list[int]:
        return [residue for residue, kind in enumerate(self.kinds) if kind in kinds]

    @property
    def alpha_carbons_only(self) -> bool:
        amino_acids = self.residues_of(Kind.AMINO_ACID)
        return bool(amino_acids) and all(len(self.heavy_atoms[r]) == 1 for r in amino_acids)


def is_heavy(atom: Atom) -> bool:
    """Neither hydrogen nor a virtual site."""
    name = atom.name.lstrip("0123456789").upper()
    if atom.element is None or atom.element.atomic_number == 0:
        return not name.startswith(("H", "M", "LP", "EP", "D", "V"))
    # Readers that guess elements take a serine's HG for mercury.
    misread = name.startswith("H") and atom.residue.name in _AMINO_ACIDS
    return atom.element.atomic_number > 1 and not misread


def compose(topology: mdtraj.Topology) -> Composition:
    residues = list(topology.residues)
    heavy = [[atom for atom in residue.atoms if is_heavy(atom)] for residue in residues]
    kinds = [_kind(residue, atoms) for residue, atoms in zip(residues, heavy, strict=True)]
    molecules = _molecules(topology, residues, kinds)
    _mark_bulk_molecules(residues, kinds, molecules)
    return Composition(
        topology=topology,
        kinds=kinds,
        molecules=molecules,
        bonded=[
            r > 0
            and molecules[r] == molecules[r - 1]
            and (
                residues[r].resSeq - residues[r - 1].resSeq <= 1 or Kind.CAP in kinds[r - 1 : r + 1]
            )
            for r in range(len(residues))
        ],
        heavy_atoms=[[atom.index for atom in atoms] for atoms in heavy],
        labels=_labels(residues, kinds, molecules),
    )


def _kind(residue: Residue, heavy: list[Atom]) -> Kind:
    name = residue.name.upper()
    atoms = {atom.name.upper() for atom in heavy}
    if name in _WATERS or not heavy:
        return Kind.SOLVENT
    if name in _START_CAPS or name in _END_CAPS:
        return Kind.CAP
    if name in _AMINO_ACIDS or {"N", "CA", "C"} <= atoms:
        return Kind.AMINO_ACID
    if residue.n_atoms == 1:
        element = heavy[0].element
        is_metal = element is not None and element.atomic_number > 18
        if is_metal or re.sub(r"[\d+-]", "", name) in _IONS:
            return Kind.ION
    if name in _POLYATOMIC_IONS:
        return Kind.ION
    if atoms == {"CA"}:
        return Kind.AMINO_ACID
    # Free nucleotides such as ATP have a second phosphate, and are ligands.
    if {"C1'", "C4'", "O3'"} <= {atom.replace("*", "'") for atom in atoms} and "PB" not in atoms:
        return Kind.NUCLEOTIDE
    return Kind.LIGAND


def _molecules(topology: mdtraj.Topology, residues: list[Residue], kinds: list[Kind]) -> list[int]:
    """Number the molecules. Chains alone do not tell: gro and prmtop files have only one."""
    bonded = {frozenset((a.residue.index, b.residue.index)) for a, b in topology.bonds}

    def may_continue(later: int) -> bool:
        before, after = residues[later - 1], residues[later]
        unnamed_chain = not (after.chain.chain_id or "").strip()
        return not (
            {kinds[later - 1], kinds[later]} & {Kind.SOLVENT, Kind.ION}
            or before.chain is not after.chain
            or before.segment_id != after.segment_id
            or before.name in _END_CAPS
            or after.name in _START_CAPS
            or any(atom.name in _TERMINAL_OXYGENS for atom in before.atoms)
            or (unnamed_chain and after.resSeq < before.resSeq)
        )

    possible = [index > 0 and may_continue(index) for index in range(len(residues))]
    in_polymer = [kind in _POLYMER for kind in kinds]
    for index in range(1, len(residues) - 1):
        # An unknown residue inside a chain, such as a chromophore, is a link of that chain.
        if possible[index] and possible[index + 1]:
            in_polymer[index] |= kinds[index - 1] in _POLYMER and kinds[index + 1] in _POLYMER
    starts = [
        not possible[index]
        or not (all(in_polymer[index - 1 : index + 1]) or frozenset((index - 1, index)) in bonded)
        for index in range(len(residues))
    ]
    return (np.cumsum(starts) - 1).tolist()


def _mark_bulk_molecules(residues: list[Residue], kinds: list[Kind], molecules: list[int]) -> None:
    polymers = {m for m, kind in zip(molecules, kinds, strict=True) if kind in _POLYMER}
    free = [
        r for r, kind in enumerate(kinds) if kind is Kind.LIGAND and molecules[r] not in polymers
    ]
    copies = Counter(name for name, _ in {(residues[r].name, molecules[r]) for r in free})
    for index in free:
        if copies[residues[index].name] >= _SOLVENT_COPIES:
            kinds[index] = Kind.SOLVENT


def _labels(residues: list[Residue], kinds: list[Kind], molecules: list[int]) -> list[str]:
    """TYR2, or A:TYR2 among several chains; a repeated label gets #2, #3, ..."""
    chains = {m for m, kind in zip(molecules, kinds, strict=True) if kind in _POLYMER}
    ordinal = {molecule: str(place + 1) for place, molecule in enumerate(sorted(chains))}
    seen: Counter[str] = Counter()
    labels = []
    for residue, molecule in zip(residues, molecules, strict=True):
        chain = (
            (residue.chain.chain_id or "").strip() or residue.segment_id or ordinal.get(molecule)
        )
        prefix = f"{chain}:" if chain and len(chains) > 1 else ""
        separator = "_" if residue.name[-1:].isdigit() else ""
        label = f"{prefix}{residue.name}{separator}{residue.resSeq}"
        seen[label] += 1
        labels.append(label if seen[label] == 1 else f"{label}#{seen[label]}")
    return labels
