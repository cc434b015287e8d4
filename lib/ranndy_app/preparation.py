"""From a user's files to runs of features: the steps of an analysis before the model."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

from ranndy.errors import InputError
from ranndy_app.biased.bias import Bias
from ranndy_app.biased.pairing import checked_pairing
from ranndy_app.biased.reading import (
    files_of_weights,
    inventory_of,
    periodic_features,
    read_bias,
    survey_of_input,
    window_files,
    without_bias,
)
from ranndy_app.inputs.cluster_numbers import require_one_column, require_order, with_clusters
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.inputs.extraction import only_column
from ranndy_app.inputs.feature_files import FeatureFiles
from ranndy_app.inputs.flaws import sound_frames
from ranndy_app.inputs.survey import Survey, split_runs
from ranndy_app.inputs.unexplained import Extents, require_explained
from ranndy_app.kinetics.lags import COMPONENT_STEPS, pilot_lags
from ranndy_app.options import Options
from ranndy_app.progress import SILENT, Progress
from ranndy_app.reading.discovery import Inventory, discover
from ranndy_app.reading.tables.opening import forget_tables
from ranndy_app.results.beside_tables import Atoms, atoms_beside
from ranndy_app.storage.provenance import checksum, file_stamp
from ranndy_app.storage.records import read_json, write_json
from ranndy_app.storage.store import Store
from ranndy_app.units import to_frames

Surveyed = tuple[Survey, list[dict[str, Any]]]
"""With the sets of features that were tried."""


@dataclass(frozen=True)
class Prepared:
    survey: Survey
    dataset: Dataset
    bias: Bias | None
    atoms: Atoms | None
    feature_range: np.ndarray
    """(2, features): the lowest and the highest values."""
    features_tried: list[dict[str, Any]]
    checksums: dict[str, str]


def with_files(options: Options) -> Options:
    """Umbrella windows are their own input, unless other files are given."""
    if not (options.files or options.windows):
        raise InputError("Give the files to analyze, or umbrella windows with --windows.")
    return replace(options, files=options.files or tuple(window_files(options)))


def all_inputs(options: Options, inventory: Inventory | None = None) -> list[str]:
    """Every file that the analysis reads. The `inventory` is that of the input, if it is known."""
    inventories = [inventory or discover(options.of_input)]
    if options.trajectories:
        inventories.append(discover(options.of_trajectories))
    files = [file for own in inventories for file in (*own.files, *own.companions)]
    return list(dict.fromkeys([*files, *files_of_weights(options, inventories[0])]))


def _kept_lag(found: Survey, lag: Any, flag: str = "--lag", steps: int = 1) -> int | None:
    """In kept frames, from the files' own or a time. A run must outlast so many `steps` of it."""
    if lag is None:
        return None
    frames = to_frames(lag, found.spacing, found.time_unit, flag)
    if frames % found.stride:
        raise InputError(
            f"The lag is {frames} frames, which is no multiple of the stride of {found.stride}. "
            f"Change {flag} or --stride."
        )
    lengths: Counter[int] = Counter()
    for run, n_frames in zip(found.run_of_file, found.n_frames, strict=True):
        lengths[run] += n_frames
    if max(lengths.values()) <= steps * frames // found.stride:
        raise InputError(
            f"The lag is {frames:,} frames and the longest run has only about "
            f"{max(lengths.values()) * found.stride:,}. Use a shorter {flag}, or --pieces if the "
            "files are parts of one run."
        )
    return frames // found.stride


def _periods(found: Survey, periodic: Mapping[str, float] | None) -> dict[int, float]:
    for name in periodic or {}:
        if name not in found.labels:
            raise InputError(
                f"--periodic names {name!r}, which is no feature. Choose among: "
                f"{', '.join(found.labels[:12])}."
            )
    return found.periods | {found.labels.index(name): p for name, p in (periodic or {}).items()}


def _write(path: Path, surveyed: Surveyed) -> None:
    write_json(path, [surveyed[0].to_json(), surveyed[1]])


