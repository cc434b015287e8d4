"""The files of an analysis whose names follow from the data: projections, states, structures."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from ranndy.analysis.structures import save_superposed
from ranndy.io.arrays import Dataset, save_array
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


def write_files(
    listing: Path, survey: Survey, dataset: Dataset, projection: Projection, states: States
) -> list[str]:
    """Write them, remove those of an earlier run, and return the structures' paths."""
    folder, names = listing.parents[1], array_names(survey.files)
    occupied = np.flatnonzero(states.populations) if survey.molecular else np.zeros(0, int)
    structures = {f"structures/state-{state + 1}.pdb": state for state in occupied}
    ledger = folder / "work" / "written.json"
    for earlier in read_json(ledger) if ledger.exists() else []:
        (folder / earlier).unlink(missing_ok=True)
    arrays = [f"{kind}/{name}" for kind in ("projections", "states") for name in names]
    write_json(ledger, [*arrays, *structures])

    modes = np.concatenate(projection.runs)[:, : projection.model.n_components - 1]
    functions = np.column_stack([np.ones(len(modes), modes.dtype), modes])
    labels = np.concatenate(states.labels).astype(np.int16) + 1
    for path, values in zip(
        arrays, dataset.by_file(functions) + dataset.by_file(labels), strict=True
    ):
        save_array(folder / path, values)
    for path, state in structures.items():
        save_superposed(folder / path, survey, dataset, states.representatives[state])
    columns = (names, survey.files, survey.n_frames, survey.first_frame)
    rows = [[*row, survey.stride] for row in zip(*columns, strict=True)]
    write_csv(listing, ["array", "input", "frames", "first frame", "stride"], rows)
    return list(structures)
