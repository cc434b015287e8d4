"""A finished analysis in Python: to look at, question, save and assign new runs with."""

import os
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ranndy.atomic import atomic_path
from ranndy.errors import DataWarning, InputError
from ranndy.model_files import load
from ranndy_app.biased.states import ReweightedStates
from ranndy_app.binding.constants import other_warnings
from ranndy_app.drawing.pages import framed
from ranndy_app.inputs.from_python import naming_keywords, save_copy, sources_of
from ranndy_app.inputs.ligand_contacts import contacts_file
from ranndy_app.kinetics.states import States
from ranndy_app.memory import InMemory
from ranndy_app.options import Options
from ranndy_app.progress import progress_bar
from ranndy_app.results import stored
from ranndy_app.results.assignment import assigned
from ranndy_app.results.contents import OF_THE_INPUT, Contents, contents_of
from ranndy_app.results.files import by_input, write_listing
from ranndy_app.results.frame_values import state_contacts
from ranndy_app.results.microstates import Microstates, microstates
from ranndy_app.results.questions import Questioning
from ranndy_app.results.wanted_states import wanted_states
from ranndy_app.states.interface import Kinetics
from ranndy_app.storage.atomic import write_text
from ranndy_app.storage.folders import Content, locked, require_outside
from ranndy_app.storage.records import load_arrays, read_json
from ranndy_app.storage.replacement import add_to_ledger, ledger, replacing
from ranndy_app.storage.store import Store
from ranndy_app.storage.upgrades import SavedStates, keeps_kinetics, saved_states, too_old

_FEATURES = "data/input/features"


class Assignment(NamedTuple):
    """One entry per input: an array, DataFrame, trajectory or file."""

    modes: list[np.ndarray]
    """(frames, components), as in projections/. Column 0 is the constant."""
    labels: list[np.ndarray]
    """Each frame's state, counted from 0 as in `States.labels`. -1 for a missing value."""


