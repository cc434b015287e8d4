"""All that is needed to open the folders of earlier releases, and nothing else.

The first release (031b0ad) kept no work/states.npz, and the second (7693426) no work/kinetics.npz.
Neither listed all of its files in the ledger. Up to the third (9387a46), each command marked its
folders with a file of its own.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ranndy.errors import InputError
from ranndy_app.storage.records import read_csv, read_json

_MARKERS = {
    ".ranndy-saved": "analysis",
    ".ranndy-assigned": "assignment",
    ".ranndy-compared": "comparison",
    ".ranndy-restarts": "restarts",
    ".ranndy-sets": "sets",
}
_FIGURES = (
    "chapman_kolmogorov contact_maps features free_energy implied_timescales modes network "
    "ramachandran"
)
_UNLISTED = [
    *("report.html", "summary.json", "model.npz", "figures/numbers.npz", "projections/files.csv"),
    *("work/runs.json", "work/survey.json", "work/states.npz", "data/input/runs.json"),
    *(f"figures/{name}.{kind}" for name in _FIGURES.split() for kind in ("png", "pdf")),
]


def earlier_content(folder: Path) -> str | None:
    """What a folder without today's marker holds, if it is ours."""
    for marker, content in _MARKERS.items():
        if (folder / marker).exists():
            return content
    if (folder / "work" / "written.json").exists() and not (folder / "summary.json").exists():
        return "assignment" if (folder / "projections").is_dir() else None  # left unmarked
    return None


def unlisted_files(folder: Path, listed: list[str]) -> list[str]:
    """The results that the ledger leaves out. Today's lists the summary, or files.csv if none."""
    has_summary = (folder / "summary.json").exists()
    if ("summary.json" if has_summary else "projections/files.csv") in listed:
        return []
    known = _UNLISTED if (folder / "model.npz").exists() else ["projections/files.csv"]
    return [name for name in known if name not in listed and (folder / name).is_file()]


def launcher_files(folder: Path) -> list[str]:
    """Up to the third release, a command wrote its config beside the results, unlisted."""
    path = folder / "config.yaml"
    is_ours = path.is_file() and b"results: .\nflat: true\n" in path.read_bytes()
    return [path.name] if is_ours else []


def too_old(folder: Path, purpose: str) -> InputError:
    return InputError(
        f"{folder} is from an earlier release, which did not keep what is needed to {purpose}. "
        "Run the analysis again."
    )


def labels_by_input(folder: Path) -> list[np.ndarray]:
    """From 0. These releases left out no frames, so the inputs' arrays hold just the analyzed."""
    files = read_csv(folder / "projections" / "files.csv")
    # The listing puts an apostrophe before what a spreadsheet would take for a formula.
    return [np.load(folder / "states" / row["array"].removeprefix("'")) - 1 for row in files]


def keeps_kinetics(summary: dict[str, Any]) -> bool:
    """An earlier release that ran in a folder leaves our kinetics.npz behind, but no `methods`."""
    return "methods" in summary


@dataclass(frozen=True)
class SavedStates:
    """What a folder without work/kinetics.npz keeps of its states. The summary has the rest."""

    labels: list[np.ndarray]
    """Per run, each frame's state, counted from 0."""
    populations: np.ndarray
    frame_shares: np.ndarray
    transition_counts: np.ndarray | None
    passage_times: np.ndarray | None
    """(from, to), in frames."""
    representatives: list[list[tuple[int, int]]] | None

    @property
    def n_states(self) -> int:
        return len(self.populations)


def saved_states(
    folder: Path, summary: dict[str, Any], labels: np.ndarray, representatives: Any
) -> SavedStates:
    """`labels` are those of all runs' frames."""
    indexes = (folder / "work" / "runs.json", folder / "data" / "input" / "runs.json")
    if index := next(filter(Path.exists, indexes), None):
        lengths = [sum(stop - start for _, start, stop in run) for run in read_json(index)["spans"]]
    else:
        lengths = list(map(len, labels_by_input(folder)))
    counts, times = summary["transition_counts"], summary["passage_times"]
    frame_time = summary["lag"] / summary["lag_frames"]
    return SavedStates(
        labels=np.split(labels, np.cumsum(lengths)[:-1]),
        populations=np.array(summary["populations"], float),
        frame_shares=np.bincount(labels, minlength=summary["n_states"]) / len(labels),
        transition_counts=np.array(counts) if counts else None,
        passage_times=np.array(times, float) / frame_time if times else None,
        representatives=representatives,
    )
