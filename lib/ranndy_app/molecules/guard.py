"""Noticing frames that were fitted to a structure after they were wrapped.

A fit turns the atoms and leaves the box. That matters once a molecule has to be moved by a box
vector to meet the largest one. Position restraints also keep a molecule from turning, so more
must show.
"""

from pathlib import Path

import mdtraj
import numpy as np

from ranndy.contacts import reduced
from ranndy.errors import InputError
from ranndy_app.molecules.boxes import OPEN_NM
from ranndy_app.molecules.composition import Composition
from ranndy_app.molecules.trajectories.reader import Frames
from ranndy_app.molecules.whole import Skeleton

# A fit to part of a molecule leaves the whole turned by less. A free molecule soon turns further.
_FITTED_DEGREES = 10
_USUAL_GROUPS = ({"CA"}, {"BB"}, {"N", "CA", "C"}, {"N", "CA", "C", "O"})  # to fit to, or all
# Atoms that move independently shift their centre by 1 on this scale, and in concert by more.
# A fit leaves 0, or a little where it weighs by mass.
_PINNED = 0.3
_BOUND_NM = 0.5  # a bound partner strays less far from its site
_PROTRUSION = 1.03  # engines wrap only now and then, so atoms stray a little beyond the box
_FROZEN_NM = 1e-3  # atoms that move by less are fixed
# Less than any bond of two heavy atoms, and more than a bead's bond read ten times too short.
_SHORTEST_NM = 0.06
_LONGEST_ATOMIC_NM = 0.3  # a disulfide bond has 0.2
_LONGEST_COARSE_NM = 0.8  # one bead to a nucleotide gives 0.7
# A residue with one of these sets of atoms is resolved to atoms.
_ATOMIC = ({"N", "CA", "C"}, {"C3'", "C4'", "C5'"})
# In a wrong unit, most bonds stay within this factor of each other. Shuffled atoms do not.
_BOND_VARIETY = 1.8
# A bond is torn beyond this many times the usual wobble of the bonds, which a soft model may have.
_TORN_WOBBLES = 10
_SMALLEST_BOX_NM = 1.5  # twice the shortest usual cutoff: wrapping tears a bond by more
# Dense matter leaves an atom about the cube of its bond length. No simulation reaches half that.
_LEAST_VOLUME = 0.5
# Fewer frames say nothing about a bond's usual length or a molecule's tumbling.
_FEWEST_FRAMES = 8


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


