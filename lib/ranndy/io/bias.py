"""The bias that each frame felt: from the table itself, or from another file, matched by time."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ranndy.errors import InputError, abridged
from ranndy.io.clock import read_clock
from ranndy.io.inspection import STEPS
from ranndy.io.survey import Survey
from ranndy.io.tabular.column_roles import is_clock_name, time_unit_in
from ranndy.io.tabular.table import Table
from ranndy.units import picoseconds_in

_SAME_TIME = 0.01  # of the finer spacing, beyond the rounding of the stamps
_LEAST_MATCHED = 0.9  # of a run. A stopped simulation leaves its files a few lines apart.
_LEAST_USED = 0.5  # of a bias file's span. With less, the two clocks probably differ.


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

    def __str__(self) -> str:
        kind = "steps" if self.counts_steps else "times"
        return f"{kind} from {self.values.min():g} to {self.values.max():g}, {self.step:g} apart"


def _read(table: Table, names: list[str]) -> np.ndarray:
    return np.concatenate(list(table.blocks(names)))


def _table_times(table: Table) -> _Times | None:
    """In ps where the unit is known or, as in PLUMED's files, unstated."""
    clocks = [n for n in table.names if is_clock_name(n) and n not in table.text_columns]
    for name in sorted(clocks, key=lambda name: time_unit_in(name) is None):
        unit = time_unit_in(name)
        scale = picoseconds_in(unit or table.time_unit or "") if unit is not None else None
        if times := _Times.of(_read(table, [name])[:, 0], scale or 1, counts_steps=unit is None):
            return times
    return None


def _frame_times(survey: Survey, index: int) -> tuple[int, _Times | None]:
    """How many frames a file has, and their stamps."""
    if not survey.molecular:
        table = survey.table(index)
        return table.measure()[0], _table_times(table)
    from ranndy.io.molecular.system import load_system
    from ranndy.io.molecular.trajectories import open_trajectory

    source = str(survey.topology)
    topology = load_system(source, survey.select).composition.topology
    with open_trajectory(survey.files[index], topology, source) as reader:
        stamps = reader.stamps() if survey.stamped[index] else None
        if stamps is None:
            return reader.n_frames, None
        times = _Times.of(stamps.values, stamps.scale, counts_steps=stamps.unit == STEPS)
        return reader.n_frames, times


def _rows_at(wanted: _Times, rows: _Times) -> np.ndarray:
    """Each time's row, or -1. Of rows with the same time the last counts, as after a restart."""
    finer = min(wanted.step, rows.step)
    tolerance = min(_SAME_TIME * finer + wanted.rounding + rows.rounding, finer / 2)
    order = np.argsort(rows.values, kind="stable")
    found = order[np.searchsorted(rows.values[order], wanted.values + tolerance) - 1]
    return np.where(np.abs(rows.values[found] - wanted.values) <= tolerance, found, -1)


def _implied_times(n_frames: int, spacing: float | None, rows: _Times | None) -> _Times | None:
    """For frames without stamps: they end with the rows, and start with them or one frame later."""
    if spacing is None or rows is None or rows.counts_steps:
        return None
    times = rows.values[-1] - spacing * np.arange(n_frames)[::-1]
    late = (times[0] - rows.values[0]) / spacing
    return _Times(times, False, spacing, 0) if -_SAME_TIME <= late <= 1 + _SAME_TIME else None


def _energies(table: Table, columns: list[str]) -> np.ndarray:
    usable = [name for name in table.names if name not in table.text_columns]
    for name in columns:
        if name not in usable:
            likely = [own for own in usable if "bias" in own.lower()] or usable
            raise InputError(
                f"{table.path} has no column of numbers named {name!r}. Choose --bias from: "
                f"{abridged(likely, 12)}."
            )
        if name.endswith(".bias") and (offset := f"{name.removesuffix('bias')}rbias") in usable:
            raise InputError(
                f"{name} is the raw bias of metadynamics, which grows without end and so cannot "
                f"reweight. Give --bias {offset} in its place."
            )
    energies = _read(table, columns).sum(axis=1, dtype=float)
    if np.isnan(energies).any():
        raise InputError(
            f"The bias in {table.path} is NaN or empty in row {np.isnan(energies).argmax() + 1:,}, "
            "so that frame has no weight. Mend or remove the row."
        )
    return energies


