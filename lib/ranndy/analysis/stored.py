"""What a folder of results holds beyond its summary: all that assigning new runs needs."""

from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from ranndy.analysis.beside_tables import Atoms
from ranndy.errors import InputError
from ranndy.io.arrays import Dataset, load_arrays, save_arrays
from ranndy.io.atomic import write_text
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
    merged: np.ndarray
    """The state for each of the `assigner`'s."""
    representatives: list[list[tuple[int, int]]]
    feature_range: np.ndarray
    bias_rows: list[tuple[str, np.ndarray]]
    """Each table of the bias, and its rows for the frames that follow each other in the runs."""
    atoms: Atoms | None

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


def needs_new_run(folder: Path) -> InputError:
    return InputError(
        f"{folder} lacks work/states.npz, as results of an earlier release do, so it cannot assign "
        "new runs or be compared. Run the analysis again."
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
        bias_files, rows = arrays.get("bias_files", np.zeros(0)).tolist(), arrays.get("bias_rows")
        bias_rows = np.split(rows, np.cumsum(arrays["bias_sizes"])[:-1]) if bias_files else []
        atoms = None
        if "atom_frames" in arrays:
            beside = Survey.from_json((work / "trajectories.json").read_text(encoding="utf-8"))
            atoms = Atoms(beside, arrays["atom_frames"])
        frames, extent = arrays["representatives"].tolist(), arrays["feature_range"]
    except DAMAGE as error:
        raise damaged(folder, error) from None
    count = max(state for state, _, _ in frames) + 1
    typical = [[(r, f) for own, r, f in frames if own == state] for state in range(count)]
    merged, rows = arrays.get("merged", np.arange(count)), zip(bias_files, bias_rows, strict=True)
    merged = merged.astype(np.int16)
    return Stored(model, survey, dataset, assigner, merged, typical, extent, list(rows), atoms)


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
