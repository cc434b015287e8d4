"""States that several results share, and each one's own kinetics in them."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ranndy.data.frames import JoinedRun, Run
from ranndy.errors import InputError, abridged
from ranndy_app.inputs.plumed_input import require_one_length_unit
from ranndy_app.inputs.survey import Survey
from ranndy_app.kinetics.clusters import renumbered
from ranndy_app.kinetics.hidden_chain import fit_chain, one_state
from ranndy_app.kinetics.projection import Projection
from ranndy_app.kinetics.states import States, measured_states
from ranndy_app.kinetics.transition_network import transition_counts
from ranndy_app.options import Options
from ranndy_app.progress import Progress
from ranndy_app.reading.run_parts import RunPart
from ranndy_app.results.stored import Stored
from ranndy_app.states.plain import PlainKinetics, find_plain
from ranndy_app.states.slow_models import SlowModels, in_memory_if_small
from ranndy_app.storage.store import Store

# A residue's name before its number. Those of atoms, such as CG1, have fewer letters.
_RESIDUE = re.compile(r"(?<![A-Za-z0-9])[A-Z][A-Z0-9][A-Z]{1,2}(?=-?\d)")
_NUMBERED = re.compile(rf"({_RESIDUE.pattern})(-?\d+)")


@dataclass(frozen=True)
class Condition:
    found: PlainKinetics
    """In the states that it visits."""
    visited: np.ndarray
    """The shared state for each of those."""

    @property
    def states(self) -> States:
        return self.found.states


@dataclass(frozen=True)
class Shared:
    survey: Survey
    """The first result's, with the common features."""
    periods: dict[int, float]
    runs: list[Run]
    pooled: PlainKinetics
    order: np.ndarray
    """The pooled state for each shared one."""
    conditions: dict[str, Condition]


def _keys(survey: Survey) -> dict[str, int]:
    """Each feature's column, by a name in which a residue is only its number."""
    names = [_RESIDUE.sub("#", own) if survey.molecular else own for own in survey.labels]
    return {name: column for column, name in enumerate(names)}


def _residue_names(survey: Survey) -> dict[int, str]:
    found = (_NUMBERED.findall(label) for label in survey.labels if survey.molecular)
    return {int(number): name for residues in found for name, number in residues}


def _require_same_numbering(results: Mapping[str, Stored]) -> None:
    """A mutant differs in few of its residues, and no shift of its numbers fits them better."""
    (first, ours), *others = ((name, _residue_names(own.survey)) for name, own in results.items())
    for name, theirs in others:
        shared = sorted(ours.keys() & theirs.keys())
        unlike = [f"{ours[n]}{n} is {theirs[n]}{n}" for n in shared if ours[n] != theirs[n]]
        shifts = Counter(m - n for n in ours for m in theirs if ours[n] == theirs[m])
        best = max(shifts.values(), default=0)
        if len(unlike) > 1 and (len(unlike) > len(shared) / 2 or best > shifts[0] + 1):
            raise InputError(
                f"Residues are matched by number, and those of {first} and {name} have other "
                f"names: {abridged(unlike, 3)}. Number both topologies alike, and analyze again."
            )


def common_columns(results: Mapping[str, Stored]) -> dict[str, list[int]]:
    if discrete := [name for name, own in results.items() if own.survey.clusters]:
        raise InputError(
            f"{discrete[0]} is an analysis of cluster numbers, whose slow coordinates mean nothing "
            "in another. Compare analyses of the features that were clustered."
        )
    _require_same_numbering(results)
    tabular = [own.survey for own in results.values() if not own.survey.molecular]
    require_one_length_unit([file for own in tabular for file in own.files])
    keys = {name: _keys(own.survey) for name, own in results.items()}
    first, *others = keys.values()
    if not (common := [key for key in first if all(key in own for own in others)]):
        held = "; ".join(f"{n} has {abridged(own.survey.labels, 3)}" for n, own in results.items())
        raise InputError(
            f"The results have no feature in common: {held}. Analyze each with the same --features "
            "or --columns, and with the same numbers of residues."
        )
    columns = {name: [own[key] for key in common] for name, own in keys.items()}
    periods = np.array(
        [[results[n].dataset.periods.get(c, 0) for c in own] for n, own in columns.items()]
    )
    if (unlike := ~np.isclose(periods, periods[0], rtol=1e-3).all(axis=0)).any():
        raise InputError(
            f"The feature {common[unlike.argmax()]!r} has different periods in the results. "
            "Analyze each in the same unit, and with the same --periodic."
        )
    return columns


