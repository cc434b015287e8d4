"""An analysis from its runs to its results, and the files that hold them."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ranndy.data.frames import spread_rows
from ranndy.model_files import save
from ranndy_app.biased.variables import biased_variables, profile_numbers, write_profiles
from ranndy_app.binding.constants import summarize_ligands, with_ligands
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.inputs.ligand_contacts import ligand_contacts
from ranndy_app.inputs.survey import Survey
from ranndy_app.kinetics.interpretation import driving_features
from ranndy_app.preparation import FeatureStore, Options, assemble
from ranndy_app.progress import SILENT, Progress
from ranndy_app.reading.discovery import Request
from ranndy_app.report.methods import methods
from ranndy_app.results.beside_tables import Atoms, atoms_beside
from ranndy_app.results.descriptions import describe_states, sample_states
from ranndy_app.results.figure_numbers import TRACE_FRAMES, figure_numbers
from ranndy_app.results.files import structure_files, write_files
from ranndy_app.results.stored import Stored, arrays_of, write_stored
from ranndy_app.results.structures import structure_numbers, superposed
from ranndy_app.results.summary import bias_summary, summarize
from ranndy_app.states.modelling import Kinetics, find_kinetics, runs_of
from ranndy_app.storage.kept_steps import NOTHING_KEPT, KeptSteps
from ranndy_app.storage.provenance import package_versions
from ranndy_app.storage.records import plain, save_arrays, write_json

OF_THE_INPUT = ("bias", "features_tried", "simulated", "driving_features", "provenance")
"""The keys of a summary that stay as they are with other states."""


@dataclass(frozen=True)
class Results:
    stored: Stored
    kinetics: Kinetics
    summary: dict[str, Any]
    numbers: dict[str, Any]
    structures: list[Any]
    """Per state of a molecule, its typical frames as an mdtraj trajectory."""

    def write(self, folder: Path, destined: Path) -> None:
        """All but the report. The features stay where they are, in the `destined` folder."""
        stored, found = self.stored, self.kinetics
        save(found.model, folder / "model.npz")
        labels = np.concatenate(found.states.labels)
        write_files(
            folder, stored.survey, stored.dataset, found.projection, labels, self.structures
        )
        write_stored(stored, labels, folder / "work", destined / "work")
        save_arrays(folder / "work" / "kinetics.npz", **arrays_of(found.states, found.levels))
        save_arrays(folder / "figures" / "numbers.npz", **self.numbers)
        if "profiles" in self.numbers:
            write_profiles(folder, self.numbers)
        write_json(folder / "summary.json", self.summary)


def described(
    found: Kinetics, survey: Survey, dataset: Dataset, atoms: Atoms | None, known: dict[str, Any]
) -> Results:
    """All that follows from the states. `known` has the summary's keys that do not."""
    runs, states = [found.projection.features], found.states
    trace, samples = spread_rows(runs, TRACE_FRAMES), sample_states(runs, states)
    traits, numbers = describe_states(survey, dataset.periods, samples, trace)
    numbers |= figure_numbers(found, trace, dataset.frame_time)
    numbers |= found.cycles.numbers(dataset.frame_time) if found.cycles else {}
    structures = []
    if atoms:
        structures = superposed(
            atoms.survey, atoms.dataset, atoms.typical(found.projection, states)
        )
    elif survey.molecular:
        structures = superposed(survey, dataset, states.representatives)
    if structures:
        numbers |= structure_numbers(atoms.survey if atoms else survey, structures)
    summary = summarize(found, survey, dataset, known["bias"])
    summary |= {"structures": structure_files(len(structures)), "state_descriptions": traits}
    ligands = summarize_ligands(
        ligand_contacts(survey, dataset),
        states.labels,
        getattr(states, "network", None),
        populations=states.populations,
        frame_time=dataset.frame_time,
        time_unit=dataset.time_unit,
        temperature=known["provenance"]["config"].get("temperature"),
    )
    summary = plain(with_ligands(summary | known, ligands))
    summary["methods"] = methods(summary)
    ends = [end(own, axis=0) for own in (trace, *samples) for end in (np.min, np.max)]
    extent = np.array([np.min(ends, axis=0), np.max(ends, axis=0)])
    merged = np.arange(states.n_states) if found.merged is None else found.merged
    rows = [(own.table.path, own.rows) for own in (dataset.bias.paired if dataset.bias else ())]
    typical = states.representatives
    stored = Stored(
        found.model, survey, dataset, found.assigner, merged, typical, extent, rows, atoms
    )
    return Results(stored, found, summary, numbers, structures)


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
    runs, bias = runs_of(dataset), dataset.bias
    found = find_kinetics(
        dataset,
        runs,
        options,
        molecular=survey.molecular,
        scratch=store.folder,
        kept=kept,
        progress=progress,
    )
    known = {
        "bias": bias and bias_summary(found, bias),
        "states_from": "number" if options.get("n_states") else None,
        "features_tried": features_tried,
        "simulated": options.get("stand_in"),
        "driving_features": driving_features(found.model, runs, survey.labels),
        "provenance": {
            "config": {name: value for name, value in options.items() if name != "network"},
            "seed": found.model.seed_,
            "versions": package_versions(),
            "sha256": checksums,
        },
    }
    results = described(found, survey, dataset, atoms_beside(survey, dataset, options), known)
    if not bias:
        return results
    variables = biased_variables(bias, survey, dataset.periods, runs, found.states.weights)
    profiles = profile_numbers(variables, found.states.equilibrium)
    return replace(results, numbers=results.numbers | profiles)
