"""An analysis from its runs to its results, and the files that hold them."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ranndy.analysis.biased_variables import biased_variables, profile_numbers, write_profiles
from ranndy.analysis.descriptions import describe_states, sample_states
from ranndy.analysis.figure_numbers import TRACE_FRAMES, figure_numbers
from ranndy.analysis.files import structure_files, write_files
from ranndy.analysis.inputs import FeatureStore, Options, assemble
from ranndy.analysis.kept_steps import NOTHING_KEPT, KeptSteps
from ranndy.analysis.modelling import Kinetics, find_kinetics, runs_of
from ranndy.analysis.progress import SILENT, Progress
from ranndy.analysis.structures import structure_numbers, superposed
from ranndy.analysis.summary import summarize
from ranndy.core.frames import spread_rows
from ranndy.io.arrays import Dataset, save_arrays
from ranndy.io.atomic import write_text
from ranndy.io.discovery import Request
from ranndy.io.models import save
from ranndy.io.provenance import package_versions
from ranndy.io.records import plain, write_json
from ranndy.io.survey import Survey
from ranndy.kinetics.interpretation import driving_features
from ranndy.kinetics.reweighted_states import ReweightedStates


@dataclass(frozen=True)
class Results:
    survey: Survey
    dataset: Dataset
    kinetics: Kinetics
    summary: dict[str, Any]
    numbers: dict[str, Any]
    structures: list[Any]
    """Per state of a molecule, its typical frames as an mdtraj trajectory."""
    feature_range: np.ndarray
    """(2, features): the least and the most in a sample of the frames."""

    def write(self, folder: Path, destined: Path) -> None:
        """All but the report. The features stay where they are, in the `destined` folder."""
        save(self.kinetics.model, folder / "model.npz")
        states, projection = self.kinetics.states, self.kinetics.projection
        labels = np.concatenate(states.labels)
        write_files(folder, self.survey, self.dataset, projection, labels, self.structures)
        save_arrays(
            folder / "work" / "states.npz",
            **asdict(self.kinetics.assigner),
            representatives=[
                [state, *frame] for state, own in enumerate(states.representatives) for frame in own
            ],
            labels=labels,
            feature_range=self.feature_range,
        )
        self.dataset.save(str(folder / "work" / "runs.json"), destined / "work")
        write_text(folder / "work" / "survey.json", self.survey.to_json())
        save_arrays(folder / "figures" / "numbers.npz", **self.numbers)
        if "profiles" in self.numbers:
            write_profiles(folder, self.numbers)
        write_json(folder / "summary.json", self.summary)


def analyze_features(
    store: FeatureStore,
    request: Request,
    options: Options,
    features_tried: list[dict[str, Any]],
    progress: Progress = SILENT,
    kept: KeptSteps = NOTHING_KEPT,
) -> Results:
    """Everything after the check of the inputs."""
    survey, (dataset, checksums) = store.survey, assemble(store, request, options, progress)
    runs = runs_of(dataset)
    found = find_kinetics(
        dataset,
        runs,
        options,
        molecular=survey.molecular,
        scratch=store.folder,
        kept=kept,
        progress=progress,
    )
    trace, samples = spread_rows(runs, TRACE_FRAMES), sample_states(runs, found.states)
    traits, numbers = describe_states(survey, dataset.periods, samples, trace)
    numbers |= figure_numbers(found, trace, dataset.frame_time)
    if dataset.bias and isinstance(states := found.states, ReweightedStates):
        variables = biased_variables(dataset.bias, survey, dataset.periods, runs, states.weights)
        numbers |= profile_numbers(variables, states.equilibrium)
    structures = []
    if survey.molecular:
        structures = superposed(survey, dataset, found.states.representatives)
        numbers |= structure_numbers(survey, structures)
    summary = summarize(found, survey, dataset) | {
        "features_tried": features_tried,
        "simulated": options.get("stand_in"),
        "structures": structure_files(len(structures)),
        "state_descriptions": traits,
        "driving_features": driving_features(found.model, runs, survey.labels),
        "provenance": {
            "config": {name: value for name, value in options.items() if name != "network"},
            "seed": found.model.seed_,
            "versions": package_versions(),
            "sha256": checksums,
        },
    }
    ends = [end(own, axis=0) for own in (trace, *samples) for end in (np.min, np.max)]
    extent = np.array([np.min(ends, axis=0), np.max(ends, axis=0)])
    return Results(survey, dataset, found, plain(summary), numbers, structures, extent)
