"""A finished analysis in Python: to look at, save, load again, and assign new runs with."""

import json
import os
import shutil
import tempfile
import warnings
import weakref
from contextlib import closing
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ranndy.analysis import stored
from ranndy.analysis.files import by_input
from ranndy.analysis.progress import Bar
from ranndy.errors import DataWarning, InputError
from ranndy.io import models
from ranndy.io.arrays import Dataset, load_arrays, read_labels
from ranndy.io.atomic import atomic_path
from ranndy.io.folders import MARKER, locked, require_outside
from ranndy.io.records import read_json
from ranndy.io.replacement import ASIDE, replacing

SAVED = ".ranndy-saved"
_NOT_SAVED = {".snakemake", MARKER, SAVED, ASIDE, "logs", "config.yaml"}
_NAME_INPUTS = {"work/survey.json", "projections/files.csv"}  # which may be copies in the folder


class Assignment(NamedTuple):
    """One entry per input: an array, DataFrame, trajectory or file."""

    modes: list[np.ndarray]
    """(frames, components), as in projections/. Column 0 is the constant."""
    labels: list[np.ndarray]
    """Each frame's state, counted from 0 as in `States.labels`. -1 for a missing value."""


@dataclass(frozen=True)
class SavedStates:
    """What a folder keeps of `States`. The summary has the rest, with intervals."""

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


class Result:
    """What `ranndy.analyze` returns, and `ranndy.load` reads from a folder of results.

    `summary` is what summary.json holds, `model` the fitted `Koopman`, and `states` its states.
    `numbers` are those behind the figures, which the functions of `ranndy.plots` draw.
    """

    def __init__(self, folder: Path, states: Any = None, *, temporary: bool = False) -> None:
        """A `temporary` folder is removed with the result."""
        if temporary:
            weakref.finalize(self, _remove, folder, os.getpid())
        stored.require_results(folder)
        self._folder, self._temporary = folder.absolute(), temporary
        self._stored = stored.read_stored(folder) if stored.has_stored(folder) else None
        self.model = self._stored.model if self._stored else models.load(folder / "model.npz")
        try:
            self._written = (folder / "summary.json").read_bytes()
            self.summary: dict[str, Any] = read_json(folder / "summary.json")
            self.numbers: dict[str, Any] = load_arrays(folder / "figures" / "numbers.npz")
            self.states = self._read_states() if states is None else states
        except stored.DAMAGE as error:
            raise stored.damaged(folder, error) from None

    def _read_states(self) -> SavedStates:
        folder, summary, known = self._folder, self.summary, self._stored
        labels = read_labels(folder)
        every = np.concatenate(labels)
        earlier = folder / "data" / "input" / "runs.json"  # where the first release kept it
        if known or earlier.exists():
            dataset = known.dataset if known else Dataset.load(str(earlier))
            labels = np.split(every, np.cumsum(dataset.lengths)[:-1])
        counts, times = summary["transition_counts"], summary["passage_times"]
        frame_time = summary["lag"] / summary["lag_frames"]
        return SavedStates(
            labels=labels,
            populations=np.array(summary["populations"], float),
            frame_shares=np.bincount(every, minlength=summary["n_states"]) / len(every),
            transition_counts=np.array(counts) if counts else None,
            passage_times=np.array(times, float) / frame_time if times else None,
            representatives=known.representatives if known else None,
        )

    def __repr__(self) -> str:
        remarks = [finding["message"] for finding in self.summary["verdict"]]
        remarks += [f"Warning: {warning}" for warning in self.summary["warnings"]]
        return "\n".join([self.summary["headline"], *remarks])

    def _repr_html_(self) -> str:
        """In a frame of its own, so that the report's styles and the notebook's stay apart."""
        page = escape(self._report().read_text(encoding="utf-8"))
        look = "width: 100%; height: 46rem; border: 1px solid #d5dade; background: #fff"
        return f'<iframe title="RaNNDy report" sandbox style="{look}" srcdoc="{page}"></iframe>'

    def _report(self) -> Path:
        """It is drawn when it is first needed."""
        summary, page = self._folder / "summary.json", self._folder / "report.html"
        if not summary.exists() or summary.read_bytes() != self._written:
            raise InputError(f"{self._folder} has changed since it was loaded. Load it again.")
        if not page.exists():
            from ranndy.analysis.report import write_report

            if not self._stored:
                raise InputError(f"{page} is gone. Run the analysis again.")
            write_report(read_json(summary), self.numbers, page, fork=False)
        return page

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write what `ranndy analyze --out` writes, into a new folder or one saved before."""
        source, target = self._report().parent, Path(folder).expanduser().absolute()
        if target.resolve() == source.resolve():
            return
        require_outside([str(source), *self.summary["provenance"]["sha256"]], target)
        own = [path.relative_to(source) for path in source.rglob("*") if path.is_file()]
        own = [
            p for p in own if p.parts[0] not in _NOT_SAVED and not p.name.startswith(".partial-")
        ]
        with locked(target, SAVED), replacing(target) as new:
            for path in own:
                with atomic_path(new / path) as temporary:
                    if self._temporary and str(path) in _NAME_INPUTS:
                        temporary.write_text(_moved(source / path, source, target), "utf-8")
                    else:
                        shutil.copyfile(source / path, temporary)

    def assign(
        self, data: Any, *, top: Any = None, pieces: bool = False, dt: str | float | None = None
    ) -> Assignment:
        """The modes and the state of every frame of new `data`, given as to `ranndy.analyze`."""
        from ranndy.analysis.assignment import assigned
        from ranndy.analysis.staging import in_pythons_words, stage
        from ranndy.io.discovery import Request

        if not self._stored:
            raise stored.needs_new_run(self._folder)
        with (
            tempfile.TemporaryDirectory(prefix="ranndy-") as scratch,
            in_pythons_words(Path(scratch)),
            closing(Bar(1)) as bar,
        ):
            paths, topology = stage(data, top, Path(scratch))
            spacing = None if dt is None else str(dt)
            request = Request(tuple(paths), topology, dt=spacing, pieces=pieces)
            new = assigned(self._stored, request, bar)
            for warning in new.warnings:
                warnings.warn(warning, DataWarning, stacklevel=2)
            modes = np.insert(new.projection.coordinates[:, : self.model.n_components - 1], 0, 1, 1)
            return Assignment(  # while the files of data in memory are still there
                list(by_input(new.survey, new.dataset, modes, np.nan)),
                list(by_input(new.survey, new.dataset, new.labels, -1)),
            )


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # a forked child must leave its parent's folder
        shutil.rmtree(folder, ignore_errors=True)


def _moved(file: Path, source: Path, target: Path) -> str:
    """A file's text, with paths into `source` turned into paths into `target`."""
    old, new = (
        json.dumps(str(f))[1:-1] if file.suffix == ".json" else str(f) for f in (source, target)
    )
    return file.read_text(encoding="utf-8").replace(old, new)
