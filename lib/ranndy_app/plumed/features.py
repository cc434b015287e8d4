"""Features in PLUMED: actions on the atoms of the full system, or a table's columns."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import NamedTuple

import mdtraj
import numpy as np

from ranndy.checks import one_of
from ranndy.errors import InputError
from ranndy_app.inputs.chosen_frames import places_of, read_frames
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.inputs.survey import Survey
from ranndy_app.molecules.boxes import reduced
from ranndy_app.molecules.measures import STRENGTH, SWITCH_POWER, strength_of
from ranndy_app.molecules.system import load_system
from ranndy_app.molecules.trajectories.reader import Frames
from ranndy_app.molecules.whole import Skeleton
from ranndy_app.plumed.script import PREFIX, Script
from ranndy_app.plumed.variable import FeatureFrames, spread_frames, stored_sample

# A minimum has no force where the closest pair changes, so a contact is (sum of r^-n)^(-1/n). At
# 0.4 nm, the force then passes from one pair to the next within 0.01 nm, over several time steps.
# The second n is for modes that cannot bear that blur. A larger one would leave float64's range.
POWERS = 48, 192
# Frames are read again where PLUMED's features differ from ours. This bounds that work.
_MOST_DISTANCES, _FRAME_RANGE = 2**28, (1000, 20_000)
_RULER_FRAMES = 32
_SAME_FEATURE = 1e-3  # in nm or as a cosine: more than rounding, less than any motion
PER_NM = {"nm": 1, "A": 10}
"""By the names in PLUMED's UNITS."""
_SLACK = 3  # half way from one unit to the other, and far beyond what a bond stretches
_STEADY = 1.5  # a bond's longest over its shortest; neighbours in a file can vary by more
_STRIDE = 100
# A label and perhaps a component, such as phi, p.x or deep.node-0. Anything else could be read as
# a wildcard, a regular expression, a comment or a further keyword.
_ARGUMENT = re.compile(r"[A-Za-z_][\w-]*(\.[\w+-]+)*", re.ASCII)
_ELEMENT = re.compile(r"(.+)\.([1-9]\d*)")  # as PLUMED prints a vector: t.1, t.2, ...


def _numbers(atoms: Sequence[int]) -> str:
    return ",".join(str(atom + 1) for atom in atoms)


class Ruler(NamedTuple):
    """Two atoms and their distance in nm. PLUMED cannot be asked which unit of length it uses."""

    atoms: list[int]
    length: float

    def write_check(self, script: Script, unit: str) -> None:
        # The label is all that PLUMED prints when it stops, so it has to be the message.
        label, length = f"{PREFIX}length_unit_must_be_{unit}", self.length * PER_NM[unit]
        script.comment(
            f"This bond is {length:.3g} {unit} long. If PLUMED finds otherwise, it stops: export "
            "again with the --length-unit of your UNITS line, and check the order of the atoms."
        )
        script.lines += [
            f"{label}: DISTANCE ATOMS={self.atoms[0] + 1},{self.atoms[1] + 1}",
            f"COMMITTOR ARG={label} STRIDE={_STRIDE} BASIN_LL1=0 BASIN_UL1={length / _SLACK:.3g} "
            f"BASIN_LL2={length * _SLACK:.3g} BASIN_UL2=1e30",
        ]


def steadiest_bond(skeleton: Skeleton, parts: Iterable[Frames]) -> Ruler | None:
    """The link of the skeleton whose length varies least in these frames, if any is a bond."""
    measured = []
    for frames in parts:
        skeleton.make_whole(frames.xyz, frames.boxes)
        first, second = (frames.xyz[:, ends] for ends in skeleton.links.T)
        measured.append(np.linalg.norm(first - second, axis=2))
    lengths = np.concatenate(measured)
    steady = np.flatnonzero(lengths.max(axis=0) < _STEADY * lengths.min(axis=0))
    if not len(steady):
        return None
    best = steady[np.argmin(lengths[:, steady].std(axis=0) / lengths[:, steady].mean(axis=0))]
    return Ruler(skeleton.atoms[skeleton.links[best]].tolist(), float(lengths[:, best].mean()))


