"""A first look at the trajectories, which refuses frames that would give wrong features."""

from pathlib import Path
from typing import Any

import mdtraj
import numpy as np

from ranndy.errors import InputError
from ranndy_app.molecules.boxes import OPEN_NM, reduced, volumes
from ranndy_app.molecules.composition import POLYMER, Composition
from ranndy_app.molecules.ligands import other_copies
from ranndy_app.molecules.selection import describe_selection
from ranndy_app.molecules.system import complex_of, features_of, load_system
from ranndy_app.molecules.trajectories.opening import open_trajectory
from ranndy_app.molecules.trajectories.reader import Frames, Reader
from ranndy_app.molecules.whole import Skeleton
from ranndy_app.reading.clock import read_clock
from ranndy_app.reading.inspection import FileFacts, Inspection
from ranndy_app.reading.text import unfinished_note

# Spread over a file, these show a fault that affects a tenth of its frames 29 times in 30.
_SAMPLE_FRAMES = 32
_SAME_POSITION_NM = 1e-4  # a frame that is written again differs by rounding alone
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
_BEAD_STRETCH = 2  # beads of unknown size may have bonds this many times the usual one
_NO_BOX = (
    "The molecule seems to be wrapped into a periodic box that the file does not record. Save it "
    "with its box, or with whole molecules; else check the atom order of --top."
)
_WRONG_BOX = (
    "The box does not mend it, so the box is wrong, or the frames were fitted (rotated) after they "
    "were wrapped. Give the trajectory as the simulation wrote it; else check the atom order of "
    "--top."
)


def inspect_trajectories(
    files: list[str], topology: str, kind: str | None, select: str | None, ligand: str | None
) -> Inspection:
    system = load_system(topology, select)
    features = features_of(topology, select, kind, ligand=ligand)
    notes = describe_selection(system.composition, system.selected) + features.notes
    inspection = Inspection([], features.kind, features.labels, notes)
    guard = Guard(system.composition, features.skeleton, topology)
    previous_end = None
    for path in files:
        with open_trajectory(path, system.composition.topology, topology) as reader:
            frames = np.unique(np.linspace(0, reader.n_frames - 1, _SAMPLE_FRAMES).astype(int))
            sample = reader.read(frames, features.skeleton.atoms)
            facts = _timing(reader, inspection.warnings)
        if ligand and np.isnan(volumes(sample.boxes, len(frames))).any():
            raise InputError(
                f"{path} has no periodic box, and --ligand needs its volume for the ligand's "
                "concentration. Give trajectories that keep the box, or leave out --ligand."
            )
        if reader.assumes_right_angles and features.skeleton.landmarks:
            raise InputError(
                f"Neither {path} nor {topology} holds the angles of the box, which distances "
                "between molecules need. Give --top the prmtop file, or a PDB file with the box."
            )
        inspection.warnings += guard.check(path, sample, frames)
        if previous_end is not None:
            facts.repeats_previous = np.allclose(
                sample.xyz[0], previous_end, rtol=0, atol=_SAME_POSITION_NM
            )
        previous_end = sample.xyz[-1]
        inspection.files.append(facts)
        inspection.notes += reader.notes + [unfinished_note(path)] * reader.unfinished
    return inspection


def describe_complex(
    topology: str, select: str | None, ligand: str | None
) -> dict[str, Any] | None:
    """What `LigandContacts` needs to know of the topology, if that has a ligand."""
    if not (binding := complex_of(topology, select, ligand)):
        return None
    composition = load_system(topology, select).composition
    return {
        "ligands": binding.ligand_names,
        "residues": binding.residue_names,
        "cutoff": binding.cutoff,
        "other_copies": other_copies(composition, binding.ligands[0]) if ligand else 0,
    }


