"""From a topology file to features, and a first look at the trajectories that go with it."""

from pathlib import Path

import numpy as np

from ranndy.io.clock import resolution, steady_spacing
from ranndy.io.inspection import FileFacts, Inspection
from ranndy.io.molecular.system import load_system
from ranndy.io.molecular.trajectories import Reader, open_trajectory
from ranndy.molecules.composition import Composition, Kind
from ranndy.molecules.features import build_features
from ranndy.molecules.selection import describe_selection
from ranndy.molecules.whole import Skeleton

_SAMPLE_FRAMES = 100
_LONGEST_BOND_NM = 0.3


def inspect_trajectories(
    files: list[str], topology: str, kind: str | None, select: str | None
) -> Inspection:
    system = load_system(topology, select)
    features = build_features(system.composition, system.selected, kind, topology)
    notes = describe_selection(system.composition, system.selected) + features.notes
    inspection = Inspection([], features.kind, features.labels, notes)
    bonds = _backbone_bonds(system.composition, features.skeleton)
    for path in files:
        with open_trajectory(path, system.composition.topology, topology) as reader:
            count = min(reader.n_frames, _SAMPLE_FRAMES, max(8, reader.chunk_frames))
            sample = reader.read(range(count), features.skeleton.atoms)
            inspection.files.append(_timing(reader, sample.times, inspection.warnings))
        features.skeleton.make_whole(sample.xyz, sample.boxes)
        lengths = np.linalg.norm(sample.xyz[:, bonds[:, 0]] - sample.xyz[:, bonds[:, 1]], axis=2)
        if lengths.size and (typical := np.quantile(lengths, 0.75)) > _LONGEST_BOND_NM:
            inspection.warnings.append(
                f"Many backbone bonds in {Path(path).name} are {typical:.2g} nm or longer, so "
                f"{Path(topology).name} probably lists other atoms, or lists them in another "
                "order, and the features are then wrong. Check --top."
            )
    return inspection


def _backbone_bonds(composition: Composition, skeleton: Skeleton) -> np.ndarray:
    """(bonds, 2) positions of N-CA and CA-C, whose lengths expose a topology of the right size."""
    present = set(skeleton.atoms.tolist())
    bonds = []
    for index in composition.residues_of(Kind.AMINO_ACID):
        atoms = composition.topology.residue(index).atoms
        named = {atom.name: atom.index for atom in atoms if atom.index in present}
        bonds += [(named["CA"], named[end]) for end in ("N", "C") if {"CA", end} <= set(named)]
    return skeleton.positions(np.array(bonds, dtype=int).reshape(-1, 2))


def _timing(reader: Reader, times: np.ndarray | None, warnings: list[str]) -> FileFacts:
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
