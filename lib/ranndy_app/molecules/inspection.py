"""From a topology file to features, and a first look at the trajectories that go with it."""

from pathlib import Path
from typing import Any

import numpy as np

from ranndy.errors import InputError
from ranndy_app.molecules.boxes import volumes
from ranndy_app.molecules.guard import Guard
from ranndy_app.molecules.ligands import other_copies
from ranndy_app.molecules.selection import describe_selection
from ranndy_app.molecules.system import complex_of, features_of, load_system
from ranndy_app.molecules.trajectories.opening import open_trajectory
from ranndy_app.molecules.trajectories.reader import Reader
from ranndy_app.reading.clock import read_clock
from ranndy_app.reading.inspection import FileFacts, Inspection
from ranndy_app.reading.text import unfinished_note

# Spread over a file, these show a fault that affects a tenth of its frames 29 times in 30.
_SAMPLE_FRAMES = 32
_SAME_POSITION_NM = 1e-4  # a frame that is written again differs by rounding alone


def inspect_trajectories(
    files: list[str], topology: str, kind: str | None, select: str | None, ligand: str | None
) -> Inspection:
    system = load_system(topology, select)
    features = features_of(topology, select, kind, ligand=ligand)
    notes = describe_selection(system.composition, system.selected) + features.notes
    inspection = Inspection([], features.kind, features.labels, notes)
    guard = Guard(system.composition, features.skeleton, topology)
    doubts, previous_end = [], None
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
        doubts.append(guard.check(path, sample, frames, reader.states_unit))
        if previous_end is not None:
            facts.repeats_previous = np.allclose(
                sample.xyz[0], previous_end, rtol=0, atol=_SAME_POSITION_NM
            )
        previous_end = sample.xyz[-1]
        inspection.files.append(facts)
        inspection.notes += reader.notes + [unfinished_note(path)] * reader.unfinished
    if doubts := [own for own in doubts if own]:
        more = f" {len(doubts):,} of the files are in doubt." if len(doubts) > 1 else ""
        inspection.warnings += [warning + more for warning in doubts[0]]
    return inspection


def describe_complex(
    topology: str, select: str | None, ligand: str | None
) -> dict[str, Any] | None:
    """What `LigandContacts` needs to know of the topology, if that has a ligand."""
    if not (found := complex_of(topology, select, ligand)):
        return None
    composition = load_system(topology, select).composition
    return {
        "ligands": found.ligand_names,
        "residues": found.residue_names,
        "cutoff": found.cutoff,
        "other_copies": other_copies(composition, found.ligands[0]) if ligand else 0,
    }


def _timing(reader: Reader, warnings: list[str]) -> FileFacts:
    stamps = reader.stamps()
    if stamps is None:
        return FileFacts(reader.n_frames)
    clock = read_clock(stamps.values)
    if clock is None:
        warnings.append(
            f"The time stamps in {Path(reader.path).name} are uneven or constant. They are "
            "ignored, so gaps in it cannot be noticed."
        )
        return FileFacts(reader.n_frames)
    facts = FileFacts(reader.n_frames, clock, stamps.unit, stamps.scale)
    from_start = round(clock.first * stamps.scale) in (0, 1)
    facts.counted = from_start and (facts.spacing, facts.unit) == (1, "ps") and not stamps.simulated
    return facts
