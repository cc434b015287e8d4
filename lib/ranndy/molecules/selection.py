"""Which atoms take part in an analysis."""

from collections import Counter

from ranndy.errors import InputError
from ranndy.molecules.composition import Composition, Kind


def select_atoms(composition: Composition, expression: str | None, source: str) -> list[int]:
    """The atoms of an mdtraj selection or, without one, all but solvent and ions."""
    topology = composition.topology
    if not expression:
        solute = composition.residues_of(Kind.AMINO_ACID, Kind.NUCLEOTIDE, Kind.CAP, Kind.LIGAND)
        if not solute:
            raise InputError(f"{source} holds only solvent and ions. Choose atoms with --select.")
        return sorted(atom.index for index in solute for atom in topology.residue(index).atoms)
    try:
        atoms = sorted(topology.select(expression).tolist())
    except Exception:  # the parser and the evaluation fail in many ways
        raise InputError(
            f"--select {expression!r} is not a valid selection for {source}. Use mdtraj's "
            "language, such as 'protein and resSeq 5 to 40' or 'name CA'."
        ) from None
    if "calcium" not in expression.lower() and any(
        composition.kinds[topology.atom(atom).residue.index] is Kind.AMINO_ACID for atom in atoms
    ):
        atoms = _without_accidental_calcium(composition, atoms, expression)
    if not atoms:
        raise InputError(
            f"--select {expression!r} matches no atom of {source}. Check the names; resSeq is the "
            "file's residue number, and resid counts from 0."
        )
    return atoms


def _without_accidental_calcium(
    composition: Composition, atoms: list[int], expression: str
) -> list[int]:
    """'name CA' means alpha carbons: drop an ion that is selected only through that name."""
    topology = composition.topology
    ions = [
        atom
        for index in composition.residues_of(Kind.ION)
        for atom in topology.residue(index).atoms
        if atom.name == "CA"
    ]
    if not ions:
        return atoms
    try:
        for ion in ions:
            ion.name = "calcium"
        return sorted(set(atoms) & set(topology.select(expression).tolist()))
    finally:
        for ion in ions:
            ion.name = "CA"


def describe_selection(composition: Composition, atoms: list[int]) -> list[str]:
    """Sentences for the report on what was left out, and on ligands that were kept."""
    topology = composition.topology
    chosen = {topology.atom(atom).residue.index for atom in atoms}
    notes = []
    if len(atoms) < topology.n_atoms:
        notes.append(f"{len(atoms):,} of the topology's {topology.n_atoms:,} atoms are selected.")
    bulk = Counter(
        topology.residue(index).name
        for index in composition.residues_of(Kind.SOLVENT, Kind.ION)
        if index not in chosen
    )
    if bulk:
        counts = ", ".join(f"{count:,} {name}" for name, count in bulk.most_common())
        notes.append(f"Left out as solvent or ions: {counts}.")
    return notes
