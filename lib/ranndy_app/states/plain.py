"""The states of plain runs: those of a hidden Markov chain behind the slow modes."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ranndy_app.kinetics.chapman_kolmogorov import ChapmanKolmogorov, chapman_kolmogorov
from ranndy_app.kinetics.clusters import renumbered
from ranndy_app.kinetics.hidden_chain import first_guess, one_state
from ranndy_app.kinetics.kinetic_lag import at_kinetic_lag
from ranndy_app.kinetics.lags import may_hide_more
from ranndy_app.kinetics.states import (
    States,
    find_hierarchy,
    require_components,
    states_at,
    states_of_labels,
)
from ranndy_app.kinetics.verdict import Finding, checks, faster_than_the_step
from ranndy_app.kinetics.verdict import verdict as doubts_about
from ranndy_app.options import Options
from ranndy_app.oscillations.cycles import Cycles, without_swings
from ranndy_app.progress import SILENT, Progress
from ranndy_app.states.interface import Entries, Kinetics, Wanted
from ranndy_app.states.plain_summary import (
    check_numbers,
    gives_times,
    plain_headline,
    rate_entries,
    sampling_numbers,
    step_numbers,
    timescale_entries,
    without_times,
)
from ranndy_app.states.slow_models import SlowModels

_PASSED = {"passed": True, "failed": False}


@dataclass(frozen=True, kw_only=True)
class PlainKinetics(Kinetics):
    states: States
    test: ChapmanKolmogorov | None = None
    cycles: Cycles | None = None
    kinetic_lag: int | None = None
    """The step of the rates, if the user has set it."""

    def checked(self) -> Self:
        """At the kinetic lag that is wanted, with the test and the verdict of its states."""
        states = self.states
        if self.kinetic_lag and states.n_states > 1:
            states = at_kinetic_lag(self.projection, states, self.kinetic_lag)
        test = chapman_kolmogorov(self.projection, states)
        verdict = doubts_about(self.projection, states, states.relaxation, test)
        verdict = self.cycles.verdict(verdict, states) if self.cycles else verdict
        verdict += faster_than_the_step(states) if self.kinetic_lag else ()
        return replace(self, states=states, test=test, verdict=verdict)

    def in_states(self, wanted: Wanted) -> Self:
        projection, levels, labels = self.projection, self.levels, wanted.labels
        if labels is None:
            states = states_at(projection, levels, wanted.n_states)
            assigner, merged = states.chain, np.arange(states.n_states)
        else:
            states = replace(states_of_labels(projection, labels), levels=levels.made_of(labels))
            assigner, merged = self._assigner(labels, wanted.merged)
        if self.cycles:
            states = self.cycles.true_states(projection, levels, states, given=True)
        return replace(self, states=states, assigner=assigner, merged=merged).checked()

    def _assigner(self, labels: np.ndarray, groups: np.ndarray | None) -> tuple[Any, np.ndarray]:
        """What puts new frames into states that a user has drawn, and the state for each of its."""
        if groups is not None:
            return self.assigner, groups[self.merged]
        sample, seen = self.levels.sample, labels[self.levels.sample.frames]
        if not np.ptp(seen):
            return one_state(), np.unique(seen)
        chain, _ = first_guess(sample, renumbered(seen), own_levels=self.levels.own_levels)
        return chain, np.unique(seen)

    def entries(self, labels: list[str], frame_time: float) -> Entries:
        timescales = timescale_entries(self.model, self.states, self.verdict, frame_time)
        oscillations = self.cycles.entries(labels, frame_time) if self.cycles else []
        assert self.test is not None
        codes = {finding.code for finding in self.verdict}
        is_driven = "not_in_equilibrium" in codes and bool(self.states.network.reached.all())
        entries = {
            **(without_swings(timescales) if oscillations else timescales),
            **rate_entries(self.states, frame_time, is_driven=is_driven),
            "chapman_kolmogorov_passed": _PASSED.get(self.test.outcome),
            "checks": checks(self.projection, self.states, self.test, self.verdict),
            "gives_times": gives_times(codes, self.states.n_states, oscillates=bool(oscillations)),
            "oscillations": oscillations,
            "bias": None,
        }
        return entries if entries["gives_times"] else without_times(entries)

    def headline(self, summary: Entries) -> str:
        return plain_headline(summary)

    def figure_numbers(self, frame_time: float) -> Entries:
        assert self.test is not None
        numbers = check_numbers(self.states, self.test, frame_time)
        numbers |= sampling_numbers(self.states, frame_time)
        numbers |= step_numbers(self.projection, self.states, frame_time)
        return numbers | (self.cycles.numbers(frame_time) if self.cycles else {})


def _with_what_was_tried(finding: Finding, pilots: dict[str, Any], options: Options) -> Finding:
    """That nothing is slow holds only for the lags and features that were tried."""
    if finding.code != "no_slow_process":
        return finding
    longest = pilots["tried"][-1]
    tried = f"lags from 1 to {longest} frames" if longest > 1 else "a lag of one frame"
    advice = f" Pilot fits at {tried} found none either."
    if options.lag and pilots["n_slow"]:
        advice = f" There is one at a lag of {pilots['lag']} kept frames: leave out --lag."
    elif options.features:
        advice += f" Only {options.features} were used: without --features, all kinds are tried."
    return replace(finding, message=finding.message + advice)


def find_plain(
    models: SlowModels,
    lag: int | None = None,
    progress: Progress = SILENT,
    *,
    unequal_runs: bool = True,
    kinetic_lag: int | None = None,
) -> PlainKinetics:
    """With `unequal_runs`, each run may have a gain and an offset of its own."""
    options = models.options
    if lag is None:
        progress.say("Choosing a lag")
    tried = models.pilots["tried"] if lag is None else [lag]
    progress.say("Fitting the slow modes")

    levels = None
    for model, doubts, is_last in models.growing(lag):  # noqa: B007
        if may_hide_more(model) and not is_last:
            continue
        projection = models.projected(model)
        require_components(projection, options.n_states)
        progress.say("Finding states")
        levels = find_hierarchy(projection, levels, unequal_runs=unequal_runs)
        if options.n_states or levels.chosen < model.n_components:
            break
    assert levels is not None
    progress.say("Measuring rates")
    states = states_at(projection, levels, options.n_states)
    progress.say("Checking the model")
    if cycles := Cycles.of(models.runs, models.periodic):
        states = cycles.true_states(projection, levels, states, given=bool(options.n_states))
    kinetics = PlainKinetics(
        projection=projection,
        states=states,
        levels=levels,
        assigner=states.chain,
        merged=np.arange(states.n_states),
        verdict=[],
        lags_tried=tried,
        warnings=doubts,
        cycles=cycles,
        kinetic_lag=kinetic_lag,
    ).checked()
    if len(states.relaxation.timescales) or cycles:
        return kinetics
    verdict = [_with_what_was_tried(own, models.pilots, options) for own in kinetics.verdict]
    return replace(kinetics, verdict=verdict, lags_tried=models.pilots["tried"])