def _own_kinetics(
    pooled: PlainKinetics, runs: slice, features: list[Run], order: np.ndarray, step: int | None
) -> Condition:
    """The pooled chain, fitted anew to one condition's frames in the states that those visit."""
    shared, whole = pooled.states, pooled.projection
    frames = slice(*whole.starts[[runs.start, runs.stop]])
    coordinates, cells = whole.coordinates[frames], shared.cells[frames]
    projection = Projection(whole.model, coordinates, whole.lengths[runs], JoinedRun(features))
    labels = np.argsort(order).astype(np.int16)[np.concatenate(shared.labels[runs])]
    visited, labels = np.unique(labels), renumbered(labels)
    if len(visited) == 1:
        chain, cells = one_state(), labels
    else:
        chain = shared.chain.reordered(order[visited])
        sizes = np.bincount(labels)
        # The pooled step may suit another condition, whose frames are closer or dynamics slower.
        moves = transition_counts(projection.by_run(labels), len(visited)) + 1 / len(visited)
        moves += np.diag(sizes)
        chain = replace(chain, step=1).with_counts(
            moves, chain.emissions * sizes, sizes / sizes.sum()
        )
        if projection.longest_run > 2:
            fitted = fit_chain(chain, cells, projection.starts)
            if len(np.unique(decoded := fitted.decode(cells, projection.starts))) == len(visited):
                chain, labels = fitted, decoded
    states = measured_states(projection, chain, cells, labels, own_levels=pooled.levels.own_levels)
    measured = replace(pooled, projection=projection, states=states, cycles=None, kinetic_lag=step)
    return Condition(measured.checked(), visited)


def shared_states(
    results: Mapping[str, Stored], n_states: int | None, scratch: Path, progress: Progress
) -> Shared:
    """One model and one search on all frames. The first state is the most common to all."""
    columns, first = common_columns(results), next(iter(results.values()))
    kept = next(iter(columns.values()))
    periods = {
        place: first.dataset.periods[c]
        for place, c in enumerate(kept)
        if c in first.dataset.periods
    }
    runs = in_memory_if_small(
        [
            RunPart(run, len(run), columns[name])
            for name, own in results.items()
            for run in own.dataset.runs()
        ]
    )
    models = SlowModels(runs, periods, Options(n_states=n_states), Store(scratch, temporary=True))
    unequal = any(getattr(own.assigner, "levels", np.zeros(0)).size for own in results.values())
    pooled = find_plain(models, progress=progress, unequal_runs=unequal)
    ends = np.cumsum([0, *(len(own.dataset.spans) for own in results.values())]).tolist()
    parts = list(map(slice, ends, ends[1:]))
    by_run, count = pooled.states.labels, pooled.states.n_states
    sizes = np.array([np.bincount(np.concatenate(by_run[own]), minlength=count) for own in parts])
    shares = sizes / sizes.sum(axis=1, keepdims=True)
    is_reference = np.arange(count) == shares.min(axis=0).argmax()
    order = np.lexsort([-shares.sum(axis=0), ~is_reference])
    conditions = {
        name: _own_kinetics(pooled, own, runs[own], order, results[name].dataset.kinetic_lag)
        for name, own in zip(results, parts, strict=True)
    }
    labels = [first.survey.labels[column] for column in kept]
    kinds = "common" if first.survey.molecular else "columns"
    survey = replace(first.survey, labels=labels, periods=periods, features=kinds)
    return Shared(survey, periods, runs, pooled, order, conditions)