class AtomActions:
    def __init__(
        self, survey: Survey, dataset: Dataset, power: int, length_unit: str | None
    ) -> None:
        self.survey, self.dataset, self.topology = survey, dataset, survey.atoms_from
        self.power, self.unit_given = power, length_unit is not None
        self.length_unit = one_of("--length-unit", length_unit or "nm", PER_NM)
        self.features = survey.molecular_features()
        if self.features.labels != survey.labels:
            raise InputError(
                f"{self.topology} no longer gives the features that were analyzed. Run ranndy "
                "analyze again."
            )
        self.system = load_system(self.topology, survey.select).composition.topology
        self.geometry, self.skeleton = self.features.geometry(), self.features.skeleton
        ends = self.skeleton.positions(
            [[feature.atoms[0][0], feature.atoms[-1][0]] for feature in self.geometry]
        )
        self.between = np.ptp(self.skeleton.molecules[ends], axis=1) > 0
        self.n_pairs = np.array(
            [len(feature.atoms[0]) * len(feature.atoms[1]) for feature in self.geometry]
        )
        self.differing = np.flatnonzero(self.between | (self.n_pairs > 1))

    def sample(self) -> FeatureFrames:
        cosines = tuple(i for i, feature in enumerate(self.geometry) if feature.function == "cos")
        contacts = any(feature.kind == "contact" for feature in self.geometry)
        if not len(self.differing):
            return replace(stored_sample(self.dataset), smoothed=contacts, cosines=cosines)
        most = _MOST_DISTANCES // self.n_pairs[self.differing].sum()
        sample = stored_sample(self.dataset, int(np.clip(most, *_FRAME_RANGE)))
        frames, stored = sample.frames, sample.features
        in_plumed, done = stored.copy(), 0
        for read in self._read(frames):
            rows, done = slice(done, done + len(read.xyz)), done + len(read.xyz)
            now = self.features.compute(read.xyz, read.boxes)
            if np.abs(now - stored[rows]).max() > _SAME_FEATURE:
                raise InputError("The trajectories have changed. Run ranndy analyze again.")
            in_plumed[rows, self.differing] = self._as_in_plumed(read)
        return FeatureFrames(frames, stored, in_plumed, contacts, cosines)

    def _read(self, frames: np.ndarray) -> Iterator[Frames]:
        spans = [span for run in self.dataset.spans for span in run]
        return read_frames(self.survey, places_of(spans, frames), self.skeleton.atoms)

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
        if not self.unit_given:
            raise InputError(
                "The trajectories are gone or have no bond, so the file cannot check PLUMED's unit "
                "of length. Give that of the simulation: --length-unit nm or --length-unit A."
            )
        return f"{note} Without a bond to measure in the trajectories, nothing checks it."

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
            entities = (f"ENTITY{number}={_numbers(chain)}" for number, chain in enumerate(chains))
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
        feature, label = self.geometry[index], self.survey.labels[index]
        if feature.function:
            atoms = _numbers([atom for group in feature.atoms for atom in group])
            about = label.removeprefix(f"{feature.function} ")
            angle = script.action("torsion", f"TORSION ATOMS={atoms}", about)
            return script.formula(feature.function, f"{feature.function}(<{angle}>)")
        distance = self._distance(script, index, label.removeprefix(STRENGTH))
        if feature.cutoff is None:
            return distance
        cutoff = feature.cutoff / script.scales.get(distance, 1)
        return script.formula("strength", f"1/(1+(<{distance}>/{cutoff:.12g})^{SWITCH_POWER})")

    def _distance(self, script: Script, index: int, label: str) -> str:
        feature = self.geometry[index]
        # Within a molecule the nearest image would be wrong once it spans half the box.
        direct = "" if self.between[index] else " NOPBC"
        per_nm = PER_NM[self.length_unit]
        if self.n_pairs[index] == 1:
            atoms = _numbers([*feature.atoms[0], *feature.atoms[1]])
            distance = script.action("distance", f"DISTANCE ATOMS={atoms}{direct}", label)
            script.scales[distance] = 1 / per_nm
            return distance
        groups = f"GROUPA={_numbers(feature.atoms[0])} GROUPB={_numbers(feature.atoms[1])}"
        switch = f"SWITCH={{CUSTOM FUNC=x^(-{self.power}) R_0={per_nm}}}"
        total = script.action("pairs", f"COORDINATION {groups} {switch}{direct}", label)
        return script.formula("contact", f"<{total}>^(-1/{self.power})")


class Columns:
    """They are arguments that the user's own input defines."""

    def __init__(self, labels: list[str], dataset: Dataset) -> None:
        self.labels, self.dataset, self.names = labels, dataset, []
        taken = {label.split(".")[0] for label in labels}
        for number, label in enumerate(labels, start=1):
            name = f"column{number}"
            while name in taken:
                name += "_"
            self.names.append(label if _ARGUMENT.fullmatch(label) else name)

    def sample(self) -> FeatureFrames:
        return stored_sample(self.dataset)

    def notes(self, used: np.ndarray) -> list[str]:
        names = ", ".join(self.names[i] for i in used)
        renamed = [
            f"{self.labels[i]!r} is called {self.names[i]}"
            for i in used
            if self.names[i] != self.labels[i]
        ]
        notes = [f"Above this file, define {names}, in the units of the table."]
        if renamed:
            notes.append(f"Some names are no labels to PLUMED, so {', '.join(renamed)}.")
        if elements := [self.names[i] for i in used if _ELEMENT.fullmatch(self.names[i])]:
            notes.append(
                f"A name such as {elements[0]} is an element of a vector, or a component of SORT, "
                "and selecting it needs PLUMED 2.10 or later."
            )
        return notes

    def write(self, script: Script, used: np.ndarray, modes: Sequence[str]) -> dict[int, str]:
        """The label of each used feature."""
        for name in (self.names[i] for i in used):
            if name.split(".")[0] in modes or name.startswith(PREFIX):
                raise InputError(
                    f"The column {name} has a label that the exported file defines itself. Leave "
                    "it out with --columns, or rename it, and analyze again."
                )
        return {i: _scalar(script, self.names[i]) for i in used}


def _scalar(script: Script, name: str) -> str:
    """A label for the column. PLUMED prints a vector's elements under names that it cannot read."""
    if not (element := _ELEMENT.fullmatch(name)):
        return name
    # A table does not tell a vector from numbered components, as SORT has. This matches either.
    stem = re.sub(r"[.+]", r"[\g<0>]", element[1])
    vector = script.action("vector", f"CONCATENATE ARG=(^{stem}$|^{stem}[.][0-9]+$)")
    chosen = script.action("chosen", f"SELECT_COMPONENTS ARG={vector} COMPONENTS={element[2]}")
    # That is a vector of one element, on which formulas of several arguments crash PLUMED 2.10.
    return script.action("element", f"SUM ARG={chosen} PERIODIC=NO", name)
