"""Which atoms are a ligand and which its receptor, and where the two touch."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ranndy.contacts import closest_distances
from ranndy.errors import InputError, abridged
from ranndy_app.molecules.composition import POLYMER, Composition, Kind
from ranndy_app.molecules.names import BACKBONE_BEADS
from ranndy_app.molecules.selection import select_atoms

Groups = dict[int, list[int]]  # heavy atoms by residue
# In nm: a ligand touches heavy atoms, Martini's larger beads, or one atom that stands for its whole
# residue, whose side chain reaches up to 0.65 nm further.
_ATOM_CUTOFF, _BEAD_CUTOFF, _RESIDUE_CUTOFF = 0.45, 0.7, 1.1


@dataclass(frozen=True)
class Complex:
    """Ligands and the residues of their receptor, as heavy atoms of the full topology."""

    ligand_names: list[str]
    ligands: list[list[int]]
    residue_names: list[str]
    residues: list[list[int]]
    cutoff: float

    @cached_property
    def atoms(self) -> np.ndarray:
        return np.unique(np.concatenate([*self.ligands, *self.residues]))

    @property
    def pairs(self) -> np.ndarray:
        """Each ligand with each residue, as places in the ligands followed by the residues."""
        count = len(self.ligands)
        return np.argwhere(np.ones((count, len(self.residues)))) + np.array([0, count])

    def touches(self, xyz: np.ndarray, cells: np.ndarray | None) -> np.ndarray:
        """(frames, pairs): which are within the `cutoff`, from the `atoms` and reduced boxes."""
        groups = [
            np.searchsorted(self.atoms, group).tolist() for group in self.ligands + self.residues
        ]
        return closest_distances(xyz, cells, groups, self.pairs) < self.cutoff


def named_complex(
    composition: Composition, selected: list[int], ligand: str, source: str
) -> Complex:
    """The atoms of the selection `ligand`, and the `selected` ones of other molecules."""
    atoms = composition.heavy_among(select_atoms(composition, ligand, source, "--ligand"))
    if not atoms:
        raise InputError(f"--ligand {ligand!r} has no heavy atom. Select the whole molecule.")
    molecules = {composition.molecules[residue] for residue in atoms}
    if len(molecules) > 1:
        names = abridged([composition.labels[residue] for residue in atoms])
        example = composition.topology.residue(min(atoms))
        raise InputError(
            f"--ligand {ligand!r} selects {len(molecules):,} molecules ({names}), and binding is "
            f"measured for one. Narrow it, as in 'resid {example.index}', which counts from 0."
        )
    receptor = _receptor(composition, composition.heavy_among(selected), molecules)
    if not receptor:
        raise InputError(
            f"--ligand {ligand!r} leaves no other molecule to bind to among the selected atoms of "
            f"{source}. Select a ligand that no bond joins to its receptor, or widen --select."
        )
    return _complex(composition, [atoms], receptor)


def found_complex(composition: Composition, selected: list[int]) -> Complex | None:
    """The small molecules beside the selected chains, if there are both."""
    heavy = composition.heavy_among(selected)
    chains = {composition.molecules[residue] for residue in composition.residues_of(*POLYMER)}
    free: dict[int, Groups] = {}
    for residue in composition.residues_of(Kind.LIGAND):
        if (molecule := composition.molecules[residue]) not in chains:
            free.setdefault(molecule, {})[residue] = composition.heavy_atoms[residue]
    receptor = {r: atoms for r, atoms in heavy.items() if composition.molecules[r] in chains}
    return _complex(composition, list(free.values()), receptor) if free and receptor else None


def other_copies(composition: Composition, ligand: list[int]) -> int:
    """How many further molecules have the residues of the one with these atoms."""
    topology, sequences = composition.topology, dict[int, list[str]]()
    for residue, molecule in zip(topology.residues, composition.molecules, strict=True):
        sequences.setdefault(molecule, []).append(residue.name)
    wanted = sequences[composition.molecules[topology.atom(ligand[0]).residue.index]]
    return sum(sequence == wanted for sequence in sequences.values()) - 1


def _receptor(composition: Composition, heavy: Groups, without: set[int]) -> Groups:
    """The other chains or, for a host that is no polymer, all other molecules."""
    others = {r: atoms for r, atoms in heavy.items() if composition.molecules[r] not in without}
    chains = {composition.molecules[r] for r in others if composition.kinds[r] in POLYMER}
    return {
        r: atoms for r, atoms in others.items() if not chains or composition.molecules[r] in chains
    }


def _cutoff(composition: Composition, residues: list[list[int]]) -> float:
    if all(len(atoms) == 1 for atoms in residues):
        return _RESIDUE_CUTOFF
    coarse = any(composition.topology.atom(atoms[0]).name in BACKBONE_BEADS for atoms in residues)
    return _BEAD_CUTOFF if coarse else _ATOM_CUTOFF


def _complex(composition: Composition, ligands: list[Groups], receptor: Groups) -> Complex:
    labels, residues = composition.labels, list(receptor.values())
    return Complex(
        [
            " to ".join(dict.fromkeys([labels[min(ligand)], labels[max(ligand)]]))
            for ligand in ligands
        ],
        [[atom for atoms in ligand.values() for atom in atoms] for ligand in ligands],
        [labels[residue] for residue in receptor],
        residues,
        _cutoff(composition, residues),
    )