class Guard:
    def __init__(self, composition: Composition, skeleton: Skeleton, topology_path: str) -> None:
        self.skeleton, self.topology_name = skeleton, Path(topology_path).name
        self.topology = composition.topology
        present = set(skeleton.atoms.tolist())
        bonds = [(a, b) for a, b in self.topology.bonds if {a.index, b.index} <= present]
        residues = {atom.residue.index: atom.residue for bond in bonds for atom in bond}
        resolved = {
            index
            for index, residue in residues.items()
            if any(names <= {atom.name for atom in residue.atoms} for names in _ATOMIC)
        }
        atomic = [(a, b) for a, b in bonds if {a.residue.index, b.residue.index} <= resolved]
        self.atomic = bool(atomic)
        self.longest = _LONGEST_ATOMIC_NM if atomic else _LONGEST_COARSE_NM
        pairs = np.array([(a.index, b.index) for a, b in atomic or bonds])
        self.bonds = skeleton.positions(pairs) if bonds else skeleton.links
        if not atomic:  # a model may keep only every tenth residue, say
            numbers = np.array([self.topology.atom(a).residue.resSeq for a in skeleton.atoms])
            self.bonds = self.bonds[np.abs(np.diff(numbers[self.bonds])).ravel() <= 1]
        # A bond between residues may stand for a piece of chain that the model lacks.
        self.sure = np.array([a.residue is b.residue for a, b in atomic] or False)
        self.fit = FitDetector(self.topology, skeleton)

    def check(self, path: str, sample: Frames, frames: np.ndarray, states_unit: bool) -> list[str]:
        """Warnings about a `sample` of the skeleton's atoms, or InputError for a sure fault."""
        name, whole = Path(path).name, sample.xyz.copy()
        self.skeleton.make_whole(whole, sample.boxes)
        if len(self.bonds) and (
            warnings := self._check_bonds(name, sample, whole, frames, states_unit)
        ):
            return warnings
        if len(frames) >= _FEWEST_FRAMES and self.fit.after_wrapping(whole, sample.boxes):
            return [
                f"{name} seems to have been fitted (rotated) after it was wrapped, so its box no "
                "longer matches it, and distances between molecules may be wrong by nanometres. "
                "Give the trajectory as it was before the fit, which no feature needs."
            ]
        return []

    def _check_bonds(
        self, name: str, sample: Frames, whole: np.ndarray, frames: np.ndarray, states_unit: bool
    ) -> list[str]:
        boxes, lengths = sample.boxes, self._lengths(whole)
        mended = not np.array_equal(whole, sample.xyz)
        stored = _quantile(self._lengths(sample.xyz) if mended else lengths, 0.5)
        typical = float(_quantile(stored, 0.5))

        if message := self._wrong_unit(name, stored):
            return _report(message, sure=self.atomic and states_unit)
        # Edges shorter than the bonds would fold any atoms into plausible lengths.
        if boxes is not None and (message := self._small_box(name, boxes, typical)):
            return _report(message, sure=self.atomic and (mended or len(self.fit.molecules) > 1))
        usual = _quantile(lengths, 0.5)
        if (long := _quantile(usual, 0.75)) > self.longest:
            many = f"Many bonds in {name} are {long:.2g} nm or longer"
            return _report(self._wrong_order(many), sure=self.atomic)

        excess = lengths - np.where(self.sure, np.minimum(usual, self.longest), usual)
        slack = max(self.longest, _TORN_WOBBLES * _quantile(np.abs(lengths - usual).ravel(), 0.75))
        torn = (excess > slack) & (self.sure | (usual <= self.longest))
        if torn.any():
            frame, bond = np.unravel_index(np.argmax(excess * torn), torn.shape)
            finding = (
                f"In frame {frames[frame] + 1:,} of {name}, the bond {self._label(bond)} is "
                f"{lengths[frame, bond]:.2g} nm long"
            )
            message = f"{finding}. {self._tear_cause(boxes)}"
            if not mended and usual[bond] > self.longest and lengths.max() < _SMALLEST_BOX_NM:
                message = self._wrong_order(finding)
            # One bond alone may have broken in a reaction.
            return _report(message, sure=self.atomic and torn.any(axis=0).sum() > 1)
        misplaced = self.sure & (usual > self.longest)
        if len(frames) >= _FEWEST_FRAMES and misplaced.sum() > 1:  # a swap stretches several
            bond = misplaced.argmax()
            return [self._wrong_order(f"In {name}, {self._label(bond)} is {usual[bond]:.2g} nm")]
        return []

    def _lengths(self, xyz: np.ndarray) -> np.ndarray:
        return np.linalg.norm(xyz[:, self.bonds[:, 0]] - xyz[:, self.bonds[:, 1]], axis=2)

    def _label(self, bond: int | np.integer) -> str:
        atoms = self.skeleton.atoms[self.bonds[bond]]
        return " to ".join(str(self.topology.atom(atom)) for atom in atoms)

    def _wrong_unit(self, name: str, stored: np.ndarray) -> str | None:
        short, typical, long = (_quantile(stored, share) for share in (0.05, 0.5, 0.75))
        if typical < _SHORTEST_NM:
            cause = "nm taken for Angstrom"
        elif short > self.longest and long < _BOND_VARIETY * short:
            cause = "Angstrom taken for nm"
        else:
            return None
        return (
            f"Bonds in {name} are about {typical:.2g} nm long, so its unit of length is probably "
            f"not the one assumed ({cause}?), and all distances are scaled. Save it again in its "
            "format's unit; for LAMMPS, add `dump_modify ... units yes`."
        )

    def _small_box(self, name: str, boxes: np.ndarray, bond: float) -> str | None:
        edges = np.abs(np.diagonal(boxes, axis1=1, axis2=2))
        bond = min(bond, self.longest / 2)
        crowded = edges.prod(axis=1) < _LEAST_VOLUME * self.topology.n_atoms * bond**3
        small = crowded | (edges.min(axis=1) < 2 * bond)
        if not small.any():
            return None
        size = " x ".join(f"{edge:.3g}" for edge in edges[small.argmax()] if edge < OPEN_NM)
        return (
            f"The box of {name}, {size} nm, cannot hold its {self.topology.n_atoms:,} atoms. It is "
            "a placeholder, or in another unit. Save the trajectory with its true box, or with "
            "whole molecules and no box."
        )

    def _wrong_order(self, finding: str) -> str:
        return (
            f"{finding}, so {self.topology_name} probably lists other atoms, or lists them in "
            "another order, and the features would be wrong. Check --top."
        )

    def _tear_cause(self, boxes: np.ndarray | None) -> str:
        if boxes is None:
            return (
                "The molecule seems to be wrapped into a periodic box that the file does not "
                "record. Save it with its box, or with whole molecules; else check the atom order "
                "of --top."
            )
        return (
            "The box does not mend it, so the box is wrong, or the frames were fitted (rotated) "
            "after they were wrapped. Give the trajectory as the simulation wrote it; else check "
            "the atom order of --top."
        )


def _report(message: str, sure: bool) -> list[str]:
    if sure:
        raise InputError(message)
    return [message]


def _quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Along the first axis. NumPy's own takes longer than reading a small file does."""
    return np.sort(values, axis=0)[int(share * (len(values) - 1))]
