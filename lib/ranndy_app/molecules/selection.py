"""Which atoms take part in an analysis."""

import re
from collections import Counter
from types import FunctionType, SimpleNamespace
from typing import Any

from mdtraj.core.selection import parse_selection
from mdtraj.core.topology import Atom, Residue

from ranndy.errors import InputError
from ranndy_app.molecules.composition import Composition, Kind
from ranndy_app.molecules.names import TERMINAL_OXYGENS, is_amino_acid

_BACKBONE = {"N", "CA", "C", "O", "O1", "OC1", "OT1", "BB", "BAS"}
_NOT_SIDE_CHAIN = _BACKBONE | TERMINAL_OXYGENS | {"H", "HN", "HA"}


class _Spellings:
    """A name that equals each of its spellings: the file's own, and mdtraj's."""

    def __init__(self, *names: str) -> None:
        self.names = names

    def __eq__(self, other: object) -> bool:
        return other in self.names

    def __hash__(self) -> int:
        return hash(self.names)


def _match(pattern: str, text: _Spellings | str) -> re.Match[str] | None:
    spellings = text.names if isinstance(text, _Spellings) else [text]
    return next(filter(None, (re.match(pattern, name) for name in spellings)), None)


class _View:
    """An atom or a residue as a selection sees it, with some attributes replaced."""

    def __init__(self, original: Atom | Residue, **replaced: Any) -> None:
        self.__dict__.update(replaced, _original=original)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)


def select_atoms(
    composition: Composition, expression: str | None, source: str, option: str = "--select"
) -> list[int]:
    """The atoms of an mdtraj selection or, without one, all but solvent and ions."""
    topology = composition.topology
    if not expression:
        solute = composition.residues_of(Kind.AMINO_ACID, Kind.NUCLEOTIDE, Kind.CAP, Kind.LIGAND)
        if not solute:
            raise InputError(f"{source} holds only solvent and ions. Choose atoms with --select.")
        return sorted(atom.index for index in solute for atom in topology.residue(index).atoms)
    try:
        atoms = _evaluate(composition, expression)
    except Exception:  # the parser and the evaluation fail in many ways
        raise InputError(
            f"{option} {expression!r} is not a valid selection for {source}. Use mdtraj's "
            "language, such as 'protein and resSeq 5 to 40' or 'name CA'. Quote a name that has "
            'other signs than letters and digits: resname "NA+".'
        ) from None
    if not atoms:
        raise InputError(
            f"{option} {expression!r} matches no atom of {source}. Check the names; resSeq is the "
            "file's residue number, and resid counts from 0."
        )
    return atoms


def _evaluate(composition: Composition, expression: str) -> list[int]:
    code = parse_selection(expression).expr.__code__
    holds = FunctionType(code, {"re": SimpleNamespace(match=_match)})
    record, kinds = composition.record, composition.kinds
    atoms, calcium = [], []
    for residue in composition.topology.residues:
        view = _residue_view(composition, residue)
        for atom in residue.atoms:
            seen = _View(
                atom,
                residue=view,
                name=_Spellings(atom.name, record.atom_names[atom.index] if record else atom.name),
                is_backbone=view.is_protein and atom.name in _BACKBONE,
                is_sidechain=view.is_protein and atom.name not in _NOT_SIDE_CHAIN,
            )
            if holds(seen):
                atoms.append(atom.index)
                is_calcium = kinds[residue.index] is Kind.ION and atom.name == "CA"
                if is_calcium and not holds(_View(seen, name="")):
                    calcium.append(atom.index)
    # Beside amino acids, 'name CA' means alpha carbons, and not the ion of that name.
    if any(kinds[composition.topology.atom(a).residue.index] is Kind.AMINO_ACID for a in atoms):
        return sorted(set(atoms) - set(calcium))
    return sorted(atoms)


def _residue_view(composition: Composition, residue: Residue) -> _View:
    index, kinds, record = residue.index, composition.kinds, composition.record
    # An unknown residue, such as a chromophore, is what the chain is that runs through it.
    inside = composition.bonded[index : index + 2] == [True, True]
    kind = kinds[index - 1] if inside and kinds[index] is Kind.LIGAND else kinds[index]
    solvent = kind is Kind.SOLVENT and not is_amino_acid(residue.name)
    return _View(
        residue,
        name=_Spellings(residue.name, record.residue_names[index] if record else residue.name),
        is_protein=kind in (Kind.AMINO_ACID, Kind.CAP),
        is_nucleic=kind is Kind.NUCLEOTIDE,
        is_water=residue.is_water or (solvent and len(composition.heavy_atoms[index]) == 1),
    )


def describe_selection(composition: Composition, atoms: list[int]) -> list[str]:
    """Sentences for the report on what was left out."""
    topology = composition.topology
    chosen = {topology.atom(atom).residue.index for atom in atoms}
    notes = list(composition.record.notes) if composition.record else []
    if len(atoms) < topology.n_atoms:
        notes.append(f"{len(atoms):,} of the topology's {topology.n_atoms:,} atoms are selected.")
    for what, kinds in (
        ("as solvent or ions", [Kind.SOLVENT, Kind.ION]),
        ("by --select", [Kind.LIGAND]),
    ):
        left_out = (index for index in composition.residues_of(*kinds) if index not in chosen)
        if counts := Counter(topology.residue(index).name for index in left_out):
            listed = ", ".join(f"{count:,} {name}" for name, count in counts.most_common())
            notes.append(f"Left out {what}: {listed}.")
    return notes
