"""One check of every pairing of rows and frames: the features must predict their own bias best."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ranndy.bases.encoder import Encoder
from ranndy.core.frames import Run, take_rows
from ranndy.errors import InputError, abridged, counted
from ranndy.io.bias import Bias, Paired
from ranndy.kinetics.pairing import unexplained
from ranndy.kinetics.sample import thinned
from ranndy.kinetics.telling_axes import rough_encoder

_MOST_PAIRS, _FEWEST_PAIRS, _PAIRS_IN_ALL = 3000, 60, 30_000
_SHIFTS = np.array([1, -1, 2, -2, 3, -3])
_EXPLAINED = 0.7  # the most that a fit may leave, and still show that the two belong together
_BETTER = 0.75  # of what the given pairing leaves
_STRETCHES = 30  # within one of so many, a moving restraint stands nearly still
_MOST_VALUES = 2**22


class _Trial:
    """Some pairs of neighbouring frames of one input, against which rows are tried."""

    def __init__(self, bias: Bias, runs: list[Run], encoder: Encoder, place: int) -> None:
        self.bias, self.runs, self.encoder, self.own = bias, runs, encoder, bias.paired[place]
        self.offset = sum(len(own.rows) for own in bias.paired[:place])
        self.known = np.flatnonzero(~np.isnan(self.own.at_frames(self.own.values)[:, 0]))
        most = np.clip(_PAIRS_IN_ALL // len(bias.paired), 5 * _FEWEST_PAIRS, _MOST_PAIRS)
        self.most = int(min(most, max(_MOST_VALUES // encoder.width, 5 * _FEWEST_PAIRS)))

    def left(self, candidates: list[tuple[Paired, np.ndarray]], part: slice) -> np.ndarray:
        """What the features leave unexplained of each table's values at these rows."""
        first = thinned(np.arange(len(self.known) - 1)[part], self.most)
        if len(first) < _FEWEST_PAIRS:
            return np.ones(len(candidates))
        frames = self.known[[first, first + 1]]
        inputs = np.array([take_rows(self.runs, self.offset + own, self.encoder) for own in frames])
        energies = [self._course(own)[np.clip(rows[frames], 0, len(own.values) - 1)] for own, rows in candidates]
        return unexplained(inputs, np.stack(energies, axis=-1))

    def _course(self, own: Paired) -> np.ndarray:
        """Per row, the bias or how far the restrained variables are from where they start."""
        if self.bias.restraints:
            restraints = self.bias.restraints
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
    settled = slice(len(trial.known) // 10, None)
    left = trial.left(candidates, settled)
    if left.min() > _EXPLAINED and own.table.path != own.input:
        rivals = [other for other in bias.paired if other is not own]
        theirs = trial.left([(other, own.rows) for other in rivals], settled) if rivals else left
        if theirs.min() < _EXPLAINED * _BETTER:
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
    if briefly and np.median(briefly) < _EXPLAINED * _BETTER:
        raise InputError(
            f"The bias in {own.table.path} moves: it is a function of the features for a short "
            "while, but not throughout. A steered run is out of equilibrium, and no weight per "
            "frame undoes that. Run umbrella windows along its path, and give them with --windows."
        )


def checked_pairing(bias: Bias, runs: list[Run], periods: dict[int, float]) -> Bias:
    """Refuse rows that fit better when shifted or swapped, and warn where the features cannot tell."""
    encoder = rough_encoder(runs, periods)
    paired, unchecked = [], []
    for place, own in enumerate(bias.paired):
        is_own_input = bias.restraints and own.table.path == own.input
        if not is_own_input and np.ptp(own.values[~np.isnan(own.values)], axis=0) > 0:
            own, borne_out = _checked(trial := _Trial(bias, runs, encoder, place))
            if not borne_out and bias.thermal_energy and not bias.restraints:
                _require_standing(trial)
            if not borne_out and (bias.thermal_energy or own.table.path != own.input):
                unchecked.append(Path(own.table.path).name)
        paired.append(own)
    warning = (
        f"The pairing of frames and bias is unchecked: the features do not predict "
        f"{' + '.join(bias.columns)} in {abridged(unchecked, 4)}. That is harmless if they leave "
        "out the biased variables. Otherwise the file is another run's, the column is no bias, or "
        "the bias moves, and the populations are wrong."
    )
    return replace(bias, paired=paired, warnings=bias.warnings + [warning] * bool(unchecked))
