"""The times file of a D. E. Shaw Research run."""

import csv
import math
import statistics
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from ranndy.errors import InputError
from ranndy.io.filenames import natural_key, series_step
from ranndy.io.molecular.desres_layout import Run
from ranndy.io.text import read_text

USUAL_SPACING_PS = 200.0


@dataclass(frozen=True)
class Schedule:
    """What the times file says about the pieces at hand."""

    spacing: float | None  # in ps
    follows: list[bool]  # whether each piece continues the one before it
    warnings: list[str]


def read_start_times(path: Path) -> dict[str, float]:
    """The start time in ps of each piece, by file name."""
    starts = {}
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        row = next(csv.reader([line], delimiter=";" if ";" in line else ","), [])
        cells = [cell.strip() for cell in row if cell.strip()]
        if not any(cell.endswith(".dcd") for cell in cells):
            continue
        try:
            start, name = float(cells[0].replace(",", ".")), cells[1]
        except (ValueError, IndexError):
            start, name = math.nan, ""
        if not math.isfinite(start) or len(cells) != 2:
            raise InputError(
                f"{path}, line {number}: {line[:60]!r} is not a start time and a file name. "
                "Restore the file from the delivery."
            )
        starts[Path(name).name] = start
    return starts


def schedule(run: Run, lengths: dict[str, int]) -> Schedule:
    """Check the pieces at hand, given in order by name with their frame counts."""
    starts = read_start_times(run.times) if run.times.is_file() else {}
    warnings = []
    if absent := [name for name in starts if name not in lengths]:
        more = f" and {len(absent) - 3} more" if len(absent) > 3 else ""
        warnings.append(
            f"{run.times.name} lists pieces that are missing: {', '.join(absent[:3])}{more}. "
            "No pair of frames spans a missing piece."
        )
    if unlisted := [name for name in lengths if name not in starts]:
        warnings.append(
            f"{run.times.name} is missing or does not list {unlisted[0]}, so the numbers in the "
            "file names decide which pieces are joined."
        )
    ratios = [
        float(f"{(starts[later] - starts[name]) / lengths[name]:.7g}")
        for name, later in pairwise(sorted(starts, key=natural_key))
        if name in lengths and series_step(name, later) == 1 and starts[later] > starts[name]
    ]
    # A piece that lost frames gives too large a ratio, so a tie goes to the smaller.
    spacing = min(statistics.multimode(ratios)) if ratios else None

    follows = [False]
    for name, later in pairwise(lengths):
        joined = series_step(name, later) == 1
        if joined and name in starts and later in starts:
            frames = (starts[later] - starts[name]) / (spacing or USUAL_SPACING_PS)
            joined = abs(frames - lengths[name]) < 0.5
        if not joined:
            warnings.append(f"{later} does not start where {name} ends, so the run is cut there.")
        follows.append(joined)
    return Schedule(spacing, follows, warnings)
