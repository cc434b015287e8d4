"""Sets of features: their labels, their geometry, and their values in frames."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import mdtraj
import numpy as np

from ranndy.contacts import closest_distances
from ranndy_app.molecules.images import shared_images
from ranndy_app.molecules.names import STRENGTH
from ranndy_app.molecules.whole import Skeleton

# Up to so many distances between atoms, mdtraj is about as fast as our kernel, and is loaded.
_FEW_DISTANCES = 128
SWITCH_POWER = 6


class Geometry(NamedTuple):
    """One feature, in terms that another program can compute."""

    kind: str  # contact, distance or torsion
    atoms: list[list[int]]  # of the full topology: two groups, or four single atoms
    function: str | None  # cos or sin of a torsion
    cutoff: float | None = None  # of a contact that is measured by its strength


@dataclass(frozen=True)
class Features(ABC):
    kind: str
    skeleton: Skeleton  # the atoms that `compute` is given
    notes: list[str]

    @property
    @abstractmethod
    def labels(self) -> list[str]: ...

    @abstractmethod
    def geometry(self) -> list[Geometry]: ...

    @abstractmethod
    def measure(self, xyz: np.ndarray, cells: np.ndarray | None) -> np.ndarray:
        """(frames, features) values, from whole molecules and the reduced boxes between them."""

    def compute(self, xyz: np.ndarray, boxes: np.ndarray | None) -> np.ndarray:
        """(frames, features) values. `xyz` is made whole in place."""
        # Within a molecule the nearest image would be wrong once it spans half the box.
        cells = self.skeleton.make_whole(xyz, boxes)
        return self.measure(xyz, cells)


@dataclass(frozen=True)
class PairDistances(Features):
    """Closest distances between groups of atoms: residues for contacts, or single atoms."""

    groups: list[list[int]]  # positions in the skeleton
    group_labels: list[str]
    pairs: np.ndarray

    @property
    def labels(self) -> list[str]:
        return [f"{self.group_labels[a]}-{self.group_labels[b]}" for a, b in self.pairs.tolist()]

    def geometry(self) -> list[Geometry]:
        atoms = [self.skeleton.atoms[group].tolist() for group in self.groups]
        kind = self.kind.removesuffix("s")
        return [Geometry(kind, [atoms[a], atoms[b]], None) for a, b in self.pairs]

    def measure(self, xyz: np.ndarray, cells: np.ndarray | None) -> np.ndarray:
        landmarks, n_grouped = self.skeleton.landmarks, sum(map(len, self.groups))
        firsts = np.array([group[0] for group in self.groups])
        if cells is None and n_grouped == len(firsts) and len(self.pairs) <= _FEW_DISTANCES:
            frames = mdtraj.Trajectory(xyz, None)
            return mdtraj.compute_distances(frames, firsts[self.pairs], periodic=False)

        # If each molecule is one group, the nearest image is one for each pair of molecules.
        one_group_each = len(landmarks) == len(firsts) and n_grouped == len(self.skeleton.atoms)
        if cells is None or one_group_each:
            return closest_distances(xyz, cells, self.groups, self.pairs)
        images = shared_images(self.skeleton.molecules[firsts][self.pairs], landmarks)
        return closest_distances(xyz, cells, self.groups, self.pairs, images)


def strength_of(distances: np.ndarray, cutoff: float) -> np.ndarray:
    """The rational switching function of a coordination number: 1 close by, a half at `cutoff`."""
    return 1 / (1 + (distances / cutoff) ** SWITCH_POWER)


def distance_of(strengths: np.ndarray, cutoff: float) -> np.ndarray:
    return cutoff * (1 / strengths - 1) ** (1 / SWITCH_POWER)


@dataclass(frozen=True)
class ContactStrengths(PairDistances):
    """For a ligand. In plain distances its diffusion through the box is slow, and hides sites."""

    cutoff: float

    @property
    def labels(self) -> list[str]:
        return [STRENGTH + label for label in super().labels]

    def geometry(self) -> list[Geometry]:
        return [Geometry("contact", own.atoms, None, self.cutoff) for own in super().geometry()]

    def measure(self, xyz: np.ndarray, cells: np.ndarray | None) -> np.ndarray:
        return strength_of(super().measure(xyz, cells), self.cutoff)


@dataclass(frozen=True)
class Torsions(Features):
    """The cosine and the sine of each torsion."""

    quadruples: np.ndarray  # positions in the skeleton
    names: list[str]

    @property
    def labels(self) -> list[str]:
        return [f"{function} {name}" for name in self.names for function in ("cos", "sin")]

    def geometry(self) -> list[Geometry]:
        return [
            Geometry("torsion", atoms, function)
            for atoms in self.skeleton.atoms[self.quadruples][:, :, None].tolist()
            for function in ("cos", "sin")
        ]

    def measure(self, xyz: np.ndarray, cells: np.ndarray | None) -> np.ndarray:
        frames = mdtraj.Trajectory(xyz, None)
        angles = mdtraj.compute_dihedrals(frames, self.quadruples, periodic=False)
        return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(xyz), -1)


@dataclass(frozen=True)
class Union(Features):
    """Several sets on one skeleton, side by side."""

    parts: list[Features]

    @property
    def labels(self) -> list[str]:
        return [label for part in self.parts for label in part.labels]

    def geometry(self) -> list[Geometry]:
        return [feature for part in self.parts for feature in part.geometry()]

    def measure(self, xyz: np.ndarray, cells: np.ndarray | None) -> np.ndarray:
        return np.hstack([part.measure(xyz, cells) for part in self.parts])