class BiasFile:
    """A table with the `columns` whose sum is the bias."""

    def __init__(self, table: Table, columns: list[str]) -> None:
        self.table = table
        self.table.measure()
        self.energies = _energies(self.table, columns)

    def active(self) -> list[str]:
        """The columns that are named like the energy of a bias, and are not zero throughout."""
        names = [name for name in self.table.names if name.endswith((".bias", ".rbias"))]
        if not names:
            return []
        blocks = self.table.blocks(names, strict=False)
        felt = np.any([np.nan_to_num(block).any(axis=0) for block in blocks], axis=0)
        return [name for name, own in zip(names, felt, strict=True) if own]

    def along(self, survey: Survey, indices: list[int]) -> tuple[np.ndarray, list[str]]:
        """The bias of the kept frames of a run's files, NaN where it has none, and warnings."""
        rows, own = _table_times(self.table), [_frame_times(survey, index) for index in indices]
        firsts = np.cumsum([0, *(n_frames for n_frames, _ in own)])
        kept = [np.asarray(survey.kept_frames(index), int) for index in indices]
        kept = [frames + first for frames, first in zip(kept, firsts, strict=False)]
        spacing = survey.spacing and survey.spacing * survey.stride / survey.stride_of(indices[0])
        name, times = survey.files[indices[0]], self._comparable(survey, spacing, own, rows)
        if times is None and firsts[-1] == len(self.energies):
            return self.energies[np.concatenate(kept)], []
        times = times or _implied_times(firsts[-1], spacing, rows)
        if times is None or rows is None:
            raise InputError(
                f"{name} has {firsts[-1]:,} frames and {self.table.path} has "
                f"{len(self.energies):,} rows, and no times match them. Give one row per frame, or "
                "files of the same span with an evenly spaced time column and --dt."
            )
        found = _rows_at(times, rows)[np.concatenate(kept)]
        matched = np.flatnonzero(found >= 0)
        if len(matched) < 2 or len(matched) * spacing_of(matched) < _LEAST_MATCHED * len(found):
            raise InputError(
                f"The times do not match: {name} has {times}, and {self.table.path} has {rows}. "
                "Give each run's own bias file, in the order of the runs, with times in ps."
            )
        warnings = []
        if np.ptp(times.values) < _LEAST_USED * np.ptp(rows.values):
            warnings.append(
                f"{Path(name).name} has {times}, which is only part of "
                f"{Path(self.table.path).name} ({rows}). If its times are wrong, so are the "
                "weights: give --dt."
            )
        return np.where(found >= 0, self.energies[found], np.nan), warnings

    @staticmethod
    def _comparable(
        survey: Survey,
        spacing: float | None,
        own: list[tuple[int, _Times | None]],
        rows: _Times | None,
    ) -> _Times | None:
        """The stamps of a run, unless they are of another kind than the rows' or --dt overrules."""
        stamps = [times for _, times in own if times]
        if rows is None or len(stamps) < len(own) or stamps[0].counts_steps != rows.counts_steps:
            return None
        step, timed = stamps[0].step, survey.time_unit == "ps" and not rows.counts_steps
        if timed and abs(step / (spacing or step) - 1) > _SAME_TIME:
            return None
        values = np.concatenate([times.values for times in stamps])
        return _Times(values, rows.counts_steps, step, max(times.rounding for times in stamps))


def spacing_of(frames: np.ndarray) -> int:
    """The usual step between rising frame numbers."""
    return int(np.median(np.diff(frames))) if len(frames) > 1 else 1
