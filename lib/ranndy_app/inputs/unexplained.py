"""Features that wrap, or only ever rise, while nothing says what they are. The user is asked.

Either would pass for the slowest process: a wrap splits a state in two, and a count never relaxes.
"""

from collections.abc import Iterator

import numpy as np

from ranndy.data.frames import Run, read_chunks
from ranndy.errors import InputError
from ranndy_app.inputs.survey import Survey
from ranndy_app.units import TURNS

_ACROSS, _MIDWAY = 0.8, 0.35  # shares of the period
_LONGEST_CROSSING = 3.5  # usual steps. Taken the short way round, a crossing is a step like others.
_FEWEST_CROSSINGS = 30  # of a bound that is no turn, for their mean length to be known
_NEARER_THAN_ENDS = 1.3  # a crossing, over the distance from an end. Saturation gives 2 or more.
_TINY = 1e-12  # keeps the logarithm of a distance finite
_FEWEST_RISES, _RISES_PER_RUN = 20, 5  # a run may also step through a few states, one way
_RESETS = 1e-3  # of a count's steps may go back


def _chunks(runs: list[Run], columns: np.ndarray) -> Iterator[np.ndarray]:
    for run in runs if len(columns) else ():
        yield from (chunk[:, columns].astype(float) for _, chunk in read_chunks(run))


class Extents:
    """What one pass shows of each feature's values and, `with_steps`, of its changes."""

    def __init__(self, runs: list[Run], *, with_steps: bool) -> None:
        n_features = runs[0].shape[1]
        self.low, self.high = np.full(n_features, np.inf), np.full(n_features, -np.inf)
        self.span, self.jump, self.rises, self.falls = np.zeros((4, n_features))
        self.high_if_signed = np.zeros(n_features)  # among the runs that go below zero
        for run in runs:
            low, high = np.full(n_features, np.inf), np.full(n_features, -np.inf)
            for _, chunk in read_chunks(run):
                low, high = np.minimum(low, chunk.min(axis=0)), np.maximum(high, chunk.max(axis=0))
                if with_steps:
                    steps = np.diff(chunk, axis=0)
                    self.jump = np.maximum(self.jump, np.abs(steps).max(axis=0, initial=0))
                    self.rises += np.count_nonzero(steps > 0, axis=0)
                    self.falls += np.count_nonzero(steps < 0, axis=0)
            self.low, self.high = np.minimum(self.low, low), np.maximum(self.high, high)
            self.span = np.maximum(self.span, high - low)
            self.high_if_signed = np.maximum(self.high_if_signed, high * (low < 0))


def _wraps(
    runs: list[Run], columns: np.ndarray, periods: np.ndarray, low: np.ndarray
) -> np.ndarray:
    """Whether the jumps from one end to the other are ordinary steps on a circle.

    Those between two states are longer than that. A feature that saturates at both ends passes
    this test, but it also jumps part of the way, or jumps however far from the end it is.
    """
    totals, n_steps = np.zeros((8, len(columns))), 1
    for chunk in _chunks(runs, columns):
        places = (chunk - low) / periods
        steps = np.diff(places, axis=0)
        across, short = np.abs(steps) > _ACROSS, np.abs(steps - np.rint(steps))
        # In logarithms, since a few frames would decide the mean of a feature that saturates.
        from_end = np.log(np.abs(places - np.rint(places)) + _TINY)
        lengths = short * across, short * ~across, np.log(short + 2 * _TINY) * across, from_end
        counts = across, short > _MIDWAY, short > 1 - _ACROSS, chunk % 1 > 0
        totals += [own.sum(axis=0) for own in (*counts, *lengths)]
        n_steps += len(steps)
    n_across, n_midway, n_long, n_fractional, crossing, staying, log_crossing, from_end = totals
    crossing /= np.maximum(n_across, 1)
    is_ordinary = crossing < _LONGEST_CROSSING * staying / (n_steps - n_across)
    is_measured = (n_fractional > 0) | (periods == 360)  # and no count or label
    is_angle = np.isin(periods, TURNS) & (n_midway < n_across)
    relative = np.exp(log_crossing / np.maximum(n_across, 1) - from_end / n_steps)
    is_box = (n_across >= _FEWEST_CROSSINGS * (1 + n_long)) & (relative < _NEARER_THAN_ENDS)
    return is_ordinary & is_measured & (is_angle | is_box)


def _is_shifted(runs: list[Run], columns: np.ndarray, turn: float) -> np.ndarray:
    """Whether the values below zero are those above half a turn, a turn lower."""
    totals = np.zeros((4, len(columns)))
    for chunk in _chunks(runs, columns):
        below, above = chunk < 0, chunk > turn / 2
        totals += [own.sum(axis=0) for own in (below, chunk * below, above, chunk * above)]
    return np.abs(totals[3] / totals[2] - totals[1] / totals[0] - turn) < 0.03 * turn


def _ask_for_period(name: str, finding: str, period: float, otherwise: str) -> InputError:
    return InputError(
        f"The column {name!r} {finding}, as if it had a period of about {period:.4g}, and would "
        f"split a state in two. Give its period, as in --periodic '{name}={period:.7g}'. If it has "
        f"none, {otherwise}."
    )


def require_explained(
    survey: Survey, runs: list[Run], known: dict[int, float], seen: Extents
) -> None:
    """With --columns, the user has said what the features are, and only angles are asked about.

    `known` are the periods, by feature.
    """
    names = survey.labels
    unexplained = ~np.isin(np.arange(len(names)), list(known))
    periods = seen.span.copy()
    for turn in TURNS:
        periods[(0.95 * turn < periods) & (periods < 1.002 * turn)] = turn
        signed = (seen.low < 0) & (np.maximum(-seen.low, seen.high_if_signed) < 0.501 * turn)
        unsigned = (0.501 * turn < seen.high) & (seen.high < 1.002 * turn)
        columns = np.flatnonzero(unexplained & signed & unsigned)
        for column in columns[_is_shifted(runs, columns, turn)]:
            finding = "has the same values a turn apart in different runs"
            raise _ask_for_period(names[column], finding, turn, "rescale it")
    asked = unexplained & (np.isin(periods, TURNS) | (survey.columns is None))
    columns = np.flatnonzero(asked & (seen.jump > _ACROSS * periods))
    for column in columns[_wraps(runs, columns, periods[columns], seen.low[columns])]:
        otherwise = "rescale it" if periods[column] in TURNS else "name it in --columns"
        raise _ask_for_period(names[column], "wraps", periods[column], otherwise)
    back, onward = np.sort([seen.rises, seen.falls], axis=0)
    counts = (back <= _RESETS * onward) & (onward >= _FEWEST_RISES + _RISES_PER_RUN * len(runs))
    for column in np.flatnonzero(unexplained & counts & (survey.columns is None)):
        raise InputError(
            f"The column {names[column]!r} only ever rises or only ever falls, as a count or a "
            "clock does, and would pass for the slowest process. Choose the features with "
            "--columns or, if it is the time, name it time."
        )
