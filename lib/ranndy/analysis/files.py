"""The files of an analysis whose names follow from the data: projections, states, structures."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from ranndy.analysis.structures import save_superposed
from ranndy.core.frames import read_chunks
from ranndy.io.arrays import Dataset, save_array, save_rows
from ranndy.io.records import read_json, write_csv, write_json
from ranndy.io.survey import Survey
from ranndy.kinetics.projection import Projection
from ranndy.kinetics.states import States


def array_names(files: list[str]) -> list[str]:
    """Each input's own name, numbered as well if any two would clash."""
    stems = [re.sub(r"[^\w.+-]", "_", Path(file).stem).lstrip(".")[:100] for file in files]
    if max(Counter(stem.casefold() for stem in stems).values()) > 1:
        stems = [f"{number}-{stem}" for number, stem in enumerate(stems, start=1)]
    return [f"{stem}.npy" for stem in stems]


def structure_files(survey: Survey, states: States) -> list[str]:
    count = states.n_states if survey.molecular else 0
    return [f"structures/state-{state + 1}.pdb" for state in range(count)]


def write_files(
    folder: Path, survey: Survey, dataset: Dataset, projection: Projection, states: States
) -> None:
    """Write them, and remove those of an earlier run."""
    names, structures = array_names(survey.files), structure_files(survey, states)
    ledger = folder / "work" / "written.json"
    for earlier in read_json(ledger) if ledger.exists() else []:
        (folder / earlier).unlink(missing_ok=True)
    arrays = [f"{kind}/{name}" for kind in ("projections", "states") for name in names]
    write_json(ledger, [*arrays, *structures])

    count, labels = projection.model.n_components, np.concatenate(states.labels) + 1
    for name, modes, own in zip(
        names, dataset.by_file(projection.coordinates), dataset.by_file(labels), strict=True
    ):
        chunks = (np.insert(chunk[:, : count - 1], 0, 1, axis=1) for _, chunk in read_chunks(modes))
        save_rows(folder / "projections" / name, (len(modes), count), chunks)
        save_array(folder / "states" / name, own)
    for path, frames in zip(structures, states.representatives, strict=False):
        save_superposed(folder / path, survey, dataset, frames)
    columns = (names, survey.files, survey.n_frames, survey.first_frame)
    rows = [[*row, survey.stride] for row in zip(*columns, strict=True)]
    header = ["array", "input", "frames", "first frame", "stride"]
    write_csv(folder / "projections" / "files.csv", header, rows)
