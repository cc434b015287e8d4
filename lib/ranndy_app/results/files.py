"""The files of an analysis whose names follow from the data: projections, states, structures."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ranndy.data.frames import read_chunks
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.inputs.survey import Survey
from ranndy_app.kinetics.projection import Projection
from ranndy_app.results.structures import save_models, viewer_scripts
from ranndy_app.storage.atomic import write_text
from ranndy_app.storage.records import save_rows, write_csv


def array_names(files: list[str]) -> list[str]:
    """Each input's own name, numbered as well if any two would clash."""
    stems = [re.sub(r"[^\w.+-]", "_", Path(file).stem).lstrip(".")[:100] for file in files]
    if max(Counter(stem.casefold() for stem in stems).values()) > 1:
        stems = [f"{number}-{stem}" for number, stem in enumerate(stems, start=1)]
    return [f"{stem}.npy" for stem in stems]


def structure_files(count: int) -> list[str]:
    return [f"structures/state-{state + 1}.pdb" for state in range(count)]


def by_input(
    survey: Survey, dataset: Dataset, values: np.ndarray, left_out: float
) -> Iterator[np.ndarray]:
    """Values of all runs as an array for each input, with a row for each of its kept frames."""
    for index, own in enumerate(dataset.by_file(values)):
        if len(own) < survey.n_frames[index]:
            spans = (span for run in dataset.spans for span in run if span[0] == index)
            rows = [np.arange(start, stop) for _, start, stop in spans]
            every = np.full((survey.n_frames[index], *own.shape[1:]), left_out, own.dtype)
            every[np.concatenate([np.arange(0), *rows])] = own
            own = every
        if survey.reordered[index] and (order := survey.table(index).order) is not None:
            own = own[np.argsort(order[np.asarray(survey.kept_frames(index), int)])]
        yield own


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
    count = projection.model.n_components
    all_modes = by_input(survey, dataset, projection.coordinates, np.nan)
    all_labels = by_input(survey, dataset, labels + 1, 0)
    for part in ("projections", "states"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    for name, modes, own in zip(names, all_modes, all_labels, strict=True):
        chunks = (np.insert(chunk[:, : count - 1], 0, 1, axis=1) for _, chunk in read_chunks(modes))
        save_rows(folder / "projections" / name, (len(modes), count), chunks)
        np.save(folder / "states" / name, own)
    for path, own in zip(models, structures, strict=True):
        save_models(folder / path, own)
    for path, text in scripts.items():
        write_text(folder / path, text)
    write_listing(folder, survey)


def write_listing(folder: Path, survey: Survey) -> None:
    columns = (array_names(survey.files), survey.files, survey.n_frames, survey.first_frame)
    rows = [[*row, survey.stride_of(k)] for k, row in enumerate(zip(*columns, strict=True))]
    header = ["array", "input", "frames", "first frame", "stride"]
    write_csv(folder / "projections" / "files.csv", header, rows)
