"""`ranndy.compare`: several results in shared states, side by side."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ranndy.data.frames import spread_rows
from ranndy.errors import InputError
from ranndy_app import options
from ranndy_app.comparison.shared_states import shared_states
from ranndy_app.comparison.summary import comparison_summary
from ranndy_app.drawing.pages import framed
from ranndy_app.limits import MAX_STATES
from ranndy_app.progress import progress_bar
from ranndy_app.results.descriptions import describe_states, sample_states
from ranndy_app.results.files import array_names, by_input
from ranndy_app.results.result import Result
from ranndy_app.results.stored import DAMAGE, damaged
from ranndy_app.storage.folders import Content, require_ours, writing
from ranndy_app.storage.provenance import package_versions
from ranndy_app.storage.records import plain, read_json, save_array, write_json

_OF_ITS_OWN = ("provenance", "simulated", "oscillations", "features_tried", "warnings")


class Comparison:
    """`summary` has each condition's summary under "conditions", and their "differences".

    `labels` has, by condition, each frame's shared state in an array for each input, from 0.
    """

    def __init__(self, summary: dict[str, Any], labels: dict[str, list[np.ndarray]]) -> None:
        self.summary, self.labels = summary, labels

    @classmethod
    def read(cls, folder: Path) -> "Comparison":
        try:
            summary = read_json(folder / "summary.json")
            files = summary["state_files"].items()
            return cls(summary, {k: [np.load(folder / f) - 1 for f in own] for k, own in files})
        except DAMAGE as error:
            raise damaged(folder, error) from None

    def __repr__(self) -> str:
        summary = self.summary
        lines = [summary["headline"], *(own["message"] for own in summary["verdict"])]
        for name, own in summary["conditions"].items():
            lines += [f"{name}: {finding['message']}" for finding in own["verdict"]]
        return "\n".join(lines + [f"Warning: {warning}" for warning in summary["warnings"]])

    def _write_report(self, folder: Path) -> Path:
        from ranndy_app.comparison.figure import write_comparison

        write_comparison(self.summary, folder / "report.html")
        return folder / "report.html"

    def _repr_html_(self) -> str:
        with tempfile.TemporaryDirectory(prefix="ranndy-") as scratch:
            return framed(self._write_report(Path(scratch)))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write what `ranndy compare --out` writes.

        Parameters
        ----------
        folder : a new or empty one, or one that holds an earlier comparison, which is replaced.
        """
        with writing(Path(folder).expanduser(), Content.COMPARISON) as new:
            for name, files in self.summary["state_files"].items():
                for file, own in zip(files, self.labels[name], strict=True):
                    save_array(new / file, own + 1)
            self._write_report(new)
            write_json(new / "summary.json", self.summary)


def _comparable(given: Any) -> dict[str, Result]:
    if not isinstance(given, Mapping) or len(given) < 2:
        raise InputError('Give two or more results by name, as in {"wild": a, "mutant": b}.')
    results = {}
    for name, own in given.items():
        if not isinstance(own, Result | str | os.PathLike):
            raise InputError(f"{name} is no result. Give one of ranndy.analyze, or its folder.")
        results[str(name)] = own = (
            own if isinstance(own, Result) else Result(Path(own).expanduser())
        )
        if own.summary.get("bias"):
            raise InputError(
                f"{name} is a biased run, and a comparison needs each condition's rates. Set the "
                "results' `free_energy` along the same quantity side by side instead."
            )
        if own.summary.get("oscillations") and own.summary["n_states"] == 1:
            raise InputError(
                f"{name} oscillates, and has no states to share. Set the results' periods and "
                "decays side by side instead."
            )
    units = {own.summary["time_unit"]: name for name, own in results.items()}
    if len(units) > 1:
        found = ", and ".join(f"{name} in {unit}" for unit, name in units.items())
        raise InputError(f"The results count time differently: {found}. Analyze each with --dt.")
    return results


def compare(
    results: Mapping[str, Any], *, states: int | None = None, out: Any = None, progress: bool = True
) -> Comparison:
    """Shared states for results or their folders, by name, from the features that all have.

    Each condition keeps its own rates, and is set against the first.

    Parameters
    ----------
    results : two or more by name, each from `ranndy.analyze` or the folder of one.
    states : their number. By default the data sets it.
    out : a folder in which the comparison is also saved.
    progress : whether to show a bar in a terminal or a notebook.
    """
    if out is not None:
        require_ours(Path(out).expanduser(), Content.COMPARISON)
    given = _comparable(results)
    stored = {name: own.analyzed() for name, own in given.items()}
    count = None if states is None else options.count("states", states, most=MAX_STATES)
    with (
        tempfile.TemporaryDirectory(prefix="ranndy-") as scratch,
        progress_bar("Comparing", progress, n_steps=3) as bar,
    ):
        shared = shared_states(stored, count, Path(scratch), bar)
        summary = comparison_summary(shared, stored)
        samples = sample_states(shared.runs, shared.pooled.states)[shared.order]
    trace = spread_rows(shared.runs, 100)
    traits, _ = describe_states(shared.survey, shared.periods, samples, trace)
    labels, files = {}, {}
    for place, (name, own) in enumerate(shared.conditions.items(), start=1):
        known, every = stored[name], own.visited[np.concatenate(own.states.labels)].astype(np.int16)
        labels[name] = list(by_input(known.survey, known.dataset, every, -1))
        files[name] = [f"states/{place}/{file}" for file in array_names(known.survey.files)]
        inherited = {key: given[name].summary.get(key) for key in _OF_ITS_OWN}
        summary["conditions"][name] |= inherited | {"state_descriptions": traits}
        summary["conditions"][name] |= {"ligands": [], "binding": None}  # of its own states only
    provenance = {"versions": package_versions(), "states": count}
    provenance["conditions"] = {name: own.summary["provenance"] for name, own in given.items()}
    summary |= {"state_descriptions": traits, "state_files": files, "provenance": provenance}
    comparison = Comparison(plain(summary), labels)
    if out is not None:
        comparison.save(out)
    return comparison


def compare_folders(arguments: list[str], states: int | None, out: Path) -> str:
    """For NAME=DIR, or DIR alone under its own name. Gives what to print."""
    pairs = [
        (Path(own).resolve().name, own)
        if Path(own).is_dir() or "=" not in own
        else own.split("=", 1)
        for own in arguments
    ]
    if len(folders := {name: folder for name, folder in pairs if name}) < max(len(pairs), 2):
        raise InputError("Give two or more results, each its own name: wild=DIR1 mutant=DIR2.")
    return f"{compare(folders, states=states, out=out)}\nReport: {out / 'report.html'}"
