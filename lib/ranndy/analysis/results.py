"""An analysis from its runs to its results, and the files that hold them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ranndy.analysis.figure_numbers import figure_numbers
from ranndy.analysis.files import structure_files, write_files
from ranndy.analysis.inputs import FeatureStore, Options, assemble
from ranndy.analysis.modelling import Kinetics, find_kinetics, runs_of
from ranndy.analysis.progress import SILENT, Progress
from ranndy.analysis.summary import summarize
from ranndy.io.arrays import Dataset, save_arrays
from ranndy.io.atomic import write_text
from ranndy.io.discovery import Request
from ranndy.io.models import save
from ranndy.io.provenance import package_versions
from ranndy.io.records import plain, write_json
from ranndy.io.survey import Survey
from ranndy.kinetics.interpretation import driving_features


@dataclass(frozen=True)
class Results:
    survey: Survey
    dataset: Dataset
    kinetics: Kinetics
    summary: dict[str, Any]
    numbers: dict[str, Any]

    def write(self, folder: Path) -> None:
        """All but the report. The summary comes last, so it never describes unwritten files."""
        save(self.kinetics.model, folder / "model.npz")
        write_files(
            folder, self.survey, self.dataset, self.kinetics.projection, self.kinetics.states
        )
        self.dataset.save(str(folder / "work" / "runs.json"))
        write_text(folder / "work" / "survey.json", self.survey.to_json())
        save_arrays(folder / "figures" / "numbers.npz", **self.numbers)
        write_json(folder / "summary.json", self.summary)


def analyze_features(
    store: FeatureStore,
    request: Request,
    options: Options,
    features_tried: list[dict[str, Any]],
    progress: Progress = SILENT,
) -> Results:
    """Everything after the check of the inputs."""
    survey, (dataset, checksums) = store.survey, assemble(store, request, options, progress)
    runs = runs_of(dataset)
    found = find_kinetics(dataset, runs, options, scratch=store.folder, progress=progress)
    summary = summarize(found, survey, dataset) | {
        "features_tried": features_tried,
        "simulated": options.get("stand_in"),
        "structures": structure_files(survey, found.states),
        "driving_features": driving_features(found.model, runs, survey.labels),
        "provenance": {
            "config": {name: value for name, value in options.items() if name != "network"},
            "seed": found.model.seed_,
            "versions": package_versions(),
            "sha256": checksums,
        },
    }
    numbers = figure_numbers(found, runs, dataset.frame_time)
    return Results(survey, dataset, found, plain(summary), numbers)
