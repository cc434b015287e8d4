"""Mending molecules that are broken across the periodic box."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from ranndy.compiled import kernel
from ranndy.molecules.boxes import reduced
from ranndy.molecules.composition import Composition


@dataclass(frozen=True)
class Skeleton:
    """The atoms to read, and the short links along which they are put back together."""

    atoms: np.ndarray  # sorted indices into the topology
    links: np.ndarray  # (links, 2) positions into `atoms`: a placed atom, then the next to place
    molecules: np.ndarray  # of each atom

    def positions(self, atoms: ArrayLike) -> np.ndarray:
        return np.searchsorted(self.atoms, np.asarray(atoms))

    def make_whole(self, xyz: np.ndarray, boxes: np.ndarray | None) -> None:
        """Shift the atoms of (frames, atoms, 3) `xyz` by box vectors, in place."""
        cells = reduced(boxes)
        if cells is not None:
            _follow_links(xyz, cells, self.links)

    def gather(self, xyz: np.ndarray, boxes: np.ndarray | None) -> None:
        """Move each whole molecule to its image nearest the largest one, in place."""
        cells = reduced(boxes)
        if cells is None:
            return
        members = [self.molecules == molecule for molecule in np.unique(self.molecules)]
        centre = xyz[:, max(members, key=np.count_nonzero)].mean(axis=1)
        neighbours = np.array(list(product((-1, 0, 1), repeat=3)))
        for atoms in members:
            for frame, cell in enumerate(cells):
                apart = xyz[frame, atoms].mean(axis=0) - centre[frame]
                shifts = (np.rint(np.linalg.solve(cell.T, apart)) + neighbours) @ cell
                xyz[frame, atoms] -= shifts[np.linalg.norm(apart - shifts, axis=1).argmin()]


def skeleton_of(composition: Composition, wanted: Iterable[int]) -> Skeleton:
    """The wanted atoms, with the atoms that connect them within their molecules."""
    topology = composition.topology
    needed = np.zeros(topology.n_atoms + 1, dtype=bool)
    needed[list(wanted)] = True
    root = topology.n_atoms  # an extra node above all molecules, so that one search finds them all
    molecule_of = [composition.molecules[topology.atom(i).residue.index] for i in range(root)]
    touched = {molecule_of[atom] for atom in np.flatnonzero(needed)}

    # Bonds are preferred. Where the topology lacks them, neighbours in the file stand in.
    costs: dict[tuple[int, int], int] = {}
    last_anchor: dict[int, int] = {}
    for residue, molecule in zip(topology.residues, composition.molecules, strict=True):
        if molecule not in touched or residue.n_atoms == 0:
            continue
        atoms = [atom.index for atom in residue.atoms]
        anchor = (composition.heavy_atoms[residue.index] or atoms)[0]
        costs[last_anchor.get(molecule, root), anchor] = 3
        costs.update({(anchor, atom): 2 for atom in atoms if atom != anchor})
        last_anchor[molecule] = anchor
    for first, second in topology.bonds:
        if molecule_of[first.index] == molecule_of[second.index] in touched:
            costs[first.index, second.index] = 1

    ends = np.array(list(costs), dtype=np.int32).T
    graph = coo_array((list(costs.values()), tuple(ends)), shape=(root + 1, root + 1))
    order, parents = breadth_first_order(minimum_spanning_tree(graph), root, directed=False)
    for atom in order[:0:-1]:
        needed[parents[atom]] |= needed[atom]
    links = [(parents[atom], atom) for atom in order[1:] if needed[atom] and parents[atom] != root]
    kept = np.flatnonzero(needed[:root])
    positions = np.searchsorted(kept, np.array(links, dtype=np.int64).reshape(-1, 2))
    return Skeleton(kept, positions, np.asarray(molecule_of)[kept])


@kernel()
def _follow_links(xyz: np.ndarray, boxes: np.ndarray, links: np.ndarray) -> None:
    for frame in range(len(xyz)):
        for link in range(len(links)):
            placed, atom = links[link, 0], links[link, 1]
            for vector in range(2, -1, -1):
                apart = xyz[frame, atom, vector] - xyz[frame, placed, vector]
                length = boxes[frame, vector, vector]
                if 2 * abs(apart) > length:
                    steps = np.rint(apart / length)
                    for axis in range(vector + 1):
                        xyz[frame, atom, axis] -= steps * boxes[frame, vector, axis]
