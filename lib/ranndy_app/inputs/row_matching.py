"""Which row of a table belongs to each frame of a run: one row per frame, or by time or step."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ranndy.errors import InputError
from ranndy_app.inputs.plumed_input import time_size
from ranndy_app.inputs.survey import Survey
from ranndy_app.options import Options
from ranndy_app.reading.clock import read_clock
from ranndy_app.reading.filenames import reading_order, without_part
from ranndy_app.reading.inspection import STEPS
from ranndy_app.reading.tables.column_roles import is_clock_name, time_unit_in
from ranndy_app.reading.tables.table import Table, read_columns
from ranndy_app.units import picoseconds_in

_SAME_TIME = 0.01  # of the finer spacing, beyond the rounding of the stamps
_LEAST_MATCHED = 0.9  # of a run. A stopped simulation leaves its files a few lines apart.


@dataclass(frozen=True)
class Paired:
    """A table, and its row for each frame of the input that it belongs to."""

    input: str
    table: Table
    values: np.ndarray
    """(rows, columns): the log weight or, in an umbrella window, the restrained variables."""
    rows: np.ndarray
    """(frames,), and -1 where there is none."""
    rows_per_frame: int = 1
    """From one frame of the input's file to the next."""
    by_time: np.ndarray | None = None
    """The rows that the times name, where one row per frame has overruled them."""
    timed: bool = False
    """Whether the clocks of both files name these rows."""

    def at_frames(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.rows[:, None] >= 0, values[self.rows], np.nan)


@dataclass(frozen=True)
class _Times:
    values: np.ndarray
    counts_steps: bool
    step: float
    rounding: float

    @classmethod
    def of(cls, stamps: np.ndarray, scale: float, *, counts_steps: bool) -> "_Times | None":
        clock = read_clock(stamps, gaps=True)
        if clock is None or clock.step is None:
            return None
        values = scale * stamps.astype(float)
        return cls(values, counts_steps, scale * clock.step, scale * clock.rounding)

    def restarts(self, *, anew: bool = False) -> np.ndarray:
        """The places at which the clock goes back or, if `anew`, back to its start."""
        back = np.flatnonzero(np.diff(self.values) < -self.step / 2) + 1
        return back[self.values[back] <= self.values[0] + 1.5 * self.step] if anew else back

    def part(self, places: np.ndarray) -> "_Times":
        return replace(self, values=self.values[places])

    def running_on(self) -> "_Times":
        """As if the clock had not started anew."""
        offsets, restarts = np.zeros(len(self.values)), self.restarts(anew=True)
        offsets[restarts] = self.values[restarts - 1]
        return replace(self, values=self.values + np.cumsum(offsets))

    def __str__(self) -> str:
        kind = "steps" if self.counts_steps else "times"
        return f"{kind} from {self.values.min():g} to {self.values.max():g}, {self.step:g} apart"


def _table_times(table: Table) -> _Times | None:
    """In ps where the unit is known or, as in PLUMED's files, unstated."""
    clocks = [n for n in table.names if is_clock_name(n) and n not in table.text_columns]
    for name in sorted(clocks, key=lambda name: time_unit_in(name) is None):
        unit = time_unit_in(name)
        scale = picoseconds_in(unit or table.time_unit or "") if unit is not None else None
        scale = (scale or 1) * (time_size(table) or 1)
        if times := _Times.of(read_columns(table, [name])[:, 0], scale, counts_steps=unit is None):
            return times
    return None


def frame_times(survey: Survey, index: int) -> tuple[int, _Times | None]:
    """How many frames a file has, and their stamps."""
    if not survey.molecular:
        table = survey.table(index)
        return table.measure()[0], _table_times(table)
    from ranndy_app.molecules.system import load_system
    from ranndy_app.molecules.trajectories.opening import open_trajectory

    source = survey.atoms_from
    topology = load_system(source, survey.select).composition.topology
    with open_trajectory(survey.files[index], topology, source) as reader:
        stamps = reader.stamps() if survey.stamped[index] else None
        if stamps is None:
            return reader.n_frames, None
        times = _Times.of(stamps.values, stamps.scale, counts_steps=stamps.unit == STEPS)
        return reader.n_frames, times


def _last_rows_at(wanted: _Times, rows: _Times) -> np.ndarray:
    """Each time's row, or -1. Of rows with the same time the last counts, as after a restart."""
    finer = min(wanted.step, rows.step)
    tolerance = min(_SAME_TIME * finer + wanted.rounding + rows.rounding, finer / 2)
    order = np.argsort(rows.values, kind="stable")
    found = order[np.searchsorted(rows.values[order], wanted.values + tolerance) - 1]
    return np.where(np.abs(rows.values[found] - wanted.values) <= tolerance, found, -1)


def _rows_at(wanted: _Times, rows: _Times) -> np.ndarray:
    """Each time's row, or -1. Where both clocks restart, each piece is matched to its own."""
    for anew in (False, True):
        cuts = [own.restarts(anew=anew) for own in (wanted, rows)]
        if len(cuts[0]) == len(cuts[1]):
            pieces = (
                np.split(np.arange(len(own.values)), at)
                for own, at in zip((wanted, rows), cuts, strict=True)
            )
            return np.concatenate(
                [
                    np.r_[theirs, -1][_last_rows_at(wanted.part(ours), rows.part(theirs))]
                    for ours, theirs in zip(*pieces, strict=True)
                ]
            )
    # Only one clock ran on, unless the rows' first pieces were attempts that left no frames.
    if len(cuts[0]) or wanted.values.max() > rows.values.max() + rows.step:
        wanted, rows = wanted.running_on(), rows.running_on()
    return _last_rows_at(wanted, rows)


