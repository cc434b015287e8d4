"""The atoms of backbone torsions."""

from ranndy.molecules.composition import Composition, Kind

# Each atom is given by its residue's offset along the chain, and its name.
_BACKBONE = {
    "phi": ((-1, "C"), (0, "N"), (0, "CA"), (0, "C")),
    "psi": ((0, "N"), (0, "CA"), (0, "C"), (1, "N")),
}
_ALPHA_TRACE = {"CA torsion": ((-1, "CA"), (0, "CA"), (1, "CA"), (2, "CA"))}


def backbone_torsions(composition: Composition, selected: set[int]) -> dict[str, list[int]]:
    """Label and four atoms of each torsion of the residues whose alpha carbon is selected."""
    topology = composition.topology

    def find(index: int, offset: int, name: str) -> int | None:
        other = index + offset
        if not 0 <= other < topology.n_residues:
            return None
        neighbour = topology.residue(other)
        # A jump in the numbers is a stretch of missing residues.
        jump = neighbour.resSeq - topology.residue(index).resSeq
        missing = abs(jump) > abs(offset) and composition.kinds[other] is not Kind.CAP
        if missing or composition.molecules[other] != composition.molecules[index]:
            return None
        return next((atom.index for atom in neighbour.atoms if atom.name == name), None)

    definitions = _ALPHA_TRACE if composition.alpha_carbons_only else _BACKBONE
    torsions = {}
    for index in composition.residues_of(Kind.AMINO_ACID):
        if find(index, 0, "CA") not in selected:
            continue
        for angle, members in definitions.items():
            atoms = [atom for member in members if (atom := find(index, *member)) is not None]
            if len(atoms) == 4:
                torsions[f"{angle} {composition.labels[index]}"] = atoms
    return torsions
