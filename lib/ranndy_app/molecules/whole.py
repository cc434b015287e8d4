"""Mending molecules that are broken across the periodic box."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.cluster.hierarchy import DisjointSet

from ranndy.contacts import reduced
from ranndy_app.molecules.composition import Composition
from ranndy_app.molecules.images import Images, follow_links
from ranndy_app.molecules.measured_pairs import all_pairs

# Up to so many links, checking them in NumPy is cheap, and may save loading a compiled kernel.
_FEW_LINKS = 16
_FEW_RESIDUES = 3  # each heavy atom of such a molecule is a landmark; else one of each residue
_MOST_IN_COMPLEX = 100  # molecules; more are each gathered round the largest on their own


@dataclass(frozen=True)
class Skeleton:
    """The atoms to read, and the short links along which they are put back together."""

    atoms: np.ndarray  # sorted indices into the topology
    links: np.ndarray  # (links, 2) positions into `atoms`: a placed atom, then the next to place
    molecules: np.ndarray  # of each atom, numbered from 0 within the skeleton
    landmarks: list[np.ndarray]  # positions that outline each molecule, if there are several

    def positions(self, atoms: ArrayLike) -> np.ndarray:
        return np.searchsorted(self.atoms, np.asarray(atoms))

    def make_whole(self, xyz: np.ndarray, boxes: np.ndarray | None) -> np.ndarray | None:
        """Shift the atoms of (frames, atoms, 3) `xyz` by box vectors, in place.

        Returns the reduced boxes if they still matter, as they do between molecules.
        """
        if boxes is None or xyz.size == 0:
            return None
        if len(self.links) <= _FEW_LINKS and not self.landmarks:
            apart = xyz.take(self.links[:, 0], axis=1) - xyz.take(self.links[:, 1], axis=1)
            if 2 * np.abs(apart).max(initial=0) < np.diagonal(boxes, axis1=1, axis2=2).min():
                return None
        if (cells := reduced(boxes)) is not None:
            follow_links(xyz, cells, self.links)
        return cells if self.landmarks else None

    def gather(self, xyz: np.ndarray, boxes: np.ndarray | None) -> None:
        """Move each whole molecule to the image in which it meets the largest one, in place."""
        cells, count = reduced(boxes), len(self.landmarks)
        if cells is None or count < 2:
            return
        largest = np.bincount(self.molecules).argmax()
        pairs = np.column_stack([np.full(count, largest), np.arange(count)])
        if count <= _MOST_IN_COMPLEX:
            pairs = np.vstack([pairs, all_pairs(count)])
        xyz -= Images(self.landmarks, pairs).shifts(xyz, cells)[self.molecules].transpose(2, 0, 1)


def skeleton_of(composition: Composition, wanted: Iterable[int]) -> Skeleton:
    """The wanted atoms, with the atoms that connect them and that outline their molecules."""
    topology = composition.topology
    needed = set(map(int, wanted))

    def molecule_of(atom: int) -> int:
        return composition.molecules[topology.atom(atom).residue.index]

    residues: dict[int, list[int]] = {m: [] for m in sorted(set(map(molecule_of, needed)))}
    for residue, molecule in enumerate(composition.molecules):
        if molecule in residues and topology.residue(residue).n_atoms:
            residues[molecule].append(residue)
    landmarks = [_landmarks(composition, own) for own in residues.values() if len(residues) > 1]
    needed.update(atom for own in landmarks for atom in own)

    neighbours = _spanning_trees(composition, list(residues.values()))
    links = [(-1, _cores(composition, own[0])[0]) for own in residues.values()]
    for parent, atom in links:  # breadth first: the list grows as it is read
        links += [(atom, other) for other in neighbours[atom] if other != parent]
    for parent, atom in reversed(links):
        if atom in needed and parent >= 0:
            needed.add(parent)
    kept = np.array(sorted(needed), dtype=np.int64)
    used = [(parent, atom) for parent, atom in links if atom in needed and parent >= 0]
    return Skeleton(
        atoms=kept,
        links=np.searchsorted(kept, np.array(used, dtype=np.int64).reshape(-1, 2)),
        molecules=np.searchsorted(list(residues), [molecule_of(atom) for atom in kept.tolist()]),
        landmarks=[np.searchsorted(kept, own) for own in landmarks],
    )


def _cores(composition: Composition, residue: int) -> list[int]:
    """Its heavy atoms or, if it has none, its first."""
    return composition.heavy_atoms[residue] or [composition.topology.residue(residue).atom(0).index]


def _landmarks(composition: Composition, residues: list[int]) -> list[int]:
    cores = [_cores(composition, residue) for residue in residues]
    if len(cores) <= _FEW_RESIDUES:
        return [atom for atoms in cores for atom in atoms]
    return [atoms[len(atoms) // 2] for atoms in cores]


def _spanning_trees(composition: Composition, molecules: list[list[int]]) -> dict[int, list[int]]:
    """Each atom's neighbours. Where the topology lacks bonds, neighbours in the file stand in."""
    topology = composition.topology
    owner = {residue: place for place, own in enumerate(molecules) for residue in own}
    bonds = [
        (first.index, second.index)
        for first, second in topology.bonds
        if owner.get(first.residue.index, -1) == owner.get(second.residue.index)
    ]
    inside: list[tuple[int, int]] = []
    between: list[tuple[int, int]] = []
    for residues in molecules:
        cores = [_cores(composition, residue) for residue in residues]
        between += pairwise(atoms[0] for atoms in cores)
        for residue, atoms in zip(residues, cores, strict=True):
            inside += pairwise(atoms)
            latest, heavy = atoms[0], set(atoms)
            for atom in topology.residue(residue).atoms:
                if atom.index in heavy:
                    latest = atom.index
                else:
                    inside.append((latest, atom.index))
    links = bonds + inside + between
    forest = DisjointSet(atom for link in links for atom in link)
    neighbours = defaultdict(list)
    for first, second in links:
        if forest.merge(first, second):
            neighbours[first].append(second)
            neighbours[second].append(first)
    return neighbours
