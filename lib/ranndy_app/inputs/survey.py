"""Everything that can be learned and checked about the input without computing features."""

import hashlib
import json
from array import array
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ranndy.errors import InputError
from ranndy_app.inputs.plumed_input import apply_time_unit, require_one_length_unit
from ranndy_app.options import Options
from ranndy_app.reading.continuity import trace
from ranndy_app.reading.discovery import Inventory, discover
from ranndy_app.reading.tables.inspection import inspect_tables
from ranndy_app.reading.tables.opening import open_table
from ranndy_app.reading.tables.table import Table
from ranndy_app.reading.timeline import build_timeline
from ranndy_app.storage.provenance import file_stamp
from ranndy_app.units import to_frames

if TYPE_CHECKING:
    from ranndy_app.molecules.measures import Features


Span = tuple[int, int, int]


@dataclass
class Survey:
    """Raw frames are those of the files; kept frames are those that the stride leaves."""

    files: list[str]
    run_of_file: list[int]
    topology: str | None
    molecular: bool
    features: str  # contacts, distances, torsions or columns
    select: str | None
    columns: list[str] | None
    labels: list[str]
    periods: dict[int, float]  # by feature
    bytes_per_value: int  # of the widest feature file
    stride: int
    spacing: float | None  # between raw frames, in `time_unit`
    time_unit: str
    arrangement: str
    notes: list[str]
    warnings: list[str]
    cut_warnings: list[str]  # about gaps and overlaps
    # One entry per file:
    n_frames: list[int]  # kept frames
    first_frame: list[int]  # the raw index of the first kept frame
    repeats: list[list[int]]  # raw frames that repeat the one before, dropped before the stride
    cuts: list[list[int]]  # raw frames at which a new run starts
    stamped: list[bool]  # whether it has sound time stamps or steps
    clock_columns: list[str | None]  # the column of a table that holds them
    subset: dict[str, list[int]] | None = None  # by kind, the features that are kept of too many
    # By file again, and empty in the results of earlier releases:
    thinning: list[int] = field(default_factory=list)  # raw frames to one of the common spacing
    run_starts: list[list[int]] = field(default_factory=list)  # raw frames, in a table of many runs
    reordered: list[bool] = field(default_factory=list)  # whether raw frames count run by run
    stamps: list[tuple[str, int, int]] = field(default_factory=list)  # path, size and time as read
    ligand: str | None = None  # the selection of --ligand
    complex: dict[str, Any] | None = None  # the ligands and residues whose contacts are recorded
    clusters: dict[str, Any] | None = None  # of --discrete: their column, numbers and coordinates

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=1)

    @classmethod
    def from_json(cls, text: str) -> "Survey":
        fields = json.loads(text)
        fields["periods"] = {int(key): period for key, period in fields["periods"].items()}
        fields["stamps"] = list(map(tuple, fields.get("stamps", ())))
        return cls(**fields)

    @property
    def follows(self) -> list[bool]:
        """Whether each file continues the one before."""
        return [cuts[:1] != [0] for cuts in self.cuts]

    def with_labels(self, labels: list[str]) -> "Survey":
        """With these of a table's features, in this order. Each keeps its period."""
        by_name = {self.labels[index]: period for index, period in self.periods.items()}
        periods = {index: by_name[name] for index, name in enumerate(labels) if name in by_name}
        return replace(self, labels=labels, periods=periods)

    @property
    def atoms_from(self) -> str:
        """The topology, of an input that must have one."""
        if self.topology is None:
            raise InputError(f"{self.files[0]} is a table, and has no atoms. Give trajectories.")
        return self.topology

    def relocated(self, place_of: Callable[[str], str]) -> "Survey":
        topology = self.topology and place_of(self.topology)
        return replace(self, files=list(map(place_of, self.files)), topology=topology)

    def stride_of(self, index: int) -> int:
        """In a file's own frames."""
        return self.stride * (self.thinning[index] if self.thinning else 1)

    def table(self, index: int) -> Table:
        """A file as it was surveyed, however it has grown since."""
        return open_table(self.files[index], self.columns, self.stamps[index][1])

    def molecular_features(self) -> "Features":
        from ranndy_app.molecules.system import features_of  # loads mdtraj

        return features_of(self.atoms_from, self.select, self.features, self.subset, self.ligand)

    def kept_frames(self, index: int) -> Sequence[int]:
        """The raw indices of the kept frames of a file: a range, unless repeats lie among them."""
        first, stride = self.first_frame[index], self.stride_of(index)
        span = self.n_frames[index] * stride
        repeats = [frame - first for frame in self.repeats[index] if frame > first]
        if not repeats:
            return range(first, first + span, stride)
        return array("q", (first + _skipping(np.arange(0, span, stride), repeats)).tobytes())

    def frames_key(self, index: int) -> dict[str, object]:
        """All that the survey adds to a file and the options in deciding its extracted rows."""
        clusters = self.clusters and self.clusters["coordinates"][0]  # which depend on all frames
        kind = [self.features, self.labels, self.subset, self.ligand, self.complex, clusters]
        return {
            "first_frame": self.first_frame[index],
            "n_frames": self.n_frames[index],
            "stride": self.stride_of(index),
            "repeats": self.repeats[index],
            "clock_column": self.clock_columns[index],
            "features": hashlib.sha256(json.dumps(kind).encode()).hexdigest(),
        }


