"""Recognizing the files of a D. E. Shaw Research delivery by their names."""

import csv
import math
import re
import statistics
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from ranndy.errors import InputError
from ranndy_app.reading.filenames import natural_key, series_step
from ranndy_app.reading.text import read_text

_PIECE = re.compile(r"(?P<stem>.+)-(?P<number>\d{3,})\.dcd")
_RUN = re.compile(r"(?P<system>.+)-\d+-(?P<atoms>protein|c-alpha|all)")


@dataclass(frozen=True)
class Run:
    """The files `stem-000.dcd`, `stem-001.dcd`, ... in `folder`."""

    folder: Path
    stem: str

    @property
    def topology(self) -> Path:
        return self.folder / f"{self.stem}.mae"

    @property
    def times(self) -> Path:
        return self.folder / f"{self.stem}_times.csv"

    @property
    def system(self) -> str:
        """The molecule and the choice of atoms, which runs must share to be pooled."""
        match = _RUN.fullmatch(self.stem)
        return f"{match['system']} ({match['atoms']})" if match else self.stem


def run_of(file: str | Path) -> Run | None:
    """The DESRES run that a file is a piece of, if any."""
    path = Path(file)
    match = _PIECE.fullmatch(path.name)
    if not match:
        return None
    run = Run(path.parent, match["stem"])
    delivered = run.times.is_file() or (_RUN.fullmatch(run.stem) and run.topology.is_file())
    return run if delivered else None


def pieces_under(folder: Path) -> list[Path]:
    """The pieces in a run's folder, in a delivery, or in a folder of deliveries."""
    for pattern in ("*.dcd", "*/*.dcd", "*/*/*.dcd"):
        visible = [file for file in folder.glob(pattern) if not file.name.startswith(".")]
        if pieces := [file for file in visible if run_of(file)]:
            return pieces
    return []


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
            frames = (starts[later] - starts[name]) / (spacing or math.inf)
            joined = abs(frames - lengths[name]) < 0.5
        if not joined:
            warnings.append(f"{later} does not start where {name} ends, so the run is cut there.")
        follows.append(joined)
    return Schedule(spacing, follows, warnings)