def _implied_times(n_frames: int, spacing: float | None, rows: _Times | None) -> _Times | None:
    """For frames without stamps: they end with the rows, and start with them or one frame later."""
    if spacing is None or rows is None or rows.counts_steps:
        return None
    times = rows.values[-1] - spacing * np.arange(n_frames)[::-1]
    late = (times[0] - rows.values[0]) / spacing
    return _Times(times, False, spacing, 0) if -_SAME_TIME <= late <= 1 + _SAME_TIME else None


def _evenly(n_frames: int, n_rows: int) -> np.ndarray | None:
    """By counting alone. Engines write a row at step 0, and a frame there or one stride later."""
    for first in (0, 1):
        every, rest = divmod(n_rows - 1, max(n_frames - 1 + first, 1))
        if every and not rest:
            return every * (first + np.arange(n_frames))
    return None


def _comparable(
    survey: Survey, spacing: float | None, own: list[_Times | None], rows: _Times | None
) -> _Times | None:
    """The stamps of a run, unless they are of another kind than the rows' or --dt overrules."""
    stamps = [times for times in own if times]
    if rows is None or len(stamps) < len(own) or stamps[0].counts_steps != rows.counts_steps:
        return None
    step, timed = stamps[0].step, survey.time_unit == "ps" and not rows.counts_steps
    if timed and abs(step / (spacing or step) - 1) > _SAME_TIME:
        return None
    values = np.concatenate([times.values for times in stamps])
    return _Times(values, rows.counts_steps, step, max(times.rounding for times in stamps))


def _covers(found: np.ndarray) -> bool:
    matched = np.flatnonzero(found >= 0)
    return len(matched) > 1 and len(matched) * spacing_of(matched) >= _LEAST_MATCHED * len(found)


def matched(survey: Survey, indices: list[int], table: Table, values: np.ndarray) -> Paired:
    """The `table` and its `values`, paired with the kept frames of a run's files."""
    name, kept = survey.files[indices[0]], [np.asarray(survey.kept_frames(i), int) for i in indices]
    if table.path == name:
        return Paired(name, table, values, kept[0])
    counts, stamps = zip(*(frame_times(survey, index) for index in indices), strict=True)
    firsts, rows = np.cumsum([0, *counts]), _table_times(table)
    frames = np.concatenate([own + first for own, first in zip(kept, firsts, strict=False)])
    spacing = survey.spacing and survey.spacing * survey.stride / survey.stride_of(indices[0])
    times = _comparable(survey, spacing, list(stamps), rows)
    if firsts[-1] == len(values):
        by_time = _rows_at(times, rows)[frames] if times and rows else frames
        differs = _covers(by_time) and np.any(by_time != frames)
        timed = bool(times) and np.array_equal(by_time, frames)
        return Paired(name, table, values, frames, 1, by_time if differs else None, timed)
    timed, times = bool(times), times or _implied_times(firsts[-1], spacing, rows)
    if times and rows:
        if not _covers((found := _rows_at(times, rows))[frames]):
            raise InputError(
                f"The times do not match: {name} has {times}, and {table.path} has {rows}. Give "
                "each run its own file, with times in ps."
            )
    elif (counted := _evenly(firsts[-1], len(values))) is not None:
        found = counted
    else:
        raise InputError(
            f"{name} has {firsts[-1]:,} frames and {table.path} has {len(values):,} rows, and no "
            "times or steps match them. Give one row per frame, or files of the same span with an "
            "evenly spaced time column and --dt."
        )
    rows_per_frame = max(spacing_of(found[found >= 0]), 1)
    return Paired(name, table, values, found[frames], rows_per_frame, timed=timed)


def spacing_of(frames: np.ndarray) -> int:
    """The usual step between rising frame numbers."""
    return int(np.median(np.diff(frames))) if len(frames) > 1 else 1


def files_by_run(found: Survey) -> list[list[int]]:
    """The files of each independent run."""
    return [list(own) for _, own in groupby(range(len(found.files)), found.run_of_file.__getitem__)]


def _counters(paths: list[str]) -> list[tuple[int, ...]] | None:
    """The numbers in each path that tell it from the others, counted from the lowest."""
    numbers = [re.findall(r"\d{1,15}", str(without_part(Path(path)))) for path in paths]
    if len(set(map(len, numbers))) > 1:
        return None
    table = np.array(numbers, int)
    table = np.unique((table - table.min(axis=0))[:, np.ptp(table, axis=0) > 0], axis=1)
    return list(map(tuple, table.tolist()))


_NAMINGS: tuple[Callable[[list[str]], Any], ...] = (
    lambda paths: [Path(path).parent for path in paths],
    lambda paths: [without_part(Path(path)).name.partition(".")[0] for path in paths],
    _counters,
)


def paired_files(found: Survey, options: Options, files: list[str], what: str) -> list[list[int]]:
    """For each of the `files`, the inputs that it belongs to: by folder, name, number or order."""
    groups, given = files_by_run(found), [str(Path(path)) for path in options.files]
    if len(files) == len(found.files):
        groups = [[index] for index in range(len(files))]
    if len(files) != len(groups):
        raise InputError(
            f"There are {len(groups)} runs and {len(files)} {what}s. Give one file for each run, "
            "named or numbered as the runs are."
        )
    inputs = [found.files[group[0]] for group in groups]
    for naming in (lambda paths: paths, *_NAMINGS):
        ours, theirs = naming(inputs), naming(files)
        if ours and theirs and set(ours) == set(theirs) and len(set(ours)) == len(files):
            return [groups[ours.index(name)] for name in theirs]
    if set(found.files) <= set(given):  # the survey has sorted them
        return sorted(groups, key=lambda group: given.index(found.files[group[0]]))
    ranks = sorted(files, key=lambda file: reading_order(Path(file)))
    return [groups[ranks.index(file)] for file in files]
