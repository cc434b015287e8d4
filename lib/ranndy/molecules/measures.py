"""Sets of features: their labels, their geometry, and their values in frames."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import mdtraj
import numpy as np

from ranndy.molecules.closest import closest_distances
from ranndy.molecules.whole import Skeleton


class Geometry(NamedTuple):
    """One feature, in terms that another program can compute."""

    kind: str  # contact, distance or torsion
    atoms: list[list[int]]  # of the full topology: two groups, or four single atoms
    function: str | None  # cos or sin of a torsion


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
    def measure(self, xyz: np.ndarray, boxes: np.ndarray | None) -> np.ndarray:
        """(frames, features) values, from molecules that are whole."""

    def compute(self, xyz: np.ndarray, boxes: np.ndarray | None) -> np.ndarray:
        """(frames, features) values. `xyz` is made whole in place."""
        # Within a molecule the nearest image would be wrong once it spans half the box.
        self.skeleton.make_whole(xyz, boxes)
        return self.measure(xyz, boxes)


@dataclass(frozen=True)
class PairDistances(Features):
    """Closest distances between groups of atoms: residues for contacts, or single atoms."""

    groups: list[list[int]]  # positions in the skeleton
    group_labels: list[str]
    pairs: np.ndarray

    @property
    def labels(self) -> list[str]:
        return [f"{self.group_labels[a]}-{self.group_labels[b]}" for a, b in self.pairs.tolist()]

    @property
    def molecules(self) -> np.ndarray:
        """(pairs, 2): the molecule at either end."""
        return self.skeleton.molecules[[group[0] for group in self.groups]][self.pairs]

    def geometry(self) -> list[Geometry]:
        atoms = [self.skeleton.atoms[group].tolist() for group in self.groups]
        kind = self.kind.removesuffix("s")
        return [Geometry(kind, [atoms[a], atoms[b]], None) for a, b in self.pairs]

    def measure(self, xyz: np.ndarray, boxes: np.ndarray | None) -> np.ndarray:
        first, second = self.molecules.T
        return closest_distances(xyz, boxes, self.groups, self.pairs, first != second)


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

    def measure(self, xyz: np.ndarray, boxes: np.ndarray | None) -> np.ndarray:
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

    def measure(self, xyz: np.ndarray, boxes: np.ndarray | None) -> np.ndarray:
        return np.hstack([part.measure(xyz, boxes) for part in self.parts])