def _timing(reader: Reader, warnings: list[str]) -> FileFacts:
    stamps = reader.stamps()
    if stamps is None:
        return FileFacts(reader.n_frames)
    clock = read_clock(stamps.values)
    if clock is None:
        steps = np.diff(stamps.values)
        if np.all(np.abs(steps) > 0):  # else the stamps are placeholders, or too coarse to tell
            raise InputError(
                f"The frames of {reader.path} are unevenly spaced in time, so no lag would have "
                "one length. Save them evenly or, if the stamps are wrong, as dcd, and give --dt."
            )
        warnings.append(
            f"The time stamps in {Path(reader.path).name} repeat or are missing. They are ignored, "
            "so gaps in it cannot be noticed."
        )
        return FileFacts(reader.n_frames)
    # Writers that were given no times put in 0, 1, 2 ps. As a count, they are right either way.
    if (clock.step, stamps.scale, stamps.unit) == (1, 1, "ps") and not stamps.simulated:
        return FileFacts(reader.n_frames, clock, counted=True)
    return FileFacts(reader.n_frames, clock, stamps.unit, stamps.scale)


class FitDetector:
    """Notices frames that were fitted to a structure after they were wrapped.

    A fit turns the atoms and leaves the box. That matters once a molecule has to be moved by a box
    vector to meet the largest one. Position restraints also stop it turning, so more must show.
    """

    def __init__(self, topology: mdtraj.Topology, skeleton: Skeleton) -> None:
        members = [np.flatnonzero(skeleton.molecules == m) for m in np.unique(skeleton.molecules)]
        self.molecules = sorted(members, key=len, reverse=True)
        names = np.array([topology.atom(atom).name for atom in skeleton.atoms])
        self.groups = [
            group
            for atoms in (self.molecules[0], np.arange(len(names)))
            for group in (
                atoms,
                *(atoms[np.isin(names[atoms], [*usual])] for usual in _USUAL_GROUPS),
            )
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
        polymers = composition.residues_of(*POLYMER)
        has_hydrogens = any(atom.element.number == 1 for atom in self.topology.atoms)
        # Other molecules may be beads of any size, as in reduced units.
        self.known_size = bool(polymers) or has_hydrogens
        self.longest = _LONGEST_ATOMIC_NM if atomic else _LONGEST_COARSE_NM
        pairs = np.array([(a.index, b.index) for a, b in atomic or bonds])
        self.bonds = skeleton.positions(pairs).reshape(-1, 2)
        if polymers and not bonds:  # neighbours along the chains stand in
            self.bonds = skeleton.links
        if not atomic:  # a model may keep only every tenth residue, say
            numbers = np.array([self.topology.atom(a).residue.resSeq for a in skeleton.atoms])
            self.bonds = self.bonds[np.abs(np.diff(numbers[self.bonds])).ravel() <= 1]
        # A bond between residues may stand for a piece of chain that the model lacks.
        self.sure = np.array([a.residue is b.residue for a, b in atomic] or False)
        self.fit = FitDetector(self.topology, skeleton)

    def check(self, path: str, sample: Frames, frames: np.ndarray) -> list[str]:
        """Refuse a faulty `sample` of the skeleton's atoms. Gives the warnings on a sound one."""
        name, whole, warnings = Path(path).name, sample.xyz.copy(), []
        self.skeleton.make_whole(whole, sample.boxes)
        if len(self.bonds):
            stored = _quantile(self._lengths(sample.xyz), 0.5)
            typical, longest = float(_quantile(stored, 0.5)), self.longest
            if self._in_other_unit(name, stored):
                longest = _BEAD_STRETCH * typical
                warnings.append(
                    f"Bonds are about {typical:.1g} nm long. If lengths are in a unit of "
                    "the model, so are all distances. States and times are unaffected."
                )
            mended = not np.array_equal(whole, sample.xyz)
            # Edges shorter than the bonds would fold any atoms into plausible lengths.
            if sample.boxes is not None and (mended or self.skeleton.landmarks):
                self._check_box(name, sample.boxes, min(typical, longest / 2))
            self._check_bonds(name, self._lengths(whole), longest, frames, sample.boxes)
        if len(frames) >= _FEWEST_FRAMES and self.fit.after_wrapping(whole, sample.boxes):
            raise InputError(
                f"{name} seems to have been fitted (rotated) after it was wrapped, so its box no "
                "longer matches it, and distances between molecules would be wrong by nanometres. "
                "Give the trajectory as it was before the fit, or --select a single molecule."
            )
        return warnings

    def _check_bonds(
        self,
        name: str,
        lengths: np.ndarray,
        longest: float,
        frames: np.ndarray,
        boxes: np.ndarray | None,
    ) -> None:
        usual = _quantile(lengths, 0.5)
        if (long := _quantile(usual, 0.75)) > longest:
            raise self._wrong_order(f"Many bonds in {name} are {long:.2g} nm or longer")
        excess = lengths - np.where(self.sure, np.minimum(usual, longest), usual)
        slack = max(longest, _TORN_WOBBLES * _quantile(np.abs(lengths - usual).ravel(), 0.75))
        torn = (excess > slack) & (self.sure | (usual <= longest))
        by_wrapping = lengths.max() > _SMALLEST_BOX_NM
        # One bond alone may have broken in a reaction, where no missing box explains it.
        reacted = torn.any(axis=0).sum() == 1 and (boxes is not None or not by_wrapping)
        if torn.any() and not reacted:
            frame, bond = np.unravel_index(np.argmax(excess * torn), torn.shape)
            finding = (
                f"In frame {frames[frame] + 1:,} of {name}, the bond {self._label(bond)} is "
                f"{lengths[frame, bond]:.2g} nm long"
            )
            if usual[bond] > longest and not by_wrapping:
                raise self._wrong_order(finding)
            raise InputError(f"{finding}. {_NO_BOX if boxes is None else _WRONG_BOX}")
        misplaced = self.sure & (usual > longest)
        if len(frames) >= _FEWEST_FRAMES and misplaced.sum() > 1:  # a swap stretches several
            bond = misplaced.argmax()
            raise self._wrong_order(f"In {name}, {self._label(bond)} is {usual[bond]:.2g} nm")

    def _lengths(self, xyz: np.ndarray) -> np.ndarray:
        return np.linalg.norm(xyz[:, self.bonds[:, 0]] - xyz[:, self.bonds[:, 1]], axis=2)

    def _label(self, bond: int | np.integer) -> str:
        atoms = self.skeleton.atoms[self.bonds[bond]]
        return " to ".join(str(self.topology.atom(atom)) for atom in atoms)

    def _in_other_unit(self, name: str, stored: np.ndarray) -> bool:
        """That is refused where the true size of the bonds is known."""
        short, typical, long = (_quantile(stored, share) for share in (0.05, 0.5, 0.75))
        too_short = typical < _SHORTEST_NM
        too_long = self.longest < long < _BOND_VARIETY * short
        if self.known_size and (too_short or too_long):
            cause = "nm taken for Angstrom" if too_short else "Angstrom taken for nm"
            raise InputError(
                f"Bonds in {name} are about {typical:.2g} nm long, so its unit of length is "
                f"probably not the one assumed ({cause}?). Save it again in its format's unit; for "
                "LAMMPS, add `dump_modify ... units yes`."
            )
        return bool(too_short or too_long)

    def _check_box(self, name: str, boxes: np.ndarray, bond: float) -> None:
        edges = np.abs(np.diagonal(boxes, axis1=1, axis2=2))
        crowded = edges.prod(axis=1) < _LEAST_VOLUME * self.topology.n_atoms * bond**3
        small = (crowded & self.known_size) | (edges.min(axis=1) < 2 * bond)
        if small.any():
            size = " x ".join(f"{edge:.3g}" for edge in edges[small.argmax()] if edge < OPEN_NM)
            raise InputError(
                f"The box of {name}, {size} nm, cannot hold its {self.topology.n_atoms:,} atoms. "
                "It is a placeholder, or in another unit. Save the trajectory with its true box, "
                "or with whole molecules and no box."
            )

    def _wrong_order(self, finding: str) -> InputError:
        return InputError(
            f"{finding}, so {self.topology_name} probably lists other atoms, or lists them in "
            "another order, and the features would be wrong. Check --top."
        )


def _quantile(values: np.ndarray, share: float) -> np.ndarray:
    return np.quantile(values, share, axis=0, method="lower")
