"""What a folder of results holds in work/: all that assigns new runs and answers questions."""

import json
from dataclasses import asdict, dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar
from zipfile import BadZipFile

import numpy as np

from ranndy.errors import InputError
from ranndy.model_files import load
from ranndy_app.biased.borders import Borders
from ranndy_app.biased.states import ReweightedStates
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.inputs.survey import Survey
from ranndy_app.kinetics.hidden_chain import HiddenChain
from ranndy_app.kinetics.hierarchy import Hierarchy
from ranndy_app.kinetics.observables import Equilibrium
from ranndy_app.kinetics.relaxation import PencilAtLag, Relaxation
from ranndy_app.kinetics.sample import Sample, sample_of
from ranndy_app.kinetics.states import States
from ranndy_app.kinetics.transition_network import TransitionNetwork
from ranndy_app.kinetics.verdict import Finding
from ranndy_app.oscillations.cycles import Cycles
from ranndy_app.results.beside_tables import Atoms
from ranndy_app.states.biased import BiasedKinetics
from ranndy_app.states.interface import Kinetics
from ranndy_app.states.plain import PlainKinetics
from ranndy_app.states.slow_models import SlowModels, runs_of
from ranndy_app.storage.atomic import write_text
from ranndy_app.storage.records import load_arrays, plain, save_arrays
from ranndy_app.storage.upgrades import labels_by_input, too_old

DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile)
"""What reading a missing or damaged file raises."""
GIVEN = "data/input/given"
"""Where a saved result keeps the data that was given in memory."""
Arrays = dict[str, Any]
Kind = TypeVar("Kind")


@dataclass(frozen=True)
class Inputs:
    """What was analyzed."""

    survey: Survey
    dataset: Dataset
    bias_rows: list[tuple[str, np.ndarray]]
    """Each table of the bias, and its rows for the frames that follow each other in the runs."""
    atoms: Atoms | None
    feature_range: np.ndarray
    """(2, features): the least and the most of each."""


@dataclass(frozen=True)
class Stored(Inputs):
    model: Any
    assigner: HiddenChain | Borders
    merged: np.ndarray
    """The state for each of the `assigner`'s."""
    representatives: list[list[tuple[int, int]]]

    @property
    def n_states(self) -> int:
        return len(self.representatives)


def require_results(folder: Path) -> None:
    if not (folder / "summary.json").is_file():
        raise InputError(
            f"{folder} holds no summary.json, so it is no finished analysis. Give the folder that "
            "`ranndy analyze --out` or `result.save` wrote."
        )


def damaged(folder: Path, error: Exception) -> InputError:
    return InputError(
        f"The results in {folder} are incomplete or damaged ({error}). Restore them, or run the "
        "analysis again."
    )


def has_stored(folder: Path) -> bool:
    return (folder / "work" / "states.npz").exists()


def read_labels(folder: Path) -> np.ndarray:
    """The states of all runs' frames, from 0."""
    if has_stored(folder):
        with np.load(folder / "work" / "states.npz") as arrays:
            if "labels" in arrays:
                return arrays["labels"]
    return np.concatenate(labels_by_input(folder))


def _read_survey(folder: Path, name: str) -> Survey:
    """The copies of data that was given in memory are found wherever the folder has gone."""

    def place_of(file: str) -> str:
        copy = folder.absolute() / GIVEN / Path(file).name
        return str(copy) if Path(file).parent.match(GIVEN) and copy.exists() else file

    survey = Survey.from_json((folder / "work" / name).read_text(encoding="utf-8"))
    return survey.relocated(place_of)


def read_stored(folder: Path) -> Stored:
    require_results(folder)
    if not has_stored(folder):
        raise too_old(folder, "assign new runs or compare")
    model, work = load(folder / "model.npz"), folder / "work"
    try:
        arrays = load_arrays(work / "states.npz")
        kind = Borders if "on_inputs" in arrays else HiddenChain
        assigner = kind(**{name: arrays[name] for name in _names(kind) if name in arrays})
        survey = _read_survey(folder, "survey.json")
        dataset = Dataset.load(str(work / "runs.json"))
        bias_files, bias_rows = arrays.get("bias_files", np.zeros(0)).tolist(), []
        if bias_files:
            bias_rows = np.split(arrays["bias_rows"], np.cumsum(arrays["bias_sizes"])[:-1])
        atoms = None
        if "atom_frames" in arrays:
            atoms = Atoms(_read_survey(folder, "trajectories.json"), arrays["atom_frames"])
        frames, extent = arrays["representatives"].tolist(), arrays["feature_range"]
    except DAMAGE as error:
        raise damaged(folder, error) from None
    count = max(state for state, _, _ in frames) + 1
    typical = [[(r, f) for own, r, f in frames if own == state] for state in range(count)]
    merged, rows = arrays.get("merged", np.arange(count)), zip(bias_files, bias_rows, strict=True)
    merged = merged.astype(np.int16)
    return Stored(survey, dataset, list(rows), atoms, extent, model, assigner, merged, typical)