class Result(Questioning):
    """What `ranndy.analyze` returns, and `ranndy.load` reads from a folder of results.

    `summary` is what summary.json holds, `model` the fitted `Koopman`, and `states` its states.
    `numbers` are those behind the figures, which the functions of `ranndy.plots` draw.
    """

    def __init__(self, folder: Path, contents: Contents | None = None) -> None:
        """With the `contents` that it was just written from, the folder goes with the result."""
        if contents:
            weakref.finalize(self, _remove, folder, os.getpid())
        stored.require_results(folder)
        self._folder, self._contents = folder.absolute(), contents
        self._source: Result | None = None
        self._stored = contents.stored if contents else None
        if not contents and stored.has_stored(folder):
            self._stored = stored.read_stored(folder)
        self.model = self._stored.model if self._stored else load(folder / "model.npz")
        try:
            self._written = (folder / "summary.json").read_bytes()
            self.summary: dict[str, Any] = read_json(folder / "summary.json")
            self.numbers: dict[str, Any] = load_arrays(folder / "figures" / "numbers.npz")
            self.states: Any = contents.kinetics.states if contents else self._read_states()
        except stored.DAMAGE as error:
            raise stored.damaged(folder, error) from None

    def _read_states(self) -> States | ReweightedStates | SavedStates:
        labels, known = stored.read_labels(self._folder), self._stored
        if not known or not keeps_kinetics(self.summary):
            return saved_states(self._folder, self.summary, labels, known and known.representatives)
        by_run = np.split(labels, np.cumsum(known.dataset.lengths)[:-1])
        arrays = load_arrays(self._folder / "work" / "kinetics.npz")
        return stored.states_from(arrays, by_run, known.representatives)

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

    def inputs(self) -> stored.Inputs:
        """What was analyzed. Unlike `analyzed`, it does not need the features to be there."""
        return self._model()[0]

    def analyzed(self) -> stored.Stored:
        """The inputs, their features and the model, as the folder keeps them."""
        if not self._stored:
            raise too_old(self._folder, "compare, cluster or regroup its states")
        self._require_unchanged()
        if lost := [file for file in self._stored.dataset.files if not Path(file).is_file()]:
            raise stored.damaged(self._folder, FileNotFoundError(f"{lost[0]} is gone"))
        return self._stored

    def _model(self) -> tuple[stored.Stored, States | ReweightedStates]:
        if not self._stored or isinstance(self.states, SavedStates):
            raise too_old(self._folder, "answer this")
        return self._stored, self.states

    @cached_property
    def _kinetics(self) -> Kinetics:
        if self._contents:
            return self._contents.kinetics
        return stored.kinetics_from(self._folder, *self._model(), self.summary, self.numbers)

    @cached_property
    def contact_numbers(self) -> dict[str, Any]:
        """Those that `plots.contact_map` draws, whatever the features were."""
        if "contact_shares" in self.numbers:
            return self.numbers
        with progress_bar("Measuring contacts", self.progress):
            return state_contacts(*self._model())

    def microstates(self, count: int) -> Microstates:
        """Fine clusters in the slow modes: `labels`, `centres`, `memberships`, `to_deeptime()`.

        Parameters
        ----------
        count : their number, up to 1,000. There are fewer if the modes have fewer distinct values.
        """
        self.analyzed()  # refuses if the features are gone
        with progress_bar("Clustering the slow modes", self.progress):
            return microstates(self._kinetics.projection, count, self)

    def with_states(self, states: Any) -> "Result":
        """A new result from the same modes, with its own report.

        Parameters
        ----------
        states : their number; or groups of the present ones, as in `[[0, 2], [1]]`; or your own
            labels, as an array for each run or as the name of a column.
        """
        inputs, earlier = self._model()
        wanted = wanted_states(states, self.analyzed(), earlier)
        kept = {key: self.summary[key] for key in OF_THE_INPUT}
        kept |= {"warnings": other_warnings(self.summary), "states_from": wanted.kind}
        with progress_bar("Measuring the states", self.progress):
            contents = contents_of(self._kinetics.in_states(wanted), inputs, kept)
        with temporary_folder() as folder:
            with replacing(folder) as new:
                contents.write(new, folder)
            result = Result(folder, contents)
        result._source = self  # whose features it reads
        result.progress = self.progress
        return result

    def _report(self) -> Path:
        """It is drawn when it is first needed."""
        self._require_unchanged()
        if not (page := self._folder / "report.html").exists():
            from ranndy_app.report.page import write_report  # loads matplotlib

            if not self._stored:
                raise InputError(f"{page} is gone. Run the analysis again.")
            drawn = write_report(read_json(self._folder / "summary.json"), self.numbers, page)
            add_to_ledger(self._folder, drawn)
        return page

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write what `ranndy analyze --out` writes.

        Parameters
        ----------
        folder : a new or empty one, or one that holds an earlier analysis, which is replaced.
        """
        source, target = self._report().parent, Path(folder).expanduser().absolute()
        if target.resolve() == source.resolve():
            return
        inputs = filter(os.path.exists, self.summary["provenance"]["sha256"])
        require_outside([str(source), *inputs], target)
        with locked(target, Content.ANALYSIS):
            with replacing(target) as new:
                for name in ledger(source):
                    if (source / name).is_file() and not name.startswith((stored.GIVEN, "config.")):
                        _copy(source / name, new / name)
                features = _save_inputs(self._stored, new, target) if self._stored else []
            Store(target / "data" / "input").remove_unused(features)

    def assign(
        self,
        data: Any,
        *,
        top: Any = None,
        pieces: bool = False,
        dt: str | float | None = None,
        progress: bool = True,
    ) -> Assignment:
        """The modes and the state of every frame of new data.

        Parameters
        ----------
        data : arrays, DataFrames, mdtraj trajectories or paths, as for `ranndy.analyze`.
        top : their topology. By default their own, or else that of the analysis.
        pieces : they are consecutive pieces of one run.
        dt : the time between their frames, such as "1ps", where they do not say.
        progress : whether to show a bar, if the result shows any.
        """
        if not self._stored:
            raise too_old(self._folder, "assign new runs")
        with naming_keywords(), progress_bar("Reading", progress and self.progress) as bar:
            files, topology = sources_of(data, top)
            options = Options.of({"files": files, "top": topology, "dt": dt, "pieces": pieces})
            new = assigned(self._stored, options, bar)
        for warning in new.warnings:
            warnings.warn(warning, DataWarning, stacklevel=2)
        modes = np.insert(new.projection.coordinates[:, : self.model.n_components - 1], 0, 1, 1)
        return Assignment(
            list(by_input(new.survey, new.dataset, modes, np.nan)),
            list(by_input(new.survey, new.dataset, new.labels, -1)),
        )


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """For a `Result`, which removes it in the end. If none comes of it, it is removed at once."""
    folder = Path(tempfile.mkdtemp(prefix="ranndy-"))
    try:
        yield folder
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # a forked child must leave its parent's folder
        shutil.rmtree(folder, ignore_errors=True)


def _copy(file: Path, copy: Path) -> None:
    with atomic_path(copy) as temporary:
        shutil.copyfile(file, temporary)


def _save_inputs(known: stored.Stored, new: Path, target: Path) -> list[str]:
    """Make the files in `new` independent of their source, and name the features' files.

    Those go straight into the `target`'s store, where no earlier result reads them.
    """

    @cache
    def place_of(file: str) -> str:
        if isinstance(file, InMemory):
            return str(target / stored.GIVEN / save_copy(file, new / stored.GIVEN))
        if Path(file).parent.match(stored.GIVEN) and Path(file).is_file():
            _copy(Path(file), new / stored.GIVEN / Path(file).name)
            return str(target / stored.GIVEN / Path(file).name)
        return file

    names = [Path(file).name for file in known.dataset.files]
    for file in map(Path, known.dataset.files):
        for part in filter(Path.exists, (file, contacts_file(file))):
            _copy(part, target / _FEATURES / part.name)
    dataset = replace(known.dataset, files=[str(target / _FEATURES / name) for name in names])
    dataset.save(str(new / "work" / "runs.json"), target / "work")
    write_text(new / "work" / "survey.json", (survey := known.survey.relocated(place_of)).to_json())
    write_listing(new, survey)
    if known.atoms:
        beside = known.atoms.survey.relocated(place_of)
        write_text(new / "work" / "trajectories.json", beside.to_json())
    return names