def _read(path: Path) -> Surveyed:
    text, tried = read_json(path)
    return Survey.from_json(text), tried


class Preparation:
    """Opens every file, refuses at once what would fail later, and chooses the features."""

    def __init__(self, options: Options, store: Store, progress: Progress = SILENT) -> None:
        forget_tables()
        self._options, self._progress = options, progress
        self._inventory = inventory_of(options)
        self._inputs = all_inputs(options, self._inventory)
        self._paired: tuple[Bias | None, Atoms | None] | None = None  # unless the store had it all
        depends_on = asdict(options.before_the_model), list(map(file_stamp, self._inputs))
        self.survey, self._tried = store.kept(
            "survey", "preparation.py", depends_on, self._check, _write, _read
        )
        self._kinetic_lag = _kept_lag(self.survey, options.kinetic_lag, "--kinetic-lag", steps=2)
        self.features = FeatureFiles(self.survey, store)
        self.features.require_room()

    def _check(self) -> Surveyed:
        options, tried = self._options, list[dict[str, Any]]()
        self._progress.say("Checking the files")
        found = survey_of_input(options.of_input, self._inventory)
        if options.most_frames and sum(found.n_frames) > options.most_frames:
            stride = found.stride * ceil(sum(found.n_frames) / options.most_frames)
            found = survey_of_input(replace(options.of_input, stride=stride), self._inventory)
        bias = read_bias(found, options)
        found = without_bias(found, options, bias)
        _kept_lag(found, options.lag)
        if options.discrete:
            require_one_column(found)
            numbers = only_column(found)
            found = with_clusters(found, numbers, pilot_lags(numbers), COMPONENT_STEPS[-1])
        self._paired = bias, atoms_beside(found, options)
        if found.molecular:
            from ranndy_app.inputs.feature_choice import choose_features  # loads mdtraj

            found, tried = choose_features(found, seed=options.seed, given=bool(options.features))
        _periods(found, periodic_features(found, options))
        self._progress.say(
            f"Frames: {sum(found.n_frames):,}, features: {len(found.labels):,} ({found.features}), "
            f"files: {len(found.files):,}"
        )
        return found, tried

    def finish(self) -> Prepared:
        """Read what the store lacks, join pieces into runs, and leave out flawed frames."""
        found, options = self.survey, self._options
        self.features.fill(progress=self._progress)
        spans, cuts = split_runs(found)
        dataset = Dataset(
            files=list(map(str, self.features.paths)),
            spans=spans,
            n_features=len(found.labels),
            lag=_kept_lag(found, options.lag),
            frame_time=(found.spacing or 1) * found.stride,
            time_unit=found.time_unit,
            periods=_periods(found, periodic_features(found, options)),
            kinetic_lag=self._kinetic_lag,
        )
        sound = sound_frames(found, dataset)
        runs = sound.dataset.runs()
        seen = Extents(runs, with_steps=not found.molecular)
        if found.features == "columns":
            require_explained(found, runs, dataset.periods, seen)
            require_order(found, runs, dataset.periods)
        bias, atoms = self._paired or (read_bias(found, options), atoms_beside(found, options))
        if bias:
            bias = checked_pairing(bias.of_frames(sound.kept), runs, dataset.periods)
        if atoms:
            atoms = replace(atoms, frames=atoms.frames[sound.kept])
        found.notes += sound.notes
        warnings = found.warnings + cuts + sound.warnings + (bias.warnings if bias else [])
        checksums = self.features.checksums()
        checksums |= {file: checksum(file) for file in self._inputs if file not in checksums}
        dataset, extent = replace(sound.dataset, warnings=warnings), np.array([seen.low, seen.high])
        return Prepared(found, dataset, bias, atoms, extent, self._tried, checksums)


def prepare(options: Options, store: Store, progress: Progress = SILENT) -> Prepared:
    return Preparation(options, store, progress).finish()
