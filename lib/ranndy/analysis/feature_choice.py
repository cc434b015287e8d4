"""Choosing a molecule's features from its trajectories."""

from contextlib import suppress
from dataclasses import replace
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from ranndy.analysis.feature_sample import Stretches, read_sample
from ranndy.analysis.feature_scores import held_out_scores, lags_of, memory_of
from ranndy.errors import InputError
from ranndy.io.molecular.system import System, load_system
from ranndy.io.survey import Survey
from ranndy.molecules.features import (
    KINDS,
    Plan,
    assemble,
    build_features,
    molecules_of,
    plan_features,
    split_kinds,
)
from ranndy.molecules.pairs import evenly
from ranndy.parallel import own_threads

_MOST_KEPT = 2_000  # features of one kind; more cost disk and time, and add little
_FEWEST_KEPT = 100  # short data keeps fewer, one to two frames, but no fewer than this
# A smaller set may fall this far short of the best score. A linear score favours large sets,
# whose functions the network would build from a small one anyway.
_SHORTFALL = 0.15

Candidate = tuple[str, ...]


def choose_features(
    survey: Survey, *, seed: int, given: bool = False
) -> tuple[Survey, list[dict[str, Any]]]:
    """The survey with the smallest set of features that holds the slow processes, and all tried.

    If the features were `given` by the user, they stay, and only a kind above the limit is thinned.
    """
    source = str(survey.topology)
    system = load_system(source, survey.select)
    composition, atoms = system.composition, system.selected
    current = [plan_features(composition, atoms, k, source) for k in split_kinds(survey.features)]
    if given and all(len(plan.rows) == plan.n_possible for plan in current):
        return survey, []
    plans = {plan.kind: plan for plan in (current if given else _offered(system, source, current))}
    everything = assemble(composition, list(plans.values()))
    sample = read_sample(survey, composition.topology, everything)
    if not sample:
        note = "The runs are too short to compare features on."
        return replace(survey, notes=[*survey.notes, note]), []

    edges = np.cumsum([0, *(len(plan.rows) * plan.width for plan in plans.values())])
    columns = {kind: slice(*ends) for kind, ends in zip(plans, pairwise(edges), strict=True)}
    molecules = {kind: molecules_of(plan, everything.skeleton) for kind, plan in plans.items()}
    room = min(_MOST_KEPT, max(_FEWEST_KEPT, sum(survey.n_frames) // 2))
    subset = {
        kind: _worth_keeping(plan, molecules[kind], sample, columns[kind], room // plan.width)
        for kind, plan in plans.items()
        if len(plan.rows) * plan.width > _MOST_KEPT
        and not (given and len(plan.rows) == plan.n_possible)
    }
    chosen: Candidate = tuple(plans)
    tried: list[dict[str, Any]] = []
    notes = []
    if not given:
        sizes = {kind: len(subset.get(kind, p.rows)) * p.width for kind, p in plans.items()}
        linking = {kind for kind, ends in molecules.items() if np.any(ends[:, 0] != ends[:, -1])}
        chosen, tried = _compare(sample, columns, sizes, linking, seed)
        notes.append(_choice_note(chosen, len(tried), sample, bool(linking)))

    subset = {kind: rows for kind, rows in subset.items() if kind in chosen}
    features = build_features(composition, atoms, "+".join(chosen), source, subset)
    outdated = assemble(composition, current).notes
    notes = [note for note in survey.notes if note not in outdated] + notes + features.notes
    if subset:
        notes.append(
            "Up to half of those were kept for their memory, and the rest as a spread."
        )
    changes: dict[str, Any] = {"labels": features.labels, "subset": subset or None, "notes": notes}
    return replace(survey, features=features.kind, **changes), tried


def _offered(system: System, source: str, current: list[Plan]) -> list[Plan]:
    """Every kind that the selection has. Distances are for small molecules, or the last resort."""
    known = {plan.kind: plan for plan in current}
    selected = set(system.selected)
    n_heavy = sum(atom in selected for atoms in system.composition.heavy_atoms for atom in atoms)
    plans = []
    for kind in KINDS:
        if kind in known:
            plans.append(known[kind])
        elif kind != "distances" or n_heavy * (n_heavy - 1) // 2 <= _MOST_KEPT:
            with suppress(InputError):  # the molecule has none of this kind
                plans.append(plan_features(system.composition, system.selected, kind, source))
    return plans


def _worth_keeping(
    plan: Plan, molecules: np.ndarray, sample: list[Stretches], columns: slice, room: int
) -> list[int]:
    """`room` rows: those with the most memory, and a spread for what the sample has missed.

    Each pair of molecules, and each molecule's inside, has an equal claim to the room.
    """
    memory = sum(memory_of([values[:, columns] for values in s.values]) for s in sample)
    memory = np.reshape(memory, (-1, plan.width)).max(axis=1)
    _, owner, counts = np.unique(molecules, axis=0, return_inverse=True, return_counts=True)
    kept: list[int] = []
    for done, group in enumerate(np.argsort(counts, kind="stable")):
        share = -(-(room - len(kept)) // (len(counts) - done))
        rows = np.flatnonzero(owner.ravel() == group)
        n_best = min((share + 1) // 2, np.count_nonzero(memory[rows]))
        best, rest = np.split(rows[np.argsort(-memory[rows], kind="stable")], [n_best])
        kept += [*best.tolist(), *np.sort(rest)[evenly(len(rest), share - n_best)].tolist()]
    return sorted(kept)


def _compare(
    sample: list[Stretches],
    columns: dict[str, slice],
    sizes: dict[str, int],
    linking: set[str],
    seed: int,
) -> tuple[Candidate, list[dict[str, Any]]]:
    """The smallest set that is near the best at every lag, and the record of each."""
    unions = (c for count in (1, 2, 3) for c in combinations(columns, count))
    candidates = [c for c in unions if not {"contacts", "distances"} <= set(c)]
    candidates.sort(key=lambda candidate: sum(sizes[kind] for kind in candidate))
    rng = np.random.default_rng(seed)
    with own_threads():  # one BLAS thread, so that the choice does not depend on their number
        scores = np.hstack([held_out_scores(s.values, columns, candidates, rng) for s in sample])
    # The standard error of an autocorrelation that decays within about the lag.
    noise = [np.sqrt(lag / sum(map(len, s.values))) for s in sample for lag in lags_of(s.values)]
    # A sample can miss a rare binding or unfolding, so a set must be able to show one.
    required = linking or set(columns) - {"sidechains"}
    allowed = [row for row, candidate in enumerate(candidates) if required & set(candidate)]
    needed = (1 - _SHORTFALL) * scores[allowed].max(axis=0) - noise
    shortfalls = np.maximum(needed - scores[allowed], 0).sum(axis=1)
    chosen = candidates[allowed[shortfalls.argmin()]]
    return chosen, [
        {
            "features": "+".join(candidate),
            "n_features": sum(sizes[kind] for kind in candidate),
            "score": round(float(own.mean()), 3),
            "chosen": candidate == chosen,
        }
        for candidate, own in zip(candidates, scores, strict=True)
    ]


def _choice_note(chosen: Candidate, n_tried: int, sample: list[Stretches], linked: bool) -> str:
    name = "+".join(chosen)
    if n_tried == 1:
        return f"The features are {name}, the only kind that these atoms have."
    n_frames = sum(len(values) for stretches in sample for values in stretches.values)
    return (
        f"The features are {name}: of {n_tried} sets compared on {n_frames:,} frames, the smallest "
        + ("that measures between the molecules and " if linked else "that ")
        + "scores near the best. --features overrides this."
    )
