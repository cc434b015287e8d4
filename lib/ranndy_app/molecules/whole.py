"""Mending molecules across the periodic box, and choosing the image in which two of them meet.

Boxes are lower triangular, a vector to a row.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.cluster.hierarchy import DisjointSet

from ranndy.compiled import kernel
from ranndy.contacts import Vector
from ranndy_app.molecules.boxes import reduced
from ranndy_app.molecules.composition import Composition
from ranndy_app.molecules.contacts import all_pairs

_FEW_RESIDUES = 3  # each heavy atom of such a molecule is a landmark; else one of each residue
_MOST_IN_COMPLEX = 100  # molecules; more are each gathered round the largest on their own
# Landmarks this near belong to molecules that touch. A box leaves about 2 nm between images.
_TOUCHING_NM = 1.2
_SAME_SHIFT_NM = 0.05
_FAR = np.float32(1e30)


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
        xyz -= image_shifts(self.landmarks, pairs, xyz, cells)[self.molecules].transpose(2, 0, 1)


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
    landmarks = [
        _landmarks(composition, members) for members in residues.values() if len(residues) > 1
    ]
    needed.update(atom for outline in landmarks for atom in outline)

    neighbours = _spanning_trees(composition, list(residues.values()))
    links = [(-1, _cores(composition, members[0])[0]) for members in residues.values()]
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
        landmarks=[np.searchsorted(kept, outline) for outline in landmarks],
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
    owner = {residue: place for place, members in enumerate(molecules) for residue in members}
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


@kernel()
def follow_links(xyz: np.ndarray, boxes: np.ndarray, links: np.ndarray) -> None:
    """Move the second atom of each link to its image nearest the first."""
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


def image_shifts(
    landmarks: list[np.ndarray], pairs: np.ndarray, xyz: np.ndarray, boxes: np.ndarray
) -> np.ndarray:
    """(pairs, 3, frames): what to subtract from the second of each pair of whole molecules.

    They meet in the image of their closest approach. But molecules that touch, directly or through
    others, are a complex and stay in one piece, so that its far ends never meet across the box.
    """
    starts = np.cumsum([0, *map(len, landmarks)], dtype=np.int64)
    pairs = np.ascontiguousarray(pairs, dtype=np.int64)
    xyz = np.ascontiguousarray(xyz, dtype=np.float32)
    shifts = np.empty((len(pairs), 3, len(xyz)), dtype=np.float32)
    _fill_shifts(xyz, boxes, np.concatenate(landmarks), starts, pairs, shifts)
    return shifts


def shared_images(
    molecules: np.ndarray, landmarks: list[np.ndarray]
) -> tuple[np.ndarray, Callable[[np.ndarray, np.ndarray], np.ndarray]]:
    """For `closest_distances`: one image for all (pairs, 2) between the same two `molecules`."""
    between = molecules[:, 0] != molecules[:, 1]
    numbers = np.full(len(molecules), -1)
    count = len(landmarks)
    codes, numbers[between] = np.unique(molecules[between] @ [count, 1], return_inverse=True)
    return numbers, partial(image_shifts, landmarks, np.column_stack(np.divmod(codes, count)))


@kernel(fastmath=True)
def _fill_shifts(
    frames: np.ndarray,
    boxes: np.ndarray,
    atoms: np.ndarray,
    starts: np.ndarray,
    pairs: np.ndarray,
    shifts: np.ndarray,
) -> None:
    count = len(starts) - 1
    xyz, box = np.empty((len(atoms), 3), dtype=np.float32), np.empty((3, 3), dtype=np.float32)
    bounds = np.empty((count, 2, 3), dtype=np.float32)  # the centre and half the extent
    touching = np.empty(len(pairs), dtype=np.bool_)
    for frame in range(len(frames)):
        for row in range(3):
            for axis in range(3):
                box[row, axis] = boxes[frame, row, axis]
        for molecule in range(count):
            low, high = (_FAR, _FAR, _FAR), (-_FAR, -_FAR, -_FAR)
            for place in range(starts[molecule], starts[molecule + 1]):
                atom = atoms[place]
                x, y, z = frames[frame, atom, 0], frames[frame, atom, 1], frames[frame, atom, 2]
                xyz[place, 0], xyz[place, 1], xyz[place, 2] = x, y, z
                low = min(low[0], x), min(low[1], y), min(low[2], z)
                high = max(high[0], x), max(high[1], y), max(high[2], z)
            for axis in range(3):
                bounds[molecule, 0, axis] = (low[axis] + high[axis]) / 2
                bounds[molecule, 1, axis] = (high[axis] - low[axis]) / 2
        for pair in range(len(pairs)):
            a, b = pairs[pair, 0], pairs[pair, 1]
            shift, gap = _closest_image(xyz, starts, bounds, a, b, box, count > 2)
            shifts[pair, 0, frame], shifts[pair, 1, frame], shifts[pair, 2, frame] = shift
            touching[pair] = gap < _TOUCHING_NM**2
        if count > 2:
            _keep_complexes(pairs, touching, count, shifts[:, :, frame])


@kernel(fastmath=True, inline="always")
def _closest_image(
    xyz: np.ndarray,
    starts: np.ndarray,
    bounds: np.ndarray,
    a: int,
    b: int,
    box: np.ndarray,
    need_gap: bool,
) -> tuple[Vector, float]:
    """The shift of molecule b, and the squared gap it leaves: if not needed, an upper bound."""
    x = bounds[b, 0, 0] - bounds[a, 0, 0]
    y = bounds[b, 0, 1] - bounds[a, 0, 1]
    z = bounds[b, 0, 2] - bounds[a, 0, 2]
    layer = np.rint(z / box[2, 2])
    row = np.rint((y - layer * box[2, 1]) / box[1, 1])
    column = np.rint((x - layer * box[2, 0] - row * box[1, 0]) / box[0, 0])
    first = best = _lattice(box, column, row, layer)
    guess = layer, row, column
    # Any pair of atoms bounds the gap, and the molecules' extent bounds that of other images.
    here, atom = (starts[a] + starts[a + 1]) // 2, (starts[b] + starts[b + 1]) // 2
    there = xyz[atom, 0] - best[0], xyz[atom, 1] - best[1], xyz[atom, 2] - best[2]
    gap = _square(xyz[here, 0] - there[0], xyz[here, 1] - there[1], xyz[here, 2] - there[2])
    room = min(
        box[0, 0] - abs(x - best[0]) - bounds[a, 1, 0] - bounds[b, 1, 0],
        box[1, 1] - abs(y - best[1]) - bounds[a, 1, 1] - bounds[b, 1, 1],
        box[2, 2] - abs(z - best[2]) - bounds[a, 1, 2] - bounds[b, 1, 2],
    )
    if not need_gap and gap < room * abs(room):
        return best, gap
    # Going back and forth finds a closer pair.
    there = xyz[here, 0] + best[0], xyz[here, 1] + best[1], xyz[here, 2] + best[2]
    atom, _ = _nearest(xyz, starts[b], starts[b + 1], there)
    there = xyz[atom, 0] - best[0], xyz[atom, 1] - best[1], xyz[atom, 2] - best[2]
    _, gap = _nearest(xyz, starts[a], starts[a + 1], there)
    if need_gap and gap > _TOUCHING_NM**2:
        gap = _gap(xyz, starts, bounds, a, b, first, gap)

    # Only an image whose bounding box is nearer than that can do better. Mostly there is none.
    reach = np.sqrt(gap)
    reach_x = bounds[a, 1, 0] + bounds[b, 1, 0] + reach
    reach_y = bounds[a, 1, 1] + bounds[b, 1, 1] + reach
    reach_z = bounds[a, 1, 2] + bounds[b, 1, 2] + reach
    for layer in _steps(z, reach_z, box[2, 2]):
        for row in _steps(y - layer * box[2, 1], reach_y, box[1, 1]):
            for column in _steps(x - layer * box[2, 0] - row * box[1, 0], reach_x, box[0, 0]):
                if layer == guess[0] and row == guess[1] and column == guess[2]:
                    continue
                shift = _lattice(box, np.float32(column), np.float32(row), np.float32(layer))
                other = _gap(xyz, starts, bounds, a, b, shift, gap)
                if other < gap:
                    gap = _gap(xyz, starts, bounds, a, b, first, other)
                    best = first if gap < other else shift
    return best, gap


@kernel(inline="always")
def _steps(apart: float, reach: float, length: float) -> range:
    """The multiples of `length` within `reach` of `apart`, and at most a few."""
    middle, half = apart / length, min(reach / length, 3.0)
    return range(int(np.ceil(middle - half)), int(np.floor(middle + half)) + 1)


@kernel(fastmath=True, inline="always")
def _lattice(box: np.ndarray, column: float, row: float, layer: float) -> Vector:
    return (
        column * box[0, 0] + row * box[1, 0] + layer * box[2, 0],
        row * box[1, 1] + layer * box[2, 1],
        layer * box[2, 2],
    )


@kernel(fastmath=True, inline="always")
def _square(x: float, y: float, z: float) -> Any:
    return x * x + y * y + z * z


@kernel(fastmath=True, inline="always")
def _nearest(xyz: np.ndarray, start: int, stop: int, point: Vector) -> tuple[int, Any]:
    """The atom in a range that is nearest a point, and its squared distance."""
    nearest, least = start, _FAR
    for atom in range(start, stop):
        square = _square(xyz[atom, 0] - point[0], xyz[atom, 1] - point[1], xyz[atom, 2] - point[2])
        if square < least:
            nearest, least = atom, square
    return nearest, least


@kernel(fastmath=True)
def _gap(
    xyz: np.ndarray,
    starts: np.ndarray,
    bounds: np.ndarray,
    a: int,
    b: int,
    shift: Vector,
    least: float,
) -> float:
    """The squared closest approach of a and the shifted b, or `least` if that is smaller."""
    for atom in range(starts[b], starts[b + 1]):
        point = xyz[atom, 0] - shift[0], xyz[atom, 1] - shift[1], xyz[atom, 2] - shift[2]
        outside = 0.0
        for axis in range(3):
            outside += max(abs(point[axis] - bounds[a, 0, axis]) - bounds[a, 1, axis], 0.0) ** 2
        if outside < least:
            least = min(least, _nearest(xyz, starts[a], starts[a + 1], point)[1])
    return least


@kernel()
def _keep_complexes(
    pairs: np.ndarray, touching: np.ndarray, count: int, shifts: np.ndarray
) -> None:
    """Within each complex, replace the shifts by those that its touching pairs add up to."""
    complex_of = np.arange(count)
    offsets = np.zeros((count, 3), dtype=np.float32)
    endless = np.zeros(count, dtype=np.bool_)  # it meets its own image, as a melt does
    for pair in range(len(pairs)):
        if not touching[pair]:
            continue
        a, b = pairs[pair, 0], pairs[pair, 1]
        kept, merged = complex_of[a], complex_of[b]
        x = shifts[pair, 0] + offsets[a, 0] - offsets[b, 0]
        y = shifts[pair, 1] + offsets[a, 1] - offsets[b, 1]
        z = shifts[pair, 2] + offsets[a, 2] - offsets[b, 2]
        if kept == merged:
            endless[kept] |= abs(x) + abs(y) + abs(z) > _SAME_SHIFT_NM
            continue
        endless[kept] |= endless[merged]
        for molecule in range(count):
            if complex_of[molecule] == merged:
                complex_of[molecule] = kept
                offsets[molecule, 0] += x
                offsets[molecule, 1] += y
                offsets[molecule, 2] += z
    for pair in range(len(pairs)):
        a, b = pairs[pair, 0], pairs[pair, 1]
        if complex_of[a] == complex_of[b] and not endless[complex_of[a]]:
            for axis in range(3):
                shifts[pair, axis] = offsets[b, axis] - offsets[a, axis]
