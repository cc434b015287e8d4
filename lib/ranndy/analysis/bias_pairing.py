"""One check of every pairing of rows and frames: the features must predict their own bias best."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ranndy.core.frames import Run, take_rows
from ranndy.errors import InputError, abridged, counted
from ranndy.io.bias import Bias, Paired
from ranndy.io.bias_columns import rows_of, variables_in
from ranndy.kinetics.pairing import unexplained
from ranndy.kinetics.sample import thinned
from ranndy.kinetics.telling_axes import rough_encoder

_MOST_PAIRS, _FEWEST_PAIRS, _PAIRS_IN_ALL = 3000, 60, 30_000
_SHIFTS = np.array([1, -1, 2, -2, 3, -3])
_EXPLAINED = 0.9  # the most that a fit may leave, and still show that the two belong together
_BETTER = 0.75  # of what the given pairing leaves
_STRETCHES = 30  # within one of so many, a moving restraint stands nearly still
_MOST_VALUES = 2**22


@dataclass(frozen=True)
class _Trial:
    """The frames of one input, against which rows are tried."""

    bias: Bias
    own: Paired
    inputs_at: Callable[[np.ndarray], np.ndarray]
    most: int

    @cached_property
    def known(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self.own.at_frames(self.own.values)[:, 0]))

    def left(self, candidates: list[tuple[Paired, np.ndarray]], part: slice | None = None) -> np.ndarray:
        """What the inputs leave unexplained of each table's values at these rows, with chance."""
        part = part or slice(len(self.known) // 10, None)  # a bias changes fastest at first
        first = thinned(np.arange(len(self.known) - 1)[part], self.most)
        if len(first) < _FEWEST_PAIRS:
            return np.ones(len(candidates))
        frames = self.known[[first, first + 1]]
        energies = [self._course(own).take(rows[frames], mode="clip") for own, rows in candidates]
        found = unexplained(np.array(list(map(self.inputs_at, frames))), np.stack(energies, axis=-1))
        return found * (1 + 2 / len(first) ** 0.5)

    def _course(self, own: Paired) -> np.ndarray:
        """Per row, the bias or how far the restrained variables are from where they start."""
        if restraints := self.bias.restraints:
            steps = restraints.apart(own.values, own.values[0])
            return steps @ np.sqrt(np.median(restraints.springs, axis=0))
        return np.nan_to_num(own.values[:, 0], nan=np.nanmin(own.values))


def _shifted(own: Paired, rows: int) -> InputError:
    frames, rest = divmod(abs(rows), own.rows_per_frame)
    amount = counted(abs(rows), "row") if rest else counted(frames, "frame")
    return InputError(
        f"The bias in {own.table.path} is shifted by {amount} against the frames of {own.input}: "
        f"each frame fits the row that comes {counted(abs(rows), 'row')} "
        f"{'after' if rows > 0 else 'before'} its own. One of the two may lack the first frame, or "
        "have wrong times. Correct the times, or give exactly the rows of the frames."
    )


def _checked(trial: _Trial) -> tuple[Paired, bool]:
    """The pairing, put right if its times fit better, and whether the features bear it out."""
    own, bias = trial.own, trial.bias
    shifts = list(dict.fromkeys([0, *_SHIFTS * own.rows_per_frame, *_SHIFTS[:2]]))
    candidates = [(own, own.rows + shift) for shift in shifts]
    if own.by_time is not None:
        candidates.append((own, np.where(own.by_time < 0, own.rows, own.by_time)))
    left = trial.left(candidates)
    if left.min() > _EXPLAINED and own.table.path != own.input:
        rivals = [other for other in bias.paired if other is not own]
        theirs = trial.left([(other, own.rows) for other in rivals]) if rivals else left
        if theirs.min() < min(_EXPLAINED, _BETTER * left.min()):
            raise InputError(
                f"The files are swapped: the frames of {own.input} fit the bias in "
                f"{rivals[theirs.argmin()].table.path}, and not that in {own.table.path}. Give "
                "each run its own file, named or numbered as the run is."
            )
    if left.min() < min(_BETTER * left[0], _EXPLAINED):
        if own.by_time is not None and _BETTER * left[-1] <= left.min():
            return replace(own, rows=own.by_time), True
        raise _shifted(own, int(shifts[left[: len(shifts)].argmin()]))
    return own, bool(left[0] <= _EXPLAINED)


def _require_standing(trial: _Trial) -> None:
    """A bias that the features predict for a short while, but not for long, moves."""
    size, own = max(len(trial.known) // _STRETCHES, 3 * _FEWEST_PAIRS), trial.own
    starts = np.linspace(0, len(trial.known) - size, 7)[1:-1].astype(int)
    briefly = [trial.left([(own, own.rows)], slice(a, a + size))[0] for a in starts if a > size / 2]
    if briefly and np.median(briefly) < _EXPLAINED / 2:
        raise InputError(
            f"The bias in {own.table.path} moves: it is a function of the features for a short "
            "while, but not throughout. A steered run is out of equilibrium, and no weight per "
            "frame undoes that. Run umbrella windows along its path, and give them with --windows."
        )


def _by_its_own_table(trial: _Trial) -> _Trial:
    """A bias in the input itself may be a function of columns that are no features."""
    own, names = trial.own, variables_in(trial.own.table, trial.bias.columns)
    columns = rows_of(own.table, names, own.rows[thinned(trial.known, trial.most)])
    columns = np.nan_to_num(columns)

    def inputs_at(frames: np.ndarray) -> np.ndarray:
        found = rows_of(own.table, names, own.rows[frames]) - columns.mean(axis=0)
        return np.nan_to_num(found / (columns.std(axis=0) + 1e-9))

    return replace(trial, inputs_at=inputs_at)


def checked_pairing(bias: Bias, runs: list[Run], periods: dict[int, float]) -> Bias:
    """Refuse rows that fit better when shifted or swapped, and warn where the features cannot tell."""
    encoder, paired, unchecked, first = rough_encoder(runs, periods), [], [], 0
    most = min(_MOST_PAIRS, _PAIRS_IN_ALL // len(bias.paired), _MOST_VALUES // encoder.width)
    for own in bias.paired:
        trial = _Trial(
            bias,
            own,
            lambda frames, first=first: take_rows(runs, first + frames, encoder),  # type: ignore[misc]
            max(most, 10 * _FEWEST_PAIRS),
        )
        first, is_input = first + len(own.rows), own.table.path == own.input
        varies = len(trial.known) and np.nanmax(own.values) > np.nanmin(own.values)
        if varies and not (bias.restraints and is_input):
            own, borne_out = _checked(trial)
            if not borne_out and is_input and variables_in(own.table, bias.columns):
                own, borne_out = _checked(trial := _by_its_own_table(trial))
            if not borne_out and bias.thermal_energy and not bias.restraints:
                _require_standing(trial)
            if not borne_out and (bias.thermal_energy or not is_input):
                unchecked.append(Path(own.table.path).name)
        paired.append(own)
    warning = (
        f"The pairing of frames and bias is unchecked: the features do not predict "
        f"{' + '.join(bias.columns)} in {abridged(unchecked, 4)}. That is harmless if they leave "
        "out the biased variables. Otherwise the file is another run's, the column is no bias, or "
        "the bias moves, and the populations are wrong."
    )
    return replace(bias, paired=paired, warnings=bias.warnings + [warning] * bool(unchecked))
