"""Choosing a molecule's features from its trajectories."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from ranndy.errors import InputError
from ranndy.parallel import own_threads
from ranndy_app.inputs.feature_sample import read_sample
from ranndy_app.inputs.feature_scores import held_out_scores, lags_of, memory_of
from ranndy_app.inputs.survey import Survey
from ranndy_app.molecules.features import (
    KINDS,
    Plan,
    assemble,
    build_features,
    molecules_of,
    notes_on,
    plan_features,
    split_kinds,
)
from ranndy_app.molecules.measured_pairs import evenly
from ranndy_app.molecules.system import System, load_system

_MOST_KEPT = 2_000  # features of one kind; more cost disk and time, and add little
_FEWEST_KEPT = 100  # short data keeps fewer, one to two frames, but no fewer than this
# A few residues locate a ligand, and in short data the others only add noise to overfit.
_FEWEST_OF_LIGAND, _FRAMES_PER_RESIDUE = 8, 20
# A smaller set may fall this far short of the best score. A linear score favours large sets,
# whose functions the network would build from a small one anyway.
_SHORTFALL = 0.15
# With this score left at the longest lag, several processes outlast it, and the shortfall could
# hide the slowest of them. Only then are longer lags worth reading the files again.
_CROWDED = 1.5

Candidate = tuple[str, ...]
Stretches = list[np.ndarray]  # stretches with the same step


def choose_features(
    survey: Survey, *, seed: int, given: bool = False
) -> tuple[Survey, list[dict[str, Any]]]:
    """The survey with the smallest set of features that holds the slow processes, and all tried.

    If the features were `given` by the user, they stay, and only a kind above the limit is thinned.
    Naming a ligand gives them too.
    """
    source, ligand, given = survey.atoms_from, survey.ligand, given or bool(survey.ligand)
    system = load_system(source, survey.select)
    composition, atoms = system.composition, system.selected
    kinds = split_kinds(survey.features)
    current = [plan_features(composition, atoms, kind, source, ligand) for kind in kinds]
    if given and not any(_room(plan, survey, given=True) for plan in current):
        return survey, []
    plans = {plan.kind: plan for plan in (current if given else _offered(system, source, current))}
    everything = assemble(composition, list(plans.values()))
    read = partial(read_sample, survey, composition.topology, everything)
    samples = [read(strided=False)]
    if not samples[0]:
        note = "The runs are too short to compare features on."
        return replace(survey, notes=[*survey.notes, note]), []

    edges = np.cumsum([0, *(len(plan.rows) * plan.width for plan in plans.values())])
    columns = {kind: slice(*ends) for kind, ends in zip(plans, pairwise(edges), strict=True)}
    unions = (c for count in (1, 2, 3) for c in combinations(plans, count))
    candidates = [c for c in unions if not {"contacts", "distances"} <= set(c)]
    if given:
        candidates = [tuple(plans)]
    rng = np.random.default_rng(seed)
    with own_threads():  # one BLAS thread, so that the choice does not depend on their number
        scores = held_out_scores(samples[0], columns, candidates, rng)
    if scores[:, -1].max() > _CROWDED and (sparse := read(strided=True)):
        samples.append(sparse)
        with own_threads():
            scores = np.hstack([scores, held_out_scores(sparse, columns, candidates, rng)])

    molecules = {kind: molecules_of(composition, plan) for kind, plan in plans.items()}
    subset = {
        kind: _worth_keeping(plan, molecules[kind], samples, columns[kind], room // plan.width)
        for kind, plan in plans.items()
        if (room := _room(plan, survey, given=given))
    }
    sizes = {kind: len(subset.get(kind, plan.rows)) * plan.width for kind, plan in plans.items()}
    linking = {kind for kind, ends in molecules.items() if np.any(ends[:, 0] != ends[:, -1])}
    chosen, tried = _compare(dict(zip(candidates, scores, strict=True)), samples, sizes, linking)
    notes = [] if given else [_choice_note(chosen, len(tried), samples, bool(linking))]

    subset = {kind: rows for kind, rows in subset.items() if kind in chosen}
    features = build_features(composition, atoms, "+".join(chosen), source, subset, ligand)
    outdated = [note for plan in current for note in notes_on(composition, plan)]
    notes = [note for note in survey.notes if note not in outdated] + notes + features.notes
    if subset:
        notes.append("Up to half of those were kept for their memory, and the rest as a spread.")
    changes: dict[str, Any] = {"labels": features.labels, "subset": subset or None, "notes": notes}
    return replace(survey, features=features.kind, **changes), [] if given else tried


def _room(plan: Plan, survey: Survey, *, given: bool) -> int | None:
    """How many features a kind is thinned to, if it has too many."""
    size, n_frames = len(plan.rows) * plan.width, sum(survey.n_frames)
    if plan.kind == "ligand":
        room = max(_FEWEST_OF_LIGAND, n_frames // _FRAMES_PER_RESIDUE)
        return room if size > room else None
    if size <= _MOST_KEPT or (given and len(plan.rows) == plan.n_possible):
        return None
    return min(_MOST_KEPT, max(_FEWEST_KEPT, n_frames // 2))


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
    plan: Plan, molecules: np.ndarray, samples: list[Stretches], columns: slice, room: int
) -> list[int]:
    """`room` rows: those with the most memory, and a spread for what the sample has missed.

    Each pair of molecules, and each molecule's inside, has an equal claim to the room.
    """
    memory = sum(memory_of([values[:, columns] for values in sample]) for sample in samples)
    memory = np.reshape(memory, (-1, plan.width)).max(axis=1)
    _, owner, counts = np.unique(molecules, axis=0, return_inverse=True, return_counts=True)
    kept: list[int] = []
    for done, group in enumerate(np.argsort(counts, kind="stable")):
        share = -(-(room - len(kept)) // (len(counts) - done))
        rows = np.flatnonzero(owner.ravel() == group)
        n_best = min((share + 1) // 2, int(np.count_nonzero(memory[rows])))
        best, rest = np.split(rows[np.argsort(-memory[rows], kind="stable")], [n_best])
        kept += [*best.tolist(), *np.sort(rest)[evenly(len(rest), share - n_best)].tolist()]
    return sorted(kept)


def _compare(
    scored: dict[Candidate, np.ndarray],
    samples: list[Stretches],
    sizes: dict[str, int],
    linking: set[str],
) -> tuple[Candidate, list[dict[str, Any]]]:
    """The smallest set that is near the best at every lag, and the record of each."""
    candidates = sorted(scored, key=lambda candidate: sum(sizes[kind] for kind in candidate))
    # A sample can miss a rare binding or unfolding, so a set must be able to show one.
    required = linking or set(sizes) - {"sidechains"} or set(sizes)
    allowed = [candidate for candidate in candidates if required & set(candidate)]
    scores = np.array([scored[candidate] for candidate in allowed])
    # The standard error of an autocorrelation that decays within about the lag.
    noise = [np.sqrt(lag / sum(map(len, sample))) for sample in samples for lag in lags_of(sample)]
    needed = (1 - _SHORTFALL) * scores.max(axis=0) - noise
    chosen = allowed[np.maximum(needed - scores, 0).sum(axis=1).argmin()]
    return chosen, [
        {
            "features": "+".join(candidate),
            "n_features": sum(sizes[kind] for kind in candidate),
            "score": round(float(scored[candidate].mean()), 3),
            "chosen": candidate == chosen,
        }
        for candidate in candidates
    ]


def _choice_note(chosen: Candidate, n_tried: int, samples: list[Stretches], linked: bool) -> str:
    name = "+".join(chosen)
    if n_tried == 1:
        return f"The features are {name}, the only kind that these atoms have."
    n_frames = sum(len(values) for sample in samples for values in sample)
    return (
        f"The features are {name}: of {n_tried} sets compared on {n_frames:,} frames, the smallest "
        + ("that measures between the molecules and " if linked else "that ")
        + "scores near the best. --features overrides this."
    )
