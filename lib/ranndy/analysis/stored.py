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
from ranndy.kinetics.hidden_chain import HiddenChain

DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile)
"""What reading a missing or damaged file raises."""


@dataclass(frozen=True)
class Stored:
    model: Any
    survey: Survey
    dataset: Dataset
    chain: HiddenChain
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
        names = {
            field.name for field in fields(HiddenChain)
        } & arrays.keys()  # earlier ones had fewer
        chain = HiddenChain(**{name: arrays[name] for name in names})
        survey = Survey.from_json((work / "survey.json").read_text(encoding="utf-8"))
        dataset = Dataset.load(str(work / "runs.json"))
        frames, extent = arrays["representatives"].tolist(), arrays["feature_range"]
    except DAMAGE as error:
        raise damaged(folder, error) from None
    typical = [[(r, f) for own, r, f in frames if own == s] for s in range(len(chain.matrix))]
    return Stored(model, survey, dataset, chain, typical, extent)
