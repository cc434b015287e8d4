"""The features of a selection: their labels, and how to compute them from coordinates."""

import math
from dataclasses import dataclass

import mdtraj
import numpy as np

from ranndy.errors import InputError, TooLargeError
from ranndy.limits import MAX_FEATURES
from ranndy.molecules.closest import closest_distances
from ranndy.molecules.composition import Composition, Kind
from ranndy.molecules.contacts import MIN_SEPARATION, contact_pairs, count_contacts
from ranndy.molecules.torsions import backbone_torsions
from ranndy.molecules.whole import Skeleton, skeleton_of

# With fewer contacts than five residues have, atom distances describe a molecule better.
_FEWEST_DEFAULT_CONTACTS = 3
_MOST_GROUPS = math.isqrt(2 * MAX_FEATURES)


@dataclass(frozen=True)
class PairDistances:
    """Closest distances between groups of atoms: residues for contacts, or single atoms."""

    kind: str
    skeleton: Skeleton
    groups: list[list[int]]  # positions in the skeleton
    group_labels: list[str]
    pairs: np.ndarray
    between_molecules: np.ndarray
    notes: list[str]

    @property
    def labels(self) -> list[str]:
        return [f"{self.group_labels[a]}-{self.group_labels[b]}" for a, b in self.pairs]

    def compute(self, xyz: np.ndarray, boxes: np.ndarray | None) -> np.ndarray:
        # Within a whole molecule the nearest image would be wrong once it spans half the box.
        self.skeleton.make_whole(xyz, boxes)
        return closest_distances(xyz, boxes, self.groups, self.pairs, self.between_molecules)


@dataclass(frozen=True)
class Torsions:
    """The cosine and sine of each backbone torsion."""

    kind: str
    skeleton: Skeleton
    quadruples: np.ndarray  # positions in the skeleton
    labels: list[str]
    notes: list[str]

    def compute(self, xyz: np.ndarray, boxes: np.ndarray | None) -> np.ndarray:
        self.skeleton.make_whole(xyz, boxes)
        frames = mdtraj.Trajectory(xyz, None)
        angles = mdtraj.compute_dihedrals(frames, self.quadruples, periodic=False)
        return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(xyz), -1)


Features = PairDistances | Torsions


def build_features(
    composition: Composition,
    atoms: list[int],
    kind: str | None,
    source: str,
    subset: list[int] | None = None,
) -> Features:
    """Features of `kind` for the selected `atoms`. `source` names the topology in messages."""
    selected = set(atoms)
    heavy = {
        residue: kept
        for residue, members in enumerate(composition.heavy_atoms)
        if (kept := [atom for atom in members if atom in selected])
    }
    uncapped = {r: kept for r, kept in heavy.items() if composition.kinds[r] is not Kind.CAP}
    if kind is None:
        count = count_contacts(composition, list(uncapped))
        if count > MAX_FEATURES and backbone_torsions(composition, selected):
            torsions = _torsions(composition, selected, source)
            torsions.notes.append(
                f"The features are torsions, because {count:,} contacts would be more than the "
                f"limit of {MAX_FEATURES:,}. For contacts, choose fewer residues with --select."
            )
            return torsions
        kind = "contacts" if count >= _FEWEST_DEFAULT_CONTACTS else "distances"
    if kind == "contacts":
        caps = [composition.labels[residue] for residue in heavy if residue not in uncapped]
        return _contacts(composition, uncapped, caps, source)
    if kind == "distances":
        return _distances(composition, heavy, source)
    if kind == "torsions":
        return _torsions(composition, selected, source)
    raise InputError(f"--features {kind!r} is unknown. Choose contacts, distances or torsions.")


def _refuse_too_many(count: int, what: str, source: str, remedy: str) -> None:
    if count > MAX_FEATURES:
        raise TooLargeError(
            f"{source} gives {count:,} {what}, and the limit is {MAX_FEATURES:,} features. {remedy}"
        )


def _contacts(
    composition: Composition, groups: dict[int, list[int]], caps: list[str], source: str
) -> PairDistances:
    residues = list(groups)
    count = count_contacts(composition, residues)
    if count == 0:
        raise InputError(
            f"The selected atoms of {source} have no two residues at least {MIN_SEPARATION} apart, "
            "so there are no contacts. Use --features distances or --features torsions."
        )
    remedy = f"Choose at most {_MOST_GROUPS} residues with --select, or use --features torsions."
    _refuse_too_many(count, f"contacts between {len(residues):,} residues", source, remedy)
    notes = [f"Caps take no part in contacts: {', '.join(caps)}."] if caps else []
    ligands = [composition.labels[r] for r in residues if composition.kinds[r] is Kind.LIGAND]
    if ligands:
        notes.append(f"Ligands count as one residue each: {', '.join(ligands)}.")
    return _pair_distances(
        "contacts",
        composition,
        list(groups.values()),
        [composition.labels[residue] for residue in residues],
        contact_pairs(composition, residues),
        notes,
    )


def _distances(composition: Composition, heavy: dict[int, list[int]], source: str) -> PairDistances:
    atoms = [composition.topology.atom(atom) for members in heavy.values() for atom in members]
    if len(atoms) < 2:
        raise InputError(
            f"The selected atoms of {source} include fewer than two heavy atoms, so there are no "
            "distances. Widen --select."
        )
    remedy = f"Use --features contacts, or choose at most {_MOST_GROUPS} atoms with --select."
    count = len(atoms) * (len(atoms) - 1) // 2
    _refuse_too_many(count, f"distances between {len(atoms):,} heavy atoms", source, remedy)
    return _pair_distances(
        "distances",
        composition,
        [[atom.index] for atom in atoms],
        [f"{composition.labels[atom.residue.index]} {atom.name or atom.index}" for atom in atoms],
        np.column_stack(np.triu_indices(len(atoms), k=1)),
        [],
    )


def _pair_distances(
    kind: str,
    composition: Composition,
    groups: list[list[int]],
    labels: list[str],
    pairs: np.ndarray,
    notes: list[str],
) -> PairDistances:
    skeleton = skeleton_of(composition, (atom for group in groups for atom in group))
    residues = [composition.topology.atom(group[0]).residue.index for group in groups]
    molecules = np.asarray(composition.molecules)[residues][pairs]
    positions = [skeleton.positions(group).tolist() for group in groups]
    between = molecules[:, 0] != molecules[:, 1]
    return PairDistances(kind, skeleton, positions, labels, pairs, between, notes)


def _torsions(composition: Composition, selected: set[int], source: str) -> Torsions:
    torsions = backbone_torsions(composition, selected)
    if not torsions:
        raise InputError(
            f"The selected atoms of {source} have no backbone torsions. Use --features distances, "
            "or include alpha carbons in --select."
        )
    remedy = "Choose fewer residues with --select."
    _refuse_too_many(2 * len(torsions), "cosines and sines of torsions", source, remedy)
    quadruples = np.array(list(torsions.values()))
    skeleton = skeleton_of(composition, quadruples.flat)
    labels = [f"{function} {torsion}" for torsion in torsions for function in ("cos", "sin")]
    notes = []
    if composition.alpha_carbons_only:
        notes.append("Torsions are those of four consecutive alpha carbons, the only atoms there.")
    return Torsions("torsions", skeleton, skeleton.positions(quadruples), labels, notes)