def _skipping(places: np.ndarray, dropped: list[int]) -> np.ndarray:
    """The raw indices of the frames that have these places once the `dropped` ones are gone."""
    return places + np.searchsorted(dropped - np.arange(len(dropped)), places, side="right")


def survey(options: Options, inventory: Inventory | None = None) -> Survey:
    """Open every file, and raise InputError for whatever would make the analysis fail later."""
    inventory = inventory or discover(options)
    stamps = list(map(file_stamp, inventory.files))
    select, ligand, recorded = options.select, options.ligand, None
    if (topology := inventory.topology) is not None:
        from ranndy_app.molecules.inspection import describe_complex, inspect_trajectories
        from ranndy_app.molecules.system import including_ligand

        if ligand is not None:
            select = including_ligand(topology, select, ligand)
        found = inspect_trajectories(inventory.files, topology, options.features, select, ligand)
        recorded = describe_complex(topology, select, ligand)
    else:
        sizes = [size for _, size, _ in stamps]
        found = inspect_tables(inventory, sizes, options)
        require_one_length_unit(inventory.files)
        if not options.dt:
            apply_time_unit(inventory.files, found)
    timeline = build_timeline(inventory, found.files, options.dt)
    stride = to_frames(options.stride, timeline.spacing, timeline.unit, "--stride")

    thinning = [timeline.thinning.get(file, 1) for file in inventory.files]
    follows = [own and thinning[k] == thinning[k - 1] for k, own in enumerate(timeline.follows)]
    continuity = trace(inventory.files, found.files, follows)
    first_frame, n_frames = [], []
    frames_before: Counter[int] = Counter()
    entries = zip(found.files, inventory.run_of_file, continuity.repeats, thinning, strict=True)
    for own, run, repeats, every in entries:
        distinct, first = own.n_frames - len(repeats), -frames_before[run] % (stride * every)
        first_frame.append(int(_skipping(np.array(first), repeats)))
        n_frames.append(len(range(first, distinct, stride * every)))
        frames_before[run] += distinct

    notes = found.notes + timeline.notes + continuity.notes
    if stride > 1:
        notes.append(f"One frame in {stride:,} is kept.")
    return Survey(
        files=inventory.files,
        run_of_file=inventory.run_of_file,
        topology=inventory.topology,
        molecular=inventory.molecular,
        features=found.features,
        select=select,
        columns=list(options.columns) if options.columns else None,
        labels=found.labels,
        periods=found.periods,
        bytes_per_value=found.bytes_per_value,
        stride=stride,
        spacing=timeline.spacing,
        time_unit=timeline.unit,
        arrangement=timeline.arrangement,
        notes=list(dict.fromkeys(notes)),
        warnings=list(dict.fromkeys(found.warnings + timeline.warnings)),
        n_frames=n_frames,
        first_frame=first_frame,
        cut_warnings=continuity.warnings,
        repeats=continuity.repeats,
        cuts=continuity.cuts,
        stamped=[own.clock is not None for own in found.files],
        clock_columns=[own.column for own in found.files],
        thinning=thinning,
        run_starts=[own.run_starts for own in found.files],
        reordered=[own.reordered for own in found.files],
        stamps=stamps,
        ligand=ligand,
        complex=recorded,
    )


def split_runs(survey: Survey) -> tuple[list[list[Span]], list[str]]:
    """The unbroken runs as (file, start, stop) spans of kept frames, and warnings about cuts."""
    runs: list[list[Span]] = [[]]
    for index, cuts in enumerate(survey.cuts):
        kept = survey.kept_frames(index)
        places = [0, *(bisect_left(kept, cut) for cut in cuts), len(kept)]
        for number, (start, stop) in enumerate(pairwise(places)):
            if number > 0:
                runs.append([])
            if start < stop:
                runs[-1].append((index, start, stop))
    return [run for run in runs if run], survey.cut_warnings
