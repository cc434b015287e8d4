"""From runs of features to a model, its states and a verdict."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ranndy import kinetics
from ranndy.analysis.biased_runs import reweight
from ranndy.analysis.inputs import Options
from ranndy.analysis.kept_steps import NOTHING_KEPT, KeptSteps
from ranndy.analysis.progress import SILENT, Progress
from ranndy.analysis.slow_models import (
    MOST_IN_MEMORY,
    SlowModels,
    allocator,
    component_counts,
    unfitted,
    with_doubts,
)
from ranndy.core.frames import Run, read_rows
from ranndy.errors import InputError
from ranndy.io.arrays import Bias, Dataset
from ranndy.kinetics.chapman_kolmogorov import ChapmanKolmogorov
from ranndy.kinetics.pilots import may_hide_more
from ranndy.kinetics.projection import Projection
from ranndy.kinetics.reweighted_states import ReweightedStates
from ranndy.kinetics.states import States
from ranndy.kinetics.verdict import Finding
from ranndy.operators.koopman import Koopman
from ranndy.parallel import own_threads


@dataclass(frozen=True)
class Kinetics:
    projection: Projection
    states: States | ReweightedStates
    test: ChapmanKolmogorov | None
    """None for a biased run."""
    verdict: list[Finding]
    lags_tried: list[int]
    warnings: list[str]
    frames_left_out: int = 0

    @property
    def model(self) -> Koopman:
        return self.projection.model


def runs_of(dataset: Dataset) -> list[Run]:
    runs = dataset.runs()
    if sum(dataset.lengths) * dataset.n_features > MOST_IN_MEMORY:
        return runs
    return [read_rows(run, slice(0, len(run))) for run in runs]


def _reweighted(
    dataset: Dataset, bias: Bias, runs: list[Run], options: Options, scratch: Path | None
) -> Kinetics:
    """At the shortest lag, over which the bias bends the paths least."""
    lag = dataset.lag or bias.spacing
    if lag % bias.spacing:
        raise InputError(
            f"The bias is known for one kept frame in {bias.spacing}, and the lag is no multiple "
            "of that. Change --lag, or leave it out."
        )
    (projection, states, verdict, left_out), doubts = with_doubts(
        lambda: reweight(
            unfitted(lag, component_counts(options)[0], dataset.periods, options),
            runs,
            bias,
            partial(kinetics.project, runs=runs, allocate=allocator(scratch)),
            n_states=options.get("n_states"),
            grow=not options.get("n_components"),
        )
    )
    return Kinetics(projection, states, None, verdict, [lag], doubts, left_out)


def _with_what_was_tried(finding: Finding, pilots: dict[str, Any], options: Options) -> Finding:
    """That nothing is slow holds only for the lags and features that were tried."""
    if finding.code != "no_slow_process":
        return finding
    longest = pilots["tried"][-1]
    tried = f"lags from 1 to {longest} frames" if longest > 1 else "a lag of one frame"
    advice = f" Pilot fits at {tried} found none either."
    if options.get("lag") and pilots["n_slow"]:
        advice = f" There is one at a lag of {pilots['lag']} kept frames: leave out --lag."
    elif options.get("features"):
        advice += f" Only {options['features']} were used: without --features, all kinds are tried."
    return replace(finding, message=finding.message + advice)


def find_kinetics(
    dataset: Dataset,
    runs: list[Run],
    options: Options,
    *,
    molecular: bool = False,
    scratch: Path | None = None,
    kept: KeptSteps = NOTHING_KEPT,
    progress: Progress = SILENT,
) -> Kinetics:
    """The default analysis. Whatever the `options` leave open is chosen from the data."""
    if dataset.bias:
        progress.say("Reweighting, and finding modes and states")
        with own_threads():  # its many small products only wait for BLAS's threads
            return _reweighted(dataset, dataset.bias, runs, options, scratch)
    chosen_by = [options.get(name) for name in ("seed", "basis", "network")]
    kept = kept.given(dataset.files, dataset.spans, sorted(dataset.periods.items()), chosen_by)
    models = SlowModels(runs, dataset.periods, options, scratch, kept)
    if dataset.lag is None:
        progress.say("Choosing a lag")
    tried = models.pilots["tried"] if dataset.lag is None else [dataset.lag]
    progress.say("Fitting the slow modes and finding states")

    def states_of(model: Koopman) -> tuple[Projection, States]:
        projection = kinetics.project(model, runs, allocate=allocator(scratch))
        # A molecule's distances and angles have no gain or offset.
        return projection, kinetics.metastable_states(
            projection, options.get("n_states"), unequal_runs=not molecular
        )

    for fit in models.growing(dataset.lag):
        model, doubts = fit
        found = None if may_hide_more(model) else states_of(model)
        if found and found[1].n_states < model.n_components + bool(options.get("n_states")):
            break
    projection, states = found or states_of(model)
    progress.say("Checking the model")
    test = kinetics.chapman_kolmogorov(projection, states)
    verdict = kinetics.verdict(projection, states, states.relaxation, test)
    if not len(states.relaxation.timescales):
        verdict = [_with_what_was_tried(finding, models.pilots, options) for finding in verdict]
        tried = models.pilots["tried"]
    return Kinetics(projection, states, test, verdict, tried, doubts)