def write_stored(stored: Stored, labels: np.ndarray, work: Path, destined: Path) -> None:
    """Into the folder `work`. The features stay where they are, for when it is the `destined`."""
    typical = [[state, *frame] for state, own in enumerate(stored.representatives) for frame in own]
    arrays = asdict(stored.assigner) | {"merged": stored.merged, "representatives": typical}
    if stored.bias_rows:
        files, rows = zip(*stored.bias_rows, strict=True)
        arrays |= {"bias_files": files, "bias_sizes": list(map(len, rows))}
        arrays |= {"bias_rows": np.concatenate(rows)}
    if stored.atoms:
        arrays |= {"atom_frames": stored.atoms.frames}
        write_text(work / "trajectories.json", stored.atoms.survey.to_json())
    save_arrays(work / "states.npz", **arrays, labels=labels, feature_range=stored.feature_range)
    stored.dataset.save(str(work / "runs.json"), destined)
    write_text(work / "survey.json", stored.survey.to_json())


def _names(kind: Any) -> list[str]:
    return [own.name for own in fields(kind)] if is_dataclass(kind) else list(kind._fields)


def _flat(prefix: str, record: Any) -> Arrays:
    """The fields that are arrays or numbers."""
    values = {f"{prefix}.{name}": getattr(record, name) for name in _names(record)}
    return {k: v for k, v in values.items() if isinstance(v, np.ndarray | np.generic | int | float)}


def _built(kind: type[Kind], prefix: str, arrays: Arrays, **others: Any) -> Kind:
    found = {
        name: arrays[f"{prefix}.{name}"] for name in _names(kind) if f"{prefix}.{name}" in arrays
    }
    numbers = {name: own.item() for name, own in found.items() if isinstance(own, np.generic)}
    return kind(**found | numbers | others)


def _by_count(text: str) -> dict[int, Any]:
    return {int(count): own for count, own in json.loads(text).items()}


def arrays_of(states: States | ReweightedStates, levels: Hierarchy) -> Arrays:
    """All but the labels and the typical frames, which work/states.npz has."""
    arrays = _flat("states", states) | _flat("levels", levels)
    arrays |= {"made_of": json.dumps(plain(states.levels)), "supported": levels.supported}
    arrays |= {"groups": json.dumps(plain(levels.groups))}
    if levels.own_levels:  # any other sample follows from the modes
        arrays |= _flat("sample", levels.sample)
    if isinstance(states, ReweightedStates):
        return arrays | _flat("equilibrium", states.equilibrium)
    arrays |= _flat("network", states.network) | _flat("chain", states.chain)
    for place, rung in enumerate(states.relaxation.rungs):
        arrays |= _flat(f"rung{place}", rung)
    return arrays | _flat("relaxation", states.relaxation)


def states_from(
    arrays: Arrays, labels: list[np.ndarray], representatives: list[list[tuple[int, int]]]
) -> States | ReweightedStates:
    levels = _by_count(arrays["made_of"])
    shared = {"labels": labels, "representatives": representatives, "levels": levels}
    if "equilibrium.weights" in arrays:
        equilibrium = _built(Equilibrium, "equilibrium", arrays)
        return _built(ReweightedStates, "states", arrays, equilibrium=equilibrium, **shared)
    count = sum(name.startswith("rung") and name.endswith(".lag") for name in arrays)
    rungs = [_built(PencilAtLag, f"rung{place}", arrays) for place in range(count)]
    return _built(
        States,
        "states",
        arrays,
        network=_built(TransitionNetwork, "network", arrays),
        relaxation=_built(Relaxation, "relaxation", arrays, rungs=rungs),
        chain=_built(HiddenChain, "chain", arrays),
        **shared,
    )


def _levels_from(arrays: Arrays, sample: Sample) -> Hierarchy:
    """`sample` is that of the result's modes."""
    if arrays["levels.own_levels"]:
        sample = _built(Sample, "sample", arrays)
    groups = {count: np.array(own) for count, own in _by_count(arrays["groups"]).items()}
    supported = arrays["supported"].tolist()
    return _built(Hierarchy, "levels", arrays, sample=sample, groups=groups, supported=supported)


def kinetics_from(
    folder: Path, stored: Stored, states: Any, summary: dict[str, Any], numbers: Arrays
) -> Kinetics:
    """As the analysis had them, but for the checks, which other states would need anew."""
    dataset = stored.dataset
    runs = runs_of(dataset)
    projection = SlowModels(runs).projected(stored.model)
    levels = _levels_from(load_arrays(folder / "work" / "kinetics.npz"), sample_of(projection))
    common: dict[str, Any] = {
        "projection": projection,
        "states": states,
        "levels": levels,
        "assigner": stored.assigner,
        "merged": stored.merged,
        "verdict": [Finding(**finding) for finding in summary["verdict"]],
        "lags_tried": [round(lag / dataset.frame_time) for lag in summary["lags_tried"]],
        "warnings": [],
    }
    if summary["bias"]:
        profiles = {name: numbers[name] for name in numbers if name.startswith("profile")}
        return BiasedKinetics(**common, weighting=summary["bias"], profiles=profiles)
    cycles = Cycles.of(runs, dataset.periods) if summary["oscillations"] else None
    return PlainKinetics(**common, cycles=cycles, kinetic_lag=dataset.kinetic_lag)
