"""From runs of features to a model, its states and a verdict."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np

from ranndy.data.frames import Run, read_rows
from ranndy.errors import InputError
from ranndy.estimators.koopman import Koopman
from ranndy.parallel import own_threads
from ranndy_app.biased.bias import Bias
from ranndy_app.biased.borders import Borders, borders_at
from ranndy_app.biased.linear_modes import linear_model
from ranndy_app.biased.states import (
    ReweightedStates,
    most_populated_first,
    reweighted_levels,
    reweighted_states,
    reweighted_verdict,
    weights_of,
)
from ranndy_app.biased.weights import for_fitting, frame_weights, pooled_unless_all_roam
from ranndy_app.biased.window_checks import window_findings
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.kinetics.chapman_kolmogorov import ChapmanKolmogorov, chapman_kolmogorov
from ranndy_app.kinetics.hidden_chain import HiddenChain
from ranndy_app.kinetics.levels import Levels
from ranndy_app.kinetics.pilots import may_hide_more
from ranndy_app.kinetics.projection import Projection, project
from ranndy_app.kinetics.sample import sample_of
from ranndy_app.kinetics.states import States, find_levels, require_components, states_at
from ranndy_app.kinetics.verdict import Finding
from ranndy_app.kinetics.verdict import verdict as doubts_about
from ranndy_app.oscillations.cycles import Cycles
from ranndy_app.preparation import Options
from ranndy_app.progress import SILENT, Progress
from ranndy_app.states.slow_models import (
    MOST_IN_MEMORY,
    SlowModels,
    allocator,
    unfitted,
    with_doubts,
)
from ranndy_app.storage.kept_steps import NOTHING_KEPT, KeptSteps


@dataclass(frozen=True)
class Kinetics:
    projection: Projection
    states: States | ReweightedStates
    test: ChapmanKolmogorov | None
    """None for a biased run."""
    verdict: list[Finding]
    lags_tried: list[int]
    warnings: list[str]
    levels: Levels
    assigner: HiddenChain | Borders
    """What gives the frames of new runs their states."""
    merged: np.ndarray | None = None
    """The state for each of the `assigner`'s, where those differ."""
    frames_left_out: int = 0
    cycles: Cycles | None = None

    @property
    def model(self) -> Koopman:
        return self.projection.model


def in_memory_if_small(runs: list[Run]) -> list[Run]:
    if sum(len(run) * run.shape[1] for run in runs) > MOST_IN_MEMORY:
        return runs
    return [read_rows(run, slice(0, len(run))) for run in runs]


def runs_of(dataset: Dataset) -> list[Run]:
    return in_memory_if_small(dataset.runs())


def _reweighted(models: SlowModels, lag: int | None, bias: Bias, scratch: Path | None) -> Kinetics:
    """At the shortest lag, over which the bias bends the paths least."""
    if (lag := lag or bias.spacing) % bias.spacing:
        raise InputError(
            f"The bias is known for one kept frame in {bias.spacing}, and the lag is no multiple "
            "of that. Change --lag, or leave it out."
        )
    runs, found = models.runs, frame_weights(bias, models.runs, models.periodic)
    fitting = for_fitting(found.logs)
    models = replace(models, weights=fitting, kept=models.kept.given(crc32(fitting.data)))
    model, doubts = next(models.growing(lag))
    projection = project(model, runs, allocate=allocator(scratch))
    levels = reweighted_levels(sample_of(projection, fitting, bias.spacing))
    count = models.options.get("n_states") or levels.chosen
    borders = borders_at(levels, count)
    labels = borders.labels(projection)
    found = pooled_unless_all_roam(found, labels, projection.coordinates[:, 0], bias.starts)
    weights = weights_of(found.logs)
    borders, labels = most_populated_first(borders, labels, weights)
    states = reweighted_states(projection, levels, labels, weights, found.windows)
    verdict = [*found.findings]
    verdict += window_findings(bias, bias.windows, levels.sample) if bias.windows else ()
    verdict += reweighted_verdict(states, windows=bool(bias.windows))
    if count > 1 and not borders.on_modes.size:
        wanted = models.options.get("n_components") or max(model.n_components, count)
        plain = unfitted(lag, wanted, models.periodic, models.options)
        if linear := with_doubts(lambda: linear_model(plain, runs, fitting, labels))[0]:
            projection = project(linear, runs, allocate=allocator(scratch))
    return Kinetics(
        projection, states, None, verdict, [lag], doubts, levels, borders, None, found.left_out
    )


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
    chosen_by = [options.get(name) for name in ("seed", "basis", "network")]
    kept = kept.given(dataset.files, dataset.spans, sorted(dataset.periods.items()), chosen_by)
    models = SlowModels(runs, dataset.periods, options, scratch, kept)
    if dataset.bias:
        progress.say("Reweighting, and finding modes and states")
        with own_threads():  # its many small products only wait for BLAS's threads
            return _reweighted(models, dataset.lag, dataset.bias, scratch)
    if dataset.lag is None:
        progress.say("Choosing a lag")
    tried = models.pilots["tried"] if dataset.lag is None else [dataset.lag]
    progress.say("Fitting the slow modes and finding states")

    def states_of(model: Koopman) -> tuple[Projection, States, Levels]:
        projection = project(model, runs, allocate=allocator(scratch))
        require_components(projection, options.get("n_states"))
        # A molecule's distances and angles have no gain or offset.
        levels = find_levels(projection, unequal_runs=not molecular)
        return projection, states_at(projection, levels, options.get("n_states")), levels

    for fit in models.growing(dataset.lag):
        model, doubts = fit
        found = None if may_hide_more(model) else states_of(model)
        if found and found[1].n_states < model.n_components + bool(options.get("n_states")):
            break
    projection, states, levels = found or states_of(model)
    progress.say("Checking the model")
    cycles = Cycles.of(runs, dataset.periods)
    states = cycles.true_states(projection, levels, states, given=bool(options.get("n_states")))
    test = chapman_kolmogorov(projection, states)
    verdict = cycles.verdict(doubts_about(projection, states, states.relaxation, test), states)
    if not len(states.relaxation.timescales) and not cycles.found:
        verdict = [_with_what_was_tried(finding, models.pilots, options) for finding in verdict]
        tried = models.pilots["tried"]
    return Kinetics(
        projection, states, test, verdict, tried, doubts, levels, states.chain, cycles=cycles
    )
