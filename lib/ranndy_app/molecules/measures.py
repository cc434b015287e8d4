"""Sets of features: their labels, their geometry, and their values in frames."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import mdtraj
import numpy as np

from ranndy.contacts import closest_distances
from ranndy_app.molecules.whole import Skeleton, shared_images

# Up to so many distances between atoms, mdtraj is about as fast as our kernel, and is loaded.
_FEW_DISTANCES = 128
SWITCH_POWER = 6
STRENGTH = "contact "
"""How the label of a contact's strength starts."""


class Geometry(NamedTuple):
    """One feature, in terms that another program can compute."""

    kind: str  # contact, distance or torsion
    atoms: list[list[int]]  # of the full topology: two groups, or four single atoms
    function: str | None  # cos or sin of a torsion
    cutoff: float | None = None  # of a contact that is measured by its strength


@dataclass(frozen=True)
class FeaturePlan:
    """What one kind measures, in atoms of the full topology."""

    kind: str
    groups: list[list[int]]  # residues, atoms, or the four atoms of each torsion
    names: list[str]  # of the groups
    rows: np.ndarray  # the groups of each measurement: (pairs, 2) or (torsions, 1)
    n_possible: int  # more than the rows, if these are a spread
    notes: list[str]
    # A ligand's contacts are measured by their strength. In plain distances, its diffusion through
    # the box is slow, and hides the sites.
    cutoff: float | None = None

    @property
    def of_torsions(self) -> bool:
        return self.rows.shape[1] == 1

    @property
    def width(self) -> int:
        """Features to a row: a distance, or a cosine and a sine."""
        return 2 if self.of_torsions else 1

    @property
    def labels(self) -> list[str]:
        if self.of_torsions:
            return [f"{function} {name}" for name in self.names for function in ("cos", "sin")]
        prefix = STRENGTH if self.cutoff else ""
        return [f"{prefix}{self.names[a]}-{self.names[b]}" for a, b in self.rows.tolist()]

    def geometry(self) -> list[Geometry]:
        if self.of_torsions:
            return [
                Geometry("torsion", [[atom] for atom in quadruple], function)
                for quadruple in self.groups
                for function in ("cos", "sin")
            ]
        kind = "distance" if self.kind == "distances" else "contact"
        ends = ([self.groups[a], self.groups[b]] for a, b in self.rows)
        return [Geometry(kind, atoms, None, self.cutoff) for atoms in ends]

    def keeping(self, rows: list[int] | np.ndarray) -> "FeaturePlan":
        """Only these rows, and only the groups that they use."""
        used, places = np.unique(self.rows[rows], return_inverse=True)
        return replace(
            self,
            groups=[self.groups[group] for group in used],
            names=[self.names[group] for group in used],
            rows=places.reshape(-1, self.rows.shape[1]),
        )


@dataclass(frozen=True)
class Features:
    """The features of one or more kinds, side by side."""

    plans: list[FeaturePlan]
    skeleton: Skeleton  # the atoms that `compute` is given
    notes: list[str]

    @property
    def kind(self) -> str:
        return "+".join(plan.kind for plan in self.plans)

    @property
    def labels(self) -> list[str]:
        return [label for plan in self.plans for label in plan.labels]

    def geometry(self) -> list[Geometry]:
        return [feature for plan in self.plans for feature in plan.geometry()]

    @cached_property
    def _groups(self) -> dict[str, list[list[int]]]:
        """By kind, as positions in the skeleton."""
        positions = self.skeleton.positions
        return {p.kind: [positions(group).tolist() for group in p.groups] for p in self.plans}

    def compute(self, xyz: np.ndarray, boxes: np.ndarray | None) -> np.ndarray:
        """(frames, features) values. `xyz` is made whole in place."""
        # Within a molecule the nearest image would be wrong once it spans half the box.
        cells = self.skeleton.make_whole(xyz, boxes)
        parts = [self._measure(plan, xyz, cells) for plan in self.plans]
        return np.hstack(parts) if len(parts) > 1 else parts[0]

    def _measure(self, plan: FeaturePlan, xyz: np.ndarray, cells: np.ndarray | None) -> np.ndarray:
        groups = self._groups[plan.kind]
        if plan.of_torsions:
            angles = mdtraj.compute_dihedrals(mdtraj.Trajectory(xyz, None), groups, periodic=False)
            return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(xyz), -1)
        distances = self._distances(groups, plan.rows, xyz, cells)
        return strength_of(distances, plan.cutoff) if plan.cutoff else distances

    def _distances(
        self, groups: list[list[int]], pairs: np.ndarray, xyz: np.ndarray, cells: np.ndarray | None
    ) -> np.ndarray:
        """Between the closest atoms of two groups, from whole molecules and the reduced boxes."""
        landmarks, n_grouped = self.skeleton.landmarks, sum(map(len, groups))
        firsts = np.array([group[0] for group in groups])
        if cells is None and n_grouped == len(firsts) and len(pairs) <= _FEW_DISTANCES:
            frames = mdtraj.Trajectory(xyz, None)
            return mdtraj.compute_distances(frames, firsts[pairs], periodic=False)

        # If each molecule is one group, the nearest image is one for each pair of molecules.
        one_group_each = len(landmarks) == len(firsts) and n_grouped == len(self.skeleton.atoms)
        if cells is None or one_group_each:
            return closest_distances(xyz, cells, groups, pairs)
        images = shared_images(self.skeleton.molecules[firsts][pairs], landmarks)
        return closest_distances(xyz, cells, groups, pairs, images)


def strength_of(distances: np.ndarray, cutoff: float) -> np.ndarray:
    """The rational switching function of a coordination number: 1 close by, a half at `cutoff`."""
    return 1 / (1 + (distances / cutoff) ** SWITCH_POWER)


def distance_of(strengths: np.ndarray, cutoff: float) -> np.ndarray:
    return cutoff * (1 / strengths - 1) ** (1 / SWITCH_POWER)
