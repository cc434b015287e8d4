"""The files of an analysis whose names follow from the data: projections, states, structures."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ranndy.analysis.structures import save_models
from ranndy.analysis.viewer_scripts import viewer_scripts
from ranndy.core.frames import read_chunks
from ranndy.io.arrays import Dataset, save_array, save_rows
from ranndy.io.atomic import write_text
from ranndy.io.records import read_json, write_csv, write_json
from ranndy.io.survey import Survey
from ranndy.kinetics.projection import Projection


def array_names(files: list[str]) -> list[str]:
    """Each input's own name, numbered as well if any two would clash."""
    stems = [re.sub(r"[^\w.+-]", "_", Path(file).stem).lstrip(".")[:100] for file in files]
    if max(Counter(stem.casefold() for stem in stems).values()) > 1:
        stems = [f"{number}-{stem}" for number, stem in enumerate(stems, start=1)]
    return [f"{stem}.npy" for stem in stems]


def structure_files(count: int) -> list[str]:
    return [f"structures/state-{state + 1}.pdb" for state in range(count)]


def replace_ledger(folder: Path, paths: list[str]) -> None:
    """Remove the files of an earlier run, and note the ones that take their place."""
    ledger = folder / "work" / "written.json"
    for earlier in read_json(ledger) if ledger.exists() else []:
        (folder / earlier).unlink(missing_ok=True)
    write_json(ledger, paths)


def write_files(
    folder: Path,
    survey: Survey,
    dataset: Dataset,
    projection: Projection,
    labels: np.ndarray,
    structures: list[Any],
) -> None:
    """`labels` holds the state of each frame of all runs, and `structures` some of each state."""
    names, models = array_names(survey.files), structure_files(len(structures))
    scripts = {f"structures/{name}": text for name, text in viewer_scripts(len(models)).items()}
    arrays = [f"{kind}/{name}" for kind in ("projections", "states") for name in names]
    replace_ledger(folder, [*arrays, *models, *scripts])

    count = projection.model.n_components
    for name, modes, own in zip(
        names, dataset.by_file(projection.coordinates), dataset.by_file(labels + 1), strict=True
    ):
        chunks = (np.insert(chunk[:, : count - 1], 0, 1, axis=1) for _, chunk in read_chunks(modes))
        save_rows(folder / "projections" / name, (len(modes), count), chunks)
        save_array(folder / "states" / name, own)
    for path, own in zip(models, structures, strict=True):
        save_models(folder / path, own)
    for path, text in scripts.items():
        write_text(folder / path, text)
    columns = (names, survey.files, survey.n_frames, survey.first_frame)
    rows = [[*row, survey.stride] for row in zip(*columns, strict=True)]
    header = ["array", "input", "frames", "first frame", "stride"]
    write_csv(folder / "projections" / "files.csv", header, rows)
