"""Noticing frames that were fitted to a structure after they were wrapped.

A fit turns the atoms and leaves the box. That matters once a molecule has to be moved by a box
vector to meet the largest one. Position restraints also keep a molecule from turning, so more
must show.
"""

import mdtraj
import numpy as np

from ranndy.molecules.boxes import reduced
from ranndy.molecules.whole import Skeleton

# A fit to part of a molecule leaves the whole turned by less. A free molecule soon turns further.
_FITTED_DEGREES = 10
_USUAL_GROUPS = ({"CA"}, {"BB"}, {"N", "CA", "C"}, {"N", "CA", "C", "O"})  # to fit to, or all
# Atoms that move independently shift their centre by 1 on this scale, and in concert by more.
# A fit leaves 0, or a little where it weighs by mass.
_PINNED = 0.3
_BOUND_NM = 0.5  # a bound partner strays less far from its site
_PROTRUSION = 1.03  # engines wrap only now and then, so atoms stray a little beyond the box
_FROZEN_NM = 1e-3  # atoms that move by less are fixed


class FitDetector:
    def __init__(self, topology: mdtraj.Topology, skeleton: Skeleton) -> None:
        members = [np.flatnonzero(skeleton.molecules == m) for m in np.unique(skeleton.molecules)]
        self.molecules = sorted(members, key=len, reverse=True)
        names = np.array([topology.atom(atom).name for atom in skeleton.atoms])
        self.groups = [
            group
            for atoms in (self.molecules[0], np.arange(len(names)))
            for group in (atoms, *(atoms[np.isin(names[atoms], [*own])] for own in _USUAL_GROUPS))
            if len(group) > 2
        ]

    def after_wrapping(self, whole: np.ndarray, boxes: np.ndarray | None) -> bool:
        """`whole` has the skeleton's atoms, with whole molecules, from all through a file."""
        main, *others = self.molecules
        cells = reduced(boxes) if others else None
        if cells is None:
            return False
        pinned = any(_is_pinned(whole[:, g]) and not _turns(whole[:, g]) for g in self.groups)
        if not pinned and _turns(whole[:, main]):
            return False
        inverse, centre = np.linalg.inv(cells), whole[:, main].mean(axis=1, keepdims=True)
        for atoms in others:
            position = whole[:, atoms].mean(axis=1, keepdims=True)
            shifts = np.rint((position - centre) @ inverse)
            nearest, moved = (position - centre - shifts @ cells)[:, 0], shifts.any(axis=(1, 2))
            if not moved.any():
                continue
            if pinned:
                return True
            if _spread(nearest) < _BOUND_NM:
                continue
            bound_unless_moved = np.sum(~moved) > 1 and _spread(nearest[~moved]) < _BOUND_NM
            # Programs wrap a molecule by its centre or by one of its atoms, and into the skewed
            # cell or into a brick with the same diagonal.
            marks = np.concatenate([position, whole[:, atoms]], axis=1)
            scaled = marks @ inverse, marks / np.diagonal(cells, axis1=1, axis2=2)[:, None]
            if bound_unless_moved or np.ptp(scaled, axis=1).max(axis=2).min() > _PROTRUSION:
                return True
        return False


def _is_pinned(xyz: np.ndarray) -> bool:
    """Whether the centre of moving atoms stays more still than chance allows."""
    motion = xyz - xyz.mean(axis=0)
    by_chance = motion.std() / np.sqrt(xyz.shape[1])
    return bool(motion.std() > _FROZEN_NM and motion.mean(axis=1).std() < _PINNED * by_chance)


def _spread(points: np.ndarray) -> float:
    return float(np.linalg.norm(points - np.median(points, axis=0), axis=1).max())


def _turns(xyz: np.ndarray) -> bool:
    """Whether most frames show the atoms turned from how they lie in the middle one."""
    centred = xyz - xyz.mean(axis=1, keepdims=True)
    left, _, right = np.linalg.svd(centred.mT @ centred[len(xyz) // 2])
    left[:, :, 2] *= np.sign(np.linalg.det(left @ right))[:, None]
    cosines = (np.trace(left @ right, axis1=1, axis2=2) - 1) / 2
    return bool(np.median(cosines) < np.cos(np.radians(_FITTED_DEGREES)))
