"""What an analysis makes of dynamics that go round: periods in place of states cut from a cycle."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ranndy.data.frames import Run
from ranndy.estimators.reversibility import MOST_FEATURES, Series
from ranndy_app.kinetics.clusters import means_by_label
from ranndy_app.kinetics.hierarchy import Hierarchy
from ranndy_app.kinetics.projection import Projection
from ranndy_app.kinetics.states import States, states_at
from ranndy_app.kinetics.verdict import Finding
from ranndy_app.oscillations.leading_series import leading_series
from ranndy_app.oscillations.periods import (
    MOST_FRAMES,
    Oscillation,
    explained,
    oscillations_of,
    running_means,
)
from ranndy_app.units import UNBOUNDED, readable_time, span

_FOLLOWS_PHASE = 0.1  # of a mode's variance, between states. Two halves of a cycle have 0.4.
_SLOW_SHARE = (
    0.01  # of a feature's variance. Averaged twice, any swing leaves under a quarter of it.
)
_PERIODS_DRAWN, _PERIODS_CORRELATED, _POINTS = 14, 4, 2000
# These doubts are about relaxation times, and go where none is reported.
_ABOUT_RELAXATION = {"no_slow_process", "not_level", "overfitting", "unsteady_states"}


@dataclass(frozen=True)
class Cycles:
    """The oscillations of an analysis, and the series in which they were sought."""

    found: list[Oscillation]
    series: Series
    angles: list[int] | None
    """The periodic columns, or None if the series are principal components."""

    @classmethod
    def of(cls, runs: list[Run], periods: dict[int, float]) -> "Cycles | None":
        """None if nothing oscillates."""
        series, few = leading_series(runs, periods, MOST_FRAMES), runs[0].shape[1] <= MOST_FEATURES
        found = oscillations_of(series)
        return cls(found, series, sorted(periods) if few else None) if found else None

    @cached_property
    def _modes(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [own.along(self.series) for own in self.found]

    @cached_property
    def _has_slow_part(self) -> bool:
        """Whether the level of a feature changes slowly, or a swing does that forgets its phase.

        If neither does, a slow mode is only the beat of two periods.
        """
        period = max(round(float(cycle.period.value)) for cycle in self.found)
        levels = running_means(running_means(self.series.values, period), period)
        moves = levels.var(axis=0) > _SLOW_SHARE * self.series.values.var(axis=0)
        return bool(moves.any() or any(np.isfinite(cycle.decay.value) for cycle in self.found))

    def _are_cut_into(self, states: States) -> bool:
        """Whether the states are mere phases of a cycle that keeps better time than they could."""
        labels, count = np.concatenate(states.labels), states.n_states
        for own, (frames, mode) in zip(self.found, self._modes, strict=True):
            means, sizes = means_by_label(np.c_[mode.real, mode.imag], labels[frames], count)
            between = sizes @ np.sum(np.nan_to_num(means) ** 2, axis=1) / len(frames)
            # No chain of so many states turns further as it decays (Dmitriev and Dynkin 1946).
            turns = 2 * np.pi * own.decay.interval[0] / own.period.value
            if between > _FOLLOWS_PHASE and turns * np.tan(np.pi / max(count, 2)) > 1:
                return True
        return False

    def true_states(
        self, projection: Projection, levels: Hierarchy, states: States, *, given: bool
    ) -> States:
        """The finest level that is no cut through a cycle, with no timescale that is one's."""
        for count in sorted({1, *states.levels}, reverse=True):
            if not given and count < states.n_states and self._are_cut_into(states):
                states = states_at(projection, levels, count)
                coarser = {n: groups for n, groups in states.levels.items() if n <= count}
                states = replace(states, levels=coarser or {1: [[0]]})
        slow, period = states.relaxation, max(float(own.period.value) for own in self.found)
        # A reversible model reads a swing as a decay or, at a lag of whole periods, as very slow.
        modes = projection.read(slice(0, len(self.series.values))) @ slow.modes
        modes -= modes.mean(axis=0)
        outlasts = running_means(modes, round(period)).var(axis=0) > modes.var(axis=0) / 2
        kept = slow.of_states | (outlasts & (slow.intervals[:, 0] > period) & self._has_slow_part)
        names = ("timescales", "intervals", "lags", "still_rising", "of_states")
        slow = replace(
            slow, modes=slow.modes[:, kept], **{n: getattr(slow, n)[kept] for n in names}
        )
        return replace(states, relaxation=slow)

    def verdict(self, findings: list[Finding], states: States) -> list[Finding]:
        """The reversible model's findings, as they stand once the periods are known."""
        codes = {finding.code for finding in findings}
        if "replica_exchange" in codes:
            return findings
        void = {"periodic", *(() if len(states.relaxation.timescales) else _ABOUT_RELAXATION)}
        void |= set() if self._has_slow_part else {"drift"}
        if states.n_states == 1:
            message = (
                "The dynamics go round, so the data has no equilibrium states or rates. The "
                "phases of its cycle are not counted as states."
            )
        elif self._are_cut_into(states):
            message = (
                "These states are phases of an oscillation, which keeps better time than their "
                "rates can describe. Read the period and the decay instead."
            )
        elif "not_in_equilibrium" in codes:  # a driven chain, whose rates hold
            return [finding for finding in findings if finding.code not in void]
        else:
            message = (
                "An oscillation runs beside the states and does not part them. If it is a "
                "disturbance, such as mains hum, filter it out and compare the rates."
            )
        return [*(f for f in findings if f.code not in void), Finding("periodic", message)]

    def _names(self, labels: list[str]) -> list[str]:
        if self.angles is None:
            return [f"principal component {k + 1}" for k in range(self.series.values.shape[1])]
        names = [f"cos {name}" if k in self.angles else name for k, name in enumerate(labels)]
        return names + [f"sin {labels[k]}" for k in self.angles]

    def _shares(self, index: int) -> np.ndarray:
        frames, mode = self._modes[index]
        return np.asarray(explained(self.series.values[frames], mode).var(axis=0))

    def entries(self, labels: list[str], frame_time: float) -> list[dict[str, Any]]:
        """As summary.json holds them."""
        names, entries = self._names(labels), []
        for index, own in enumerate(self.found):
            shares = self._shares(index)
            leading = [k for k in np.argsort(-shares)[:3] if shares[k] > shares.max() / 3]
            entries.append(
                {
                    "period": own.period.value * frame_time,
                    "period_interval": own.period.interval * frame_time,
                    "decay": own.decay.value * frame_time,
                    "decay_interval": own.decay.interval * frame_time,
                    "harmonic": own.harmonic,
                    "share": own.share,
                    "features": [names[k] for k in leading],
                }
            )
        return entries

    def numbers(self, frame_time: float) -> dict[str, Any]:
        """To draw the first oscillation, in the feature that shows it best."""
        series, period = self.series, float(self.found[0].period.value)
        (frames, mode), signal = self._modes[0], series.values[:, np.argmax(self._shares(0))]
        signal = signal / signal.std()
        unbroken = np.flatnonzero(frames - frames[0] == np.arange(len(frames)))
        shown = unbroken[: round(_PERIODS_DRAWN * period)]
        shown = shown[:: len(shown) // _POINTS + 1]
        longest = min(_PERIODS_CORRELATED * period, series.lengths.max() / 2)
        lags = np.unique(np.linspace(0, longest, 65).astype(int))
        starts = (series.windows(lag + 1) for lag in lags)
        return {
            "oscillation_times": frames[shown] * frame_time,
            "oscillation_signal": signal[frames[shown]],
            "oscillation_part": explained(signal[frames], mode)[shown],
            "oscillation_mode": mode[shown],
            "oscillation_lags": lags * frame_time,
            "oscillation_correlations": np.array(
                [np.mean(signal[t] * signal[t + lag]) for lag, t in zip(lags, starts, strict=True)]
            ),
        }


def without_swings(timescales: dict[str, Any]) -> dict[str, Any]:
    """A summary's timescales, less the plain ones, which take an oscillation for a decay."""
    count, blank = timescales["n_slow_modes"], {}
    for key in ("timescales", "timescale_intervals", "timescale_sources", "timescale_modes"):
        rest = [[None, None] if "intervals" in key else None] * (len(timescales[key]) - count)
        blank[key] = [*timescales[key][:count], *rest]
    return timescales | blank


def oscillation_sentence(summary: dict[str, Any], opening: str) -> str:
    first = summary["oscillations"][0]

    def stated(name: str, digits: int = 3) -> list[str]:
        times = (first[name], *first[f"{name}_interval"])
        return [readable_time(time, summary["time_unit"], digits) for time in times]

    steady = np.ptp(first["period_interval"]) < 0.01 * first["period"]
    period, low, high = stated("period", 4 if steady else 3)
    text = f"{opening} with a period of {period}"
    text += f" (95% interval: {span([low, high])})" * (low != high)
    decay, low, high = stated("decay")
    if high == UNBOUNDED:
        return f"{text}, and keeps its phase for at least {low}."
    return f"{text}, and decays in {decay} ({span([low, high])})."
