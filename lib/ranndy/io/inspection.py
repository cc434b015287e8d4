"""What a look at the input files finds, before a stride or a spacing is applied."""

from dataclasses import dataclass, field


@dataclass
class FileFacts:
    n_frames: int
    spacing: float | None = None  # between frames, in `unit`
    unit: str = "frames"
    step: float | None = None  # the same as the file's own time stamps have it, if they are sound
    clock: str | None = None  # the column of a table that holds those stamps
    restarts: list[int] = field(default_factory=list)


@dataclass
class Inspection:
    files: list[FileFacts]
    features: str
    labels: list[str]
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    periods: dict[int, float] = field(default_factory=dict)
    bytes_per_value: int = 4
