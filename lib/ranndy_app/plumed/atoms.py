"""Torsions, distances and contacts as PLUMED's actions on the atoms of the full system."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product
from pathlib import Path

import mdtraj
import numpy as np

from ranndy.contacts import reduced
from ranndy.errors import InputError
from ranndy.parallel import slices
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.inputs.survey import Survey
from ranndy_app.molecules.measures import SWITCH_POWER, strength_of
from ranndy_app.molecules.names import STRENGTH
from ranndy_app.molecules.system import load_system
from ranndy_app.molecules.trajectories.opening import open_trajectory
from ranndy_app.molecules.trajectories.reader import Frames, as_indices
from ranndy_app.plumed.sample import FeatureFrames, spread_frames, stored_sample
from ranndy_app.plumed.script import Script
from ranndy_app.plumed.unit_check import PER_NM, Ruler, steadiest_bond

# A minimum has no force where the closest pair changes, so a contact is (sum of r^-n)^(-1/n). At
# 0.4 nm, the force then passes from one pair to the next within 0.01 nm, over several time steps.
# The second n is for modes that cannot bear that blur. A larger one would leave float64's range.
POWERS = 48, 192
# Frames are read again where PLUMED's features differ from ours. This bounds that work.
_MOST_DISTANCES, _FRAME_RANGE = 2**28, (1000, 20_000)
_NUMBERS_PER_READ = 2**22
_RULER_FRAMES = 32
_SAME_FEATURE = 1e-3  # in nm or as a cosine: more than rounding, less than any motion


def _numbers(atoms: Sequence[int]) -> str:
    return ",".join(str(atom + 1) for atom in atoms)


class Atoms:
    def __init__(self, survey: Survey, dataset: Dataset, power: int, length_unit: str) -> None:
        self.survey, self.dataset, self.topology = survey, dataset, survey.atoms_from
        self.power, self.length_unit = power, length_unit
        self.features = survey.molecular_features()
        if self.features.labels != survey.labels:
            raise InputError(
                f"{self.topology} no longer gives the features that were analyzed. Run ranndy "
                "analyze again."
            )
        self.system = load_system(self.topology, survey.select).composition.topology
        self.geometry, self.skeleton = self.features.geometry(), self.features.skeleton
        ends = self.skeleton.positions(
            [[own.atoms[0][0], own.atoms[-1][0]] for own in self.geometry]
        )
        self.between = np.ptp(self.skeleton.molecules[ends], axis=1) > 0
        self.n_pairs = np.array([len(own.atoms[0]) * len(own.atoms[1]) for own in self.geometry])
        self.differing = np.flatnonzero(self.between | (self.n_pairs > 1))

    def sample(self) -> FeatureFrames:
        cosines = tuple(i for i, own in enumerate(self.geometry) if own.function == "cos")
        contacts = any(own.kind == "contact" for own in self.geometry)
        if not len(self.differing):
            frames = spread_frames(self.dataset)
            stored = stored_sample(self.dataset, frames).features
            return FeatureFrames(frames, stored, stored, contacts, cosines)
        count = np.clip(_MOST_DISTANCES // self.n_pairs[self.differing].sum(), *_FRAME_RANGE)
        frames = spread_frames(self.dataset, int(count))
        stored = stored_sample(self.dataset, frames).features
        in_plumed, done = stored.copy(), 0
        for read in self._read(frames):
            rows, done = slice(done, done + len(read.xyz)), done + len(read.xyz)
            if (
                np.abs(self.features.compute(read.xyz, read.boxes) - stored[rows]).max()
                > _SAME_FEATURE
            ):
                raise InputError("The trajectories have changed. Run ranndy analyze again.")
            in_plumed[rows, self.differing] = self._as_in_plumed(read)
        return FeatureFrames(frames, stored, in_plumed, contacts, cosines)

    def _read(self, frames: np.ndarray) -> Iterator[Frames]:
        spans = [span for run in self.dataset.spans for span in run]
        files = np.concatenate([np.full(stop - start, file) for file, start, stop in spans])[frames]
        rows = np.concatenate([np.arange(start, stop) for _, start, stop in spans])[frames]
        size = max(_NUMBERS_PER_READ // max(3 * len(self.skeleton.atoms), len(self.geometry)), 1)
        for file in dict.fromkeys(files.tolist()):
            path = self.survey.files[file]
            raw = as_indices(self.survey.kept_frames(file))[rows[files == file]]
            if not Path(path).exists():
                raise InputError(
                    f"{path} is gone, and is needed to fit PLUMED's form of these features. Put it "
                    "back, or analyze it again where it is now."
                )
            with open_trajectory(path, self.system, self.topology) as reader:
                if raw[-1] >= reader.n_frames:
                    raise InputError(f"{path} has lost frames. Run ranndy analyze again.")
                for part in slices(len(raw), size):
                    yield reader.read(raw[part], self.skeleton.atoms)

    def _as_in_plumed(self, whole: Frames) -> np.ndarray:
        """The differing features: smoothed, and to each atom's nearest image between molecules."""
        frames, boxes = mdtraj.Trajectory(whole.xyz, None), reduced(whole.boxes)
        if boxes is not None and self.between.any():
            frames.unitcell_vectors = boxes
        values = []
        for feature in self.differing:
            pairs = self.skeleton.positions(list(product(*self.geometry[feature].atoms)))
            periodic = bool(self.between[feature])
            distances = mdtraj.compute_distances(frames, pairs, periodic=periodic).astype(float)
            smooth = np.sum(distances**-self.power, axis=1) ** (-1 / self.power)
            cutoff = self.geometry[feature].cutoff
            values.append(strength_of(smooth, cutoff) if cutoff else smooth)
        return np.column_stack(values)

    @cached_property
    def _ruler(self) -> Ruler | None:
        if not all(Path(path).exists() for path in self.survey.files):
            return None
        parts = self._read(spread_frames(self.dataset, _RULER_FRAMES))
        return steadiest_bond(self.skeleton, parts)

    def _has_lengths(self, used: np.ndarray) -> bool:
        return any(self.geometry[i].function is None for i in used)

    def _length_note(self, used: np.ndarray) -> str:
        if not self._has_lengths(used):
            return "No length is used, so any unit will do."
        note = f"PLUMED's unit of length must be {self.length_unit}, or else give --length-unit."
        if self._ruler:
            return f"{note} The file checks that on a bond, and stops a run in another unit."
        return f"Warning: {note} Without a bond to measure in the trajectories, nothing checks it."

    def notes(self, used: np.ndarray) -> list[str]:
        notes = [
            f"Atoms count from 1 through all {self.system.n_atoms:,} of {Path(self.topology).name},"
            " and the simulation must have them in that order.",
            self._length_note(used),
        ]
        if (self.n_pairs[used] > 1).any():
            notes.append(
                f"A contact's minimum is smoothed to (sum of r^-{self.power})^(-1/{self.power}), "
                "so that it has forces. The correlations include that."
            )
        if self.between[used].any():
            notes.append("Between molecules, PLUMED measures to each atom's nearest image.")
        return notes

    def write(self, script: Script, used: np.ndarray, modes: Sequence[str]) -> dict[int, str]:
        """The label of each used feature."""
        if self._has_lengths(used) and self._ruler:
            self._ruler.write_check(script, self.length_unit)
        atoms = {atom for i in used for group in self.geometry[i].atoms for atom in group}
        if chains := self._chains(atoms):
            entities = (f"ENTITY{number}={_numbers(own)}" for number, own in enumerate(chains))
            script.lines.append(f"WHOLEMOLECULES {' '.join(entities)}")
        return {i: self._feature(script, i) for i in used}

    def _chains(self, atoms: set[int]) -> list[list[int]]:
        """The bonds that lead to these atoms, in chains that each start at an atom in its place."""
        links, needed = self.skeleton.atoms[self.skeleton.links].tolist(), set(atoms)
        for parent, atom in reversed(links):
            if atom in needed:
                needed.add(parent)
        chains, ending_at = [], dict[int, list[int]]()
        for parent, atom in links:
            if atom in needed:
                if parent not in ending_at:
                    chains.append(ending_at.setdefault(parent, [parent]))
                ending_at[atom] = ending_at.pop(parent)
                ending_at[atom].append(atom)
        return chains

    def _feature(self, script: Script, index: int) -> str:
        own, label = self.geometry[index], self.survey.labels[index]
        if own.function:
            atoms = _numbers([atom for group in own.atoms for atom in group])
            about = label.removeprefix(f"{own.function} ")
            angle = script.action("torsion", f"TORSION ATOMS={atoms}", about)
            return script.formula(own.function, f"{own.function}(<{angle}>)")
        distance = self._distance(script, index, label.removeprefix(STRENGTH))
        if own.cutoff is None:
            return distance
        cutoff = own.cutoff / script.scales.get(distance, 1)
        return script.formula("strength", f"1/(1+(<{distance}>/{cutoff:.12g})^{SWITCH_POWER})")

    def _distance(self, script: Script, index: int, label: str) -> str:
        own = self.geometry[index]
        # Within a molecule the nearest image would be wrong once it spans half the box.
        direct = "" if self.between[index] else " NOPBC"
        per_nm = PER_NM[self.length_unit]
        if self.n_pairs[index] == 1:
            atoms = _numbers([*own.atoms[0], *own.atoms[1]])
            distance = script.action("distance", f"DISTANCE ATOMS={atoms}{direct}", label)
            script.scales[distance] = 1 / per_nm
            return distance
        groups = f"GROUPA={_numbers(own.atoms[0])} GROUPB={_numbers(own.atoms[1])}"
        switch = f"SWITCH={{CUSTOM FUNC=x^(-{self.power}) R_0={per_nm}}}"
        total = script.action("pairs", f"COORDINATION {groups} {switch}{direct}", label)
        return script.formula("contact", f"<{total}>^(-1/{self.power})")
