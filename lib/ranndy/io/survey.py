"""Everything that can be learned and checked about the input without computing features."""

import hashlib
import json
from collections import Counter
from dataclasses import asdict, dataclass

from ranndy.io.discovery import Request, discover
from ranndy.io.timeline import build_timeline
from ranndy.units import to_frames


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
    # One entry per file:
    n_frames: list[int]  # kept frames
    first_frame: list[int]  # the raw index of the first kept frame
    follows: list[bool]  # whether it continues the file before, unless its times say otherwise
    clock_steps: list[float | None]  # between its raw time stamps, if they are sound
    clock_columns: list[str | None]  # the column of a table that holds those stamps
    restarts: list[list[int]]  # raw frames that follow a repeated header or start a new array
    subset: list[int] | None = None  # of a large molecule's features, those that are kept

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=1)

    @classmethod
    def from_json(cls, text: str) -> "Survey":
        fields = json.loads(text)
        fields["periods"] = {int(key): period for key, period in fields["periods"].items()}
        return cls(**fields)

    def kept_frames(self, index: int) -> range:
        """The raw indices of the kept frames of a file."""
        first = self.first_frame[index]
        return range(first, first + self.n_frames[index] * self.stride, self.stride)

    def frames_key(self, index: int) -> dict[str, object]:
        """All that the survey adds to a file and the options in deciding its extracted rows."""
        features = json.dumps([self.features, self.labels, self.subset])
        return {
            "first_frame": self.first_frame[index],
            "n_frames": self.n_frames[index],
            "stride": self.stride,
            "clock_column": self.clock_columns[index],
            "features": hashlib.sha256(features.encode()).hexdigest(),
        }


def survey(request: Request) -> Survey:
    """Open every file, and raise InputError for whatever would make the analysis fail later."""
    inventory = discover(request)
    if inventory.topology is not None:
        from ranndy.io.molecular.molecular_input import inspect_trajectories

        found = inspect_trajectories(
            inventory.files, inventory.topology, request.features, request.select
        )
    else:
        from ranndy.io.tabular.tabular_input import inspect_tables

        found = inspect_tables(inventory.files, request.columns)
    timeline = build_timeline(inventory, found.files, request.dt)
    stride = to_frames(request.stride, timeline.spacing, timeline.unit, "--stride")

    first_frame, n_frames = [], []
    frames_before: Counter[int] = Counter()
    for own, run in zip(found.files, inventory.run_of_file, strict=True):
        first_frame.append(-frames_before[run] % stride)
        n_frames.append(len(range(first_frame[-1], own.n_frames, stride)))
        frames_before[run] += own.n_frames

    notes = found.notes + timeline.notes
    if stride > 1:
        notes.append(f"One frame in {stride:,} is kept.")
    return Survey(
        files=inventory.files,
        run_of_file=inventory.run_of_file,
        topology=inventory.topology,
        molecular=inventory.molecular,
        features=found.features,
        select=request.select,
        columns=list(request.columns) if request.columns else None,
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
        follows=timeline.follows,
        clock_steps=[own.step for own in found.files],
        clock_columns=[own.clock for own in found.files],
        restarts=[own.restarts for own in found.files],
    )
