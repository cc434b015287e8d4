"""From a topology file to features, and a first look at the trajectories that go with it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ranndy.io.clock import resolution, steady_spacing
from ranndy.io.findings import FileFacts, Findings
from ranndy.io.topology import load_topology
from ranndy.io.trajectories import Reader, open_trajectory
from ranndy.molecules.composition import Composition, compose
from ranndy.molecules.features import build_features
from ranndy.molecules.selection import describe_selection, select_atoms

_SAMPLE_FRAMES = 100


@dataclass(frozen=True)
class System:
    composition: Composition
    selected: list[int]


def load_system(topology: str, select: str | None) -> System:
    composition = compose(load_topology(topology))
    return System(composition, select_atoms(composition, select, topology))


def inspect_trajectories(
    files: list[str], topology: str, kind: str | None, select: str | None
) -> Findings:
    system = load_system(topology, select)
    features = build_features(system.composition, system.selected, kind, topology)
    notes = describe_selection(system.composition, system.selected) + features.notes
    findings = Findings([], features.kind, features.labels, notes)
    for path in files:
        with open_trajectory(path, system.composition.topology, topology) as reader:
            findings.files.append(_inspect(reader, features.skeleton.atoms, findings.warnings))
    return findings


def _inspect(reader: Reader, atoms: np.ndarray, warnings: list[str]) -> FileFacts:
    sample = range(min(reader.n_frames, _SAMPLE_FRAMES, max(8, reader.chunk_frames)))
    times = reader.read(sample, atoms).times
    if times is None or len(times) < 2:
        return FileFacts(reader.n_frames)
    spacing = steady_spacing(times)
    if spacing is None or spacing <= 2 * resolution(times).max():
        warnings.append(
            f"The time stamps in {Path(reader.path).name} are uneven, constant or too coarse. They "
            "are ignored, so gaps in it cannot be noticed."
        )
        return FileFacts(reader.n_frames)
    return FileFacts(reader.n_frames, spacing, "ps", spacing)
