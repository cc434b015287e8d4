"""What a folder of results holds beyond its summary: all that assigning new runs needs."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from ranndy.errors import InputError
from ranndy.io.arrays import Dataset, load_arrays
from ranndy.io.models import load
from ranndy.io.survey import Survey
from ranndy.kinetics.borders import Borders
from ranndy.kinetics.hidden_chain import HiddenChain

DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile)
"""What reading a missing or damaged file raises."""


@dataclass(frozen=True)
class Stored:
    model: Any
    survey: Survey
    dataset: Dataset
    assigner: HiddenChain | Borders
    n_states: int
    representatives: list[list[tuple[int, int]]]
    feature_range: np.ndarray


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


def needs_new_run(folder: Path) -> InputError:
    return InputError(
        f"{folder} lacks work/states.npz, as results of an earlier release do, so it cannot assign "
        "new runs. Run the analysis again."
    )


def read_stored(folder: Path) -> Stored:
    require_results(folder)
    if not has_stored(folder):
        raise needs_new_run(folder)
    model, work = load(folder / "model.npz"), folder / "work"
    try:
        arrays = load_arrays(work / "states.npz")
        kind = Borders if "on_inputs" in arrays else HiddenChain
        # Earlier releases stored fewer fields, and a chain without memory for a biased run.
        assigner = kind(**{own.name: arrays[own.name] for own in fields(kind) if own.name in arrays})
        survey = Survey.from_json((work / "survey.json").read_text(encoding="utf-8"))
        dataset = Dataset.load(str(work / "runs.json"))
        frames, extent = arrays["representatives"].tolist(), arrays["feature_range"]
    except DAMAGE as error:
        raise damaged(folder, error) from None
    count = max(state for state, _, _ in frames) + 1
    typical = [[(r, f) for own, r, f in frames if own == state] for state in range(count)]
    return Stored(model, survey, dataset, assigner, count, typical, extent)
