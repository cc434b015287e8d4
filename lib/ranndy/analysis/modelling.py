"""From runs of features to a model, its states and a verdict."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ranndy import kinetics
from ranndy.analysis.biased_runs import reweight
from ranndy.analysis.inputs import Options
from ranndy.analysis.progress import SILENT, Progress
from ranndy.bases.automatic import AutoBasis
from ranndy.bases.random_network import RandomNetwork
from ranndy.core.frames import Run, read_rows
from ranndy.errors import DataWarning, InputError
from ranndy.io.arrays import Bias, Dataset
from ranndy.kinetics.chapman_kolmogorov import ChapmanKolmogorov
from ranndy.kinetics.pilots import COMPONENT_STEPS, Pilots, growing, may_hide_more, run_pilots
from ranndy.kinetics.projection import Projection, confirmed_eigenvalues
from ranndy.kinetics.reweighted_states import ReweightedStates
from ranndy.kinetics.states import States
from ranndy.kinetics.verdict import Finding
from ranndy.operators.koopman import Koopman
from ranndy.parallel import own_threads

_MOST_IN_MEMORY = 2**25  # numbers. A larger array stays on disk, and is read in chunks.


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
    if sum(dataset.lengths) * dataset.n_features > _MOST_IN_MEMORY:
        return runs
    return [read_rows(run, slice(0, len(run))) for run in runs]


def _allocator(scratch: Path | None) -> Callable[[Sequence[int], type], np.ndarray]:
    def allocate(shape: Sequence[int], dtype: type) -> np.ndarray:
        if scratch is None or np.prod(shape) <= _MOST_IN_MEMORY:
            return np.empty(shape, dtype)
        scratch.mkdir(parents=True, exist_ok=True)
        array = np.lib.format.open_memmap(scratch / "coordinates.npy", "w+", dtype, tuple(shape))
        (scratch / "coordinates.npy").unlink()  # the mapping keeps it for as long as it is needed
        return array

    return allocate


def _unfitted(lag: int, periodic: dict[int, float], options: Options) -> Koopman:
    given, n_states = options.get("n_components"), options.get("n_states") or 1
    if given and n_states > given:
        raise InputError(
            f"{n_states} states need as many components, and --components is {given}. Ask for "
            "fewer states or more components."
        )
    paper = RandomNetwork(**options.get("network", {}), periodic=periodic)
    return Koopman(
        lag=lag,
        n_components=given or max(COMPONENT_STEPS[0], n_states),
        basis=paper if options.get("basis") == "paper" else AutoBasis(periodic=periodic),
        random_state=options.get("seed", 0),
    )


def _doubts(caught: list[warnings.WarningMessage]) -> list[str]:
    return [str(warning.message) for warning in caught if warning.category is DataWarning]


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
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        found = reweight(
            _unfitted(lag, dataset.periods, options),
            runs,
            bias,
            partial(kinetics.project, runs=runs, allocate=_allocator(scratch)),
            n_states=options.get("n_states"),
            grow=not options.get("n_components"),
        )
    projection, states, verdict, left_out = found
    return Kinetics(projection, states, None, verdict, [lag], _doubts(caught), left_out)


def _with_what_was_tried(finding: Finding, pilots: Pilots, options: Options) -> Finding:
    """That nothing is slow holds only for the lags and features that were tried."""
    if finding.code != "no_slow_process":
        return finding
    pilot, longest = pilots.best, pilots.lags[-1]
    tried = f"lags from 1 to {longest} frames" if longest > 1 else "a lag of one frame"
    advice = f" Pilot fits at {tried} found none either."
    if options.get("lag") and len(confirmed_eigenvalues(pilot)):
        advice = f" There is one at a lag of {pilot.lag} kept frames: leave out --lag."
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
    progress: Progress = SILENT,
) -> Kinetics:
    """The default analysis. Whatever the `options` leave open is chosen from the data."""
    if dataset.bias:
        progress.say("Reweighting, and finding modes and states")
        with own_threads():  # its many small products only wait for BLAS's threads
            return _reweighted(dataset, dataset.bias, runs, options, scratch)
    lag, periodic, pilots = dataset.lag, dataset.periods, None
    if lag is None:
        progress.say("Choosing a lag")
        pilots = run_pilots(runs, periodic, options.get("seed", 0))
        lag = pilots.best.lag
    progress.say("Fitting the slow modes and finding states")

    def states_of(model: Koopman) -> tuple[Projection, States]:
        projection = kinetics.project(model, runs, allocate=_allocator(scratch))
        # A molecule's distances and angles have no gain or offset.
        return projection, kinetics.metastable_states(
            projection, options.get("n_states"), unequal_runs=not molecular
        )

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        model, found = _unfitted(lag, periodic, options), None
        for fitted in [model.fit(runs)] if options.get("n_components") else growing(model, runs):
            found = None if may_hide_more(fitted) else states_of(fitted)
            if found and found[1].n_states < fitted.n_components + bool(options.get("n_states")):
                break
    progress.say("Checking the model")
    projection, states = found or states_of(model)
    test = kinetics.chapman_kolmogorov(projection, states)
    verdict = kinetics.verdict(projection, states, states.relaxation, test)
    if not len(states.relaxation.timescales):
        pilots = pilots or run_pilots(runs, periodic, options.get("seed", 0))
        verdict = [_with_what_was_tried(finding, pilots, options) for finding in verdict]
    tried = pilots.lags if pilots else [lag]
    return Kinetics(projection, states, test, verdict, tried, _doubts(caught))
