"""What a look at the input files finds, before a stride or a spacing is applied."""

from dataclasses import dataclass, field

from ranndy_app.reading.clock import Clock

STEPS = "steps"  # the unit of stamps that count, and so show gaps but give no time


@dataclass
class FileFacts:
    n_frames: int
    clock: Clock | None = None  # if the file has sound stamps
    unit: str = STEPS  # of the stamps, once they are multiplied by `scale`
    scale: float = 1.0
    column: str | None = None  # the column of a table that holds the stamps
    restarts: list[int] = field(default_factory=list)  # frames after a repeated header
    run_starts: list[int] = field(default_factory=list)  # frames that start an independent run
    reordered: bool = False  # whether its frames are counted run by run, and not as they lie
    first_gap: str = ""  # from which date to which, if the stamps are dates
    repeats_previous: bool = False  # whether it starts with the last frame of the file before
    counted: bool = False  # whether the stamps look like frame numbers that a converter put in

    @property
    def spacing(self) -> float | None:
        """Between frames, in `unit`."""
        if self.clock is None or self.clock.step is None:
            return None
        return float(f"{self.clock.step * self.scale:.12g}")


@dataclass
class Inspection:
    files: list[FileFacts]
    features: str
    labels: list[str]
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    periods: dict[int, float] = field(default_factory=dict)
    bytes_per_value: int = 4
