"""A finished analysis in Python: to look at, question, save and assign new runs with."""

import json
import os
import shutil
import tempfile
import warnings
import weakref
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ranndy import model_files as models
from ranndy.atomic import atomic_path
from ranndy.errors import DataWarning, InputError
from ranndy_app.biased.states import ReweightedStates
from ranndy_app.biased.weights import for_fitting
from ranndy_app.binding.constants import other_warnings
from ranndy_app.drawing.pages import framed
from ranndy_app.inputs.dataset import Dataset, read_labels
from ranndy_app.inputs.ligand_contacts import contacts_file
from ranndy_app.inputs.row_matching import spacing_of
from ranndy_app.kinetics.levels import Levels
from ranndy_app.kinetics.projection import Projection, project
from ranndy_app.kinetics.sample import sample_of
from ranndy_app.kinetics.states import States
from ranndy_app.pipeline import OF_THE_INPUT, described
from ranndy_app.progress import Bar
from ranndy_app.results import stored
from ranndy_app.results.files import by_input
from ranndy_app.results.questions import Questioning
from ranndy_app.results.stored import levels_from, states_from
from ranndy_app.states.modelling import Kinetics, runs_of
from ranndy_app.states.other_states import asked_for, in_other_states
from ranndy_app.states.slow_models import allocator
from ranndy_app.storage.folders import MARKER, locked, require_outside
from ranndy_app.storage.records import load_arrays, read_json
from ranndy_app.storage.replacement import ASIDE, replacing

SAVED = ".ranndy-saved"
_KINETICS, _GIVEN = "work/kinetics.npz", "data/input/given"
_NOT_SAVED = {".snakemake", MARKER, SAVED, ASIDE, "logs", "config.yaml"}
# These name the inputs, which may be copies in the folder.
_NAME_INPUTS = {"work/survey.json", "work/trajectories.json", "projections/files.csv"}


class Assignment(NamedTuple):
    """One entry per input: an array, DataFrame, trajectory or file."""

    modes: list[np.ndarray]
    """(frames, components), as in projections/. Column 0 is the constant."""
    labels: list[np.ndarray]
    """Each frame's state, counted from 0 as in `States.labels`. -1 for a missing value."""


@dataclass(frozen=True)
class SavedStates:
    """What the folder of an earlier release keeps of `States`. The summary has the rest."""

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


