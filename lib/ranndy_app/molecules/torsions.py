"""The atoms of backbone and side-chain torsions."""

from functools import cache

from ranndy_app.molecules.composition import Composition, Kind
from ranndy_app.molecules.names import TRACE_ATOMS

# An atom is its name, after a sign if it is in the residue before or after. A|B is either name.
_AMINO_ACID = {"phi": "-C N CA C", "psi": "N CA C +N"}
_NUCLEOTIDE = {
    "alpha": "-O3' P O5' C5'",
    "beta": "P O5' C5' C4'",
    "gamma": "O5' C5' C4' C3'",
    "delta": "C5' C4' C3' O3'",
    "epsilon": "C4' C3' O3' +P",
    "zeta": "C3' O3' +P +O5'",
}
_GAMMA, _DELTA = "CG|CG1|OG|OG1|SG", "CD|CD1|OD1|ND1|SD|SE"
_SIDE_CHAIN = {"chi1": f"N CA CB {_GAMMA}", "chi2": f"CA CB {_GAMMA} {_DELTA}"}
_PURINE, _PYRIMIDINE = {"chi": "O4' C1' N9 C4"}, {"chi": "O4' C1' N1 C2"}

Quadruples = dict[str, list[int]]  # by label


class _Finder:
    """Looks atoms up by name along the chains, among the residues that have a selected atom."""

    def __init__(self, composition: Composition, selected: set[int]) -> None:
        self.composition, self.selected = composition, selected
        self.atoms = cache(self._atoms)

    def _atoms(self, residue: int) -> dict[str, int]:
        members = map(self.composition.topology.atom, self.composition.heavy_atoms[residue][::-1])
        return {atom.name.replace("*", "'"): atom.index for atom in members}

    def residues(self) -> list[int]:
        """Those whose alpha carbon is selected or, where there is none, any heavy atom."""
        return [
            residue
            for residue in self.composition.residues_of(Kind.AMINO_ACID, Kind.NUCLEOTIDE)
            for atoms in [self.atoms(residue)]
            if self.selected.intersection([atoms["CA"]] if "CA" in atoms else atoms.values())
        ]

    def find(self, residue: int, member: str) -> int | None:
        other = residue + member.count("+") - member.count("-")
        first, last = sorted((residue, other))
        bonded = self.composition.bonded
        if first < 0 or last >= len(bonded) or not all(bonded[first + 1 : last + 1]):
            return None
        atoms = self.atoms(other)
        return next((atoms[name] for name in member.lstrip("+-").split("|") if name in atoms), None)

    def torsions(self, residue: int, definitions: dict[str, str]) -> Quadruples:
        found = {}
        for angle, members in definitions.items():
            atoms = [a for name in members.split() if (a := self.find(residue, name)) is not None]
            if len(atoms) == 4:
                found[f"{angle} {self.composition.labels[residue]}"] = atoms
        return found


def backbone_torsions(composition: Composition, selected: set[int]) -> Quadruples:
    """Phi and psi, alpha to zeta, or the torsions of four beads in a row."""
    finder = _Finder(composition, selected)
    torsions: Quadruples = {}
    for residue in finder.residues():
        atoms = finder.atoms(residue)
        if {"N", "CA", "C"} <= atoms.keys():
            torsions |= finder.torsions(residue, _AMINO_ACID)
        elif {"C5'", "C4'", "C3'", "O3'"} <= atoms.keys():
            torsions |= finder.torsions(residue, _NUCLEOTIDE)
        elif bead := next((name for name in TRACE_ATOMS if name in atoms), None):
            trace = f"-{bead} {bead} +{bead} ++{bead}"
            torsions |= finder.torsions(residue, {f"{bead} torsion": trace})
    return torsions


def side_chain_torsions(composition: Composition, selected: set[int]) -> Quadruples:
    """Chi1 and chi2 of amino acids, and the glycosidic torsion of nucleotides."""
    finder = _Finder(composition, selected)
    torsions: Quadruples = {}
    for residue in finder.residues():
        atoms = finder.atoms(residue).keys()
        if composition.kinds[residue] is Kind.NUCLEOTIDE:
            definitions = _PURINE if "N9" in atoms else _PYRIMIDINE
        elif "OD2" in atoms or {"CE1", "CE2", "CZ"} <= atoms:
            # Half a turn of a carboxylate or a phenyl ring is slow, and changes nothing.
            definitions = {"chi1": _SIDE_CHAIN["chi1"]}
        else:
            definitions = _SIDE_CHAIN
        torsions |= finder.torsions(residue, definitions)
    return torsions
