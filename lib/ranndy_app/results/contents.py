"""All that follows from the states of an analysis, and the files that hold it."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ranndy.data.frames import spread_rows
from ranndy.model_files import save
from ranndy_app.biased.variables import write_profiles
from ranndy_app.binding.constants import summarize_ligands, with_ligands
from ranndy_app.inputs.ligand_contacts import ligand_contacts
from ranndy_app.kinetics.observables import free_energy_surface
from ranndy_app.report.methods import methods
from ranndy_app.results.descriptions import describe_states, sample_states
from ranndy_app.results.files import structure_files, write_files
from ranndy_app.results.stored import Inputs, Stored, arrays_of, write_stored
from ranndy_app.results.structures import structure_numbers, superposed
from ranndy_app.states.interface import Entries, Kinetics
from ranndy_app.storage.records import plain, save_arrays, write_json

_TRACE_FRAMES = 4000  # about as many dots as a page's width can part
OF_THE_INPUT = ("features_tried", "simulated", "driving_features", "provenance")
"""The keys of a summary that stay as they are with other states."""


@dataclass(frozen=True)
class Contents:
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


def _mode_numbers(kinetics: Kinetics, frames: np.ndarray, frame_time: float) -> Entries:
    """`frames` are spread evenly through the runs."""
    model, starts = kinetics.model, kinetics.projection.starts
    places = np.linspace(0, starts[-1] - 1, len(frames)).astype(int)
    # The modes of a single feature would lie on a line.
    modes = (1, 2)[: min(model.n_components - 1, frames.shape[1])]
    surface = free_energy_surface(kinetics.projection, modes, weights=kinetics.states.weights)
    return {
        "trace_times": places * frame_time,
        "trace": model.transform(frames),
        "trace_bands": model.eigenfunction_bands(frames),
        "trace_states": np.concatenate(kinetics.states.labels)[places],
        "run_starts": starts[:-1] * frame_time,
        "free_energy": surface.energy,
        "free_energy_edges": surface.edges,
    }


def _structures(kinetics: Kinetics, inputs: Inputs) -> list[Any]:
    if atoms := inputs.atoms:
        typical = atoms.typical(kinetics.projection, kinetics.states)
        return superposed(atoms.survey, atoms.dataset, typical)
    if inputs.survey.molecular:
        return superposed(inputs.survey, inputs.dataset, kinetics.states.representatives)
    return []


def contents_of(kinetics: Kinetics, inputs: Inputs, known: Entries) -> Contents:
    """`known` has the summary's keys that do not follow from the states."""
    survey, dataset, states = inputs.survey, inputs.dataset, kinetics.states
    runs = [kinetics.projection.features]
    trace, samples = spread_rows(runs, _TRACE_FRAMES), sample_states(runs, states)
    traits, numbers = describe_states(survey, dataset.periods, samples, trace)
    numbers |= _mode_numbers(kinetics, trace, dataset.frame_time)
    numbers |= kinetics.figure_numbers(dataset.frame_time)
    if structures := _structures(kinetics, inputs):
        numbers |= structure_numbers((inputs.atoms or inputs).survey, structures)

    summary = kinetics.summary(survey, dataset)
    summary |= {"structures": structure_files(len(structures)), "state_descriptions": traits}
    ligands = summarize_ligands(
        ligand_contacts(survey, dataset),
        states.labels,
        states.network if summary.get("gives_times") else None,
        populations=states.populations,
        frame_time=dataset.frame_time,
        time_unit=dataset.time_unit,
        temperature=known["provenance"]["config"].get("temperature"),
    )
    summary = plain(with_ligands(summary | known, ligands))
    summary["methods"] = methods(summary)

    stored = Stored(
        **{field.name: getattr(inputs, field.name) for field in fields(Inputs)},
        model=kinetics.model,
        assigner=kinetics.assigner,
        merged=kinetics.merged,
        representatives=states.representatives,
    )
    return Contents(stored, kinetics, summary, numbers, structures)