class Result(Questioning):
    """What `ranndy.analyze` returns, and `ranndy.load` reads from a folder of results.

    `summary` is what summary.json holds, `model` the fitted `Koopman`, and `states` its states.
    `numbers` are those behind the figures, which the functions of `ranndy.plots` draw.
    """

    def __init__(
        self, folder: Path, found: Kinetics | None = None, *, temporary: bool = False
    ) -> None:
        """`found` is what the folder was written from. A `temporary` one goes with the result."""
        if temporary:
            weakref.finalize(self, _remove, folder, os.getpid())
        stored.require_results(folder)
        self._folder, self._temporary = folder.absolute(), temporary
        self._found = found
        self._source: Result | None = None
        self._stored = stored.read_stored(folder) if stored.has_stored(folder) else None
        self.model = self._stored.model if self._stored else models.load(folder / "model.npz")
        try:
            self._written = (folder / "summary.json").read_bytes()
            self.summary: dict[str, Any] = read_json(folder / "summary.json")
            self.numbers: dict[str, Any] = load_arrays(folder / "figures" / "numbers.npz")
            self.states: Any = found.states if found else self._read_states()
        except stored.DAMAGE as error:
            raise stored.damaged(folder, error) from None

    def _read_states(self) -> States | ReweightedStates | SavedStates:
        folder, summary, known = self._folder, self.summary, self._stored
        labels = read_labels(folder)
        every = np.concatenate(labels)
        earlier = folder / "data" / "input" / "runs.json"  # where the first release kept it
        if known or earlier.exists():
            dataset = known.dataset if known else Dataset.load(str(earlier))
            labels = np.split(every, np.cumsum(dataset.lengths)[:-1])
        # An earlier release that ran in this folder has left ours behind, but has no `methods`.
        if known and "methods" in summary:
            return states_from(load_arrays(folder / _KINETICS), labels, known.representatives)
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
        return framed(self._report())

    def _require_unchanged(self) -> None:
        summary = self._folder / "summary.json"
        if not summary.exists() or summary.read_bytes() != self._written:
            raise InputError(f"{self._folder} has changed since it was loaded. Load it again.")
        if self._source:
            self._source._require_unchanged()

    def analyzed(self) -> stored.Stored:
        """The inputs, their features and the model, as the folder keeps them."""
        if not self._stored:
            raise stored.needs_new_run(self._folder)
        self._require_unchanged()
        if lost := [file for file in self._stored.dataset.files if not Path(file).is_file()]:
            raise stored.damaged(self._folder, FileNotFoundError(f"{lost[0]} is gone"))
        return self._stored

    def _model(self) -> tuple[stored.Stored, States | ReweightedStates]:
        if not self._stored or isinstance(self.states, SavedStates):
            raise InputError(
                f"{self._folder} is from an earlier release, which did not keep the model behind "
                "its intervals, so it cannot answer this. Run the analysis again."
            )
        return self._stored, self.states

    @cached_property
    def _modes(self) -> tuple[Projection, Levels]:
        """The analyzed frames in the slow modes, and their states from coarse to fine."""
        if self._found and not self.summary["bias"]:  # whose modes were fitted after the search
            return self._found.projection, self._found.levels
        known, states = self._model()
        runs, weights, every = runs_of(known.dataset), None, 1
        projection = project(self.model, runs, allocate=allocator(Path(tempfile.gettempdir())))
        if isinstance(states, ReweightedStates):
            weights = for_fitting(np.log(np.where(states.weights > 0, states.weights, np.nan)))
            every = spacing_of(np.flatnonzero(weights))
        sample = sample_of(projection, weights, every)
        return projection, levels_from(load_arrays(self._folder / _KINETICS), sample)

    def with_states(self, states: Any) -> "Result":
        """A new result from the same modes, with its own report.

        `states` is their number, or groups of the present ones, as in `[[0, 2], [1]]`, or your own
        labels: an array for each run, or the name of a column.
        """
        known, earlier = self._model()
        asked = asked_for(states, self.analyzed(), earlier)
        found = in_other_states(asked, known, earlier, self.summary, *self._modes)
        kept = {key: self.summary[key] for key in OF_THE_INPUT}
        kept["warnings"] = other_warnings(self.summary)
        folder = Path(tempfile.mkdtemp(prefix="ranndy-"))
        try:
            dataset = _linked(known.dataset, folder / "data" / "input" / "features")
            kept["states_from"] = asked.kind
            results = described(found, known.survey, dataset, known.atoms, kept)
            profiles = {k: v for k, v in self.numbers.items() if k.startswith("profile")}
            with_rows = replace(results.stored, bias_rows=known.bias_rows)
            replace(results, stored=with_rows, numbers=results.numbers | profiles).write(
                folder, folder
            )
            for file in (self._folder / _GIVEN).rglob("*.*"):
                _link(file, folder / file.relative_to(self._folder))
            for name in _NAME_INPUTS:
                if (folder / name).exists():
                    (folder / name).write_text(_moved(folder / name, self._folder, folder), "utf-8")
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        new = Result(folder, found, temporary=True)
        new._source = self  # whose files it links to
        return new

    def _report(self) -> Path:
        """It is drawn when it is first needed."""
        summary, page = self._folder / "summary.json", self._folder / "report.html"
        self._require_unchanged()
        if not page.exists():
            from ranndy_app.report.page import write_report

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
        from ranndy_app.reading.discovery import Request
        from ranndy_app.reading.staging import in_pythons_words, stage
        from ranndy_app.results.assignment import assigned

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


def _link(file: Path, link: Path) -> None:
    """Features can be far larger than all else, so they are not copied if that can be helped."""
    link.parent.mkdir(parents=True, exist_ok=True)
    try:
        link.symlink_to(file.resolve())
    except OSError:
        shutil.copyfile(file, link)


def _linked(dataset: Dataset, folder: Path) -> Dataset:
    for file in map(Path, dataset.files):
        _link(file, folder / file.name)
        if (contacts := contacts_file(file)).exists():
            _link(contacts, folder / contacts.name)
    return replace(dataset, files=[str(folder / Path(file).name) for file in dataset.files])


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # a forked child must leave its parent's folder
        shutil.rmtree(folder, ignore_errors=True)


def _moved(file: Path, source: Path, target: Path) -> str:
    """A file's text, with paths of the inputs in `source` turned into those in `target`."""
    places = (str(folder / _GIVEN) for folder in (source, target))
    old, new = (json.dumps(own)[1:-1] if file.suffix == ".json" else own for own in places)
    return file.read_text(encoding="utf-8").replace(old, new)
