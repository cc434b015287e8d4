"""Choosing a molecule's features by the memory that they hold in a sample of its trajectories."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from ranndy.bases.automatic.search_data import PAIRS_PER_INPUT, principal_axes
from ranndy.bases.cross_validation import validate
from ranndy.errors import InputError
from ranndy.method.moments import Moments, moments_of, product_sums
from ranndy.method.solves import Truncation, symmetric_spectrum
from ranndy.parallel import own_threads
from ranndy_app.inputs.chosen_frames import places_of, read_frames
from ranndy_app.inputs.survey import Survey, split_runs
from ranndy_app.molecules.contacts import evenly
from ranndy_app.molecules.features import (
    KINDS,
    assemble,
    build_features,
    molecules_of,
    notes_on,
    plan_features,
    split_kinds,
)
from ranndy_app.molecules.measures import FeaturePlan, Features
from ranndy_app.molecules.system import System, load_system

_MOST_KEPT = 2_000  # features of one kind; more cost disk and time, and add little
_FEWEST_KEPT = 100  # short data keeps fewer, one to two frames, but no fewer than this
# A few residues locate a ligand, and in short data the others only add noise to overfit.
_FEWEST_OF_LIGAND, _FRAMES_PER_RESIDUE = 8, 20
# A smaller set may fall this far short of the best score. A linear score favours large sets,
# whose functions the network would build from a small one anyway.
_SHORTFALL = 0.15
_ERRORS = 2  # of the best score, on top of that: a few visits to a rare state can make it
# With this score left at the longest lag, several processes outlast it, and the shortfall could
# hide the slowest of them. Only then are longer lags worth reading the files again.
_CROWDED = 1.5
_LAGS = (2, 8, 32)  # in a stretch's own steps; what is gone after two cannot be resolved
_N_MODES = 5  # enough for second processes and rare states; more would reward fast motions
_MOST_DIRECTIONS = 48  # of one kind in a solve, so that cost and overfitting stay bounded
_RESOLUTION = 1e-3  # in nm, that of an xtc file: a feature that varies less is constant
_BEYOND_CHANCE = 4  # standard errors, which one white-noise feature in 30,000 exceeds
_CUT = Truncation(1e-4)
_MOST_FRAMES = 12_000  # so that a state with 1% of the frames is still met many times
_MOST_VALUES = 30_000_000  # 120 MB
_LONGEST_STRETCH = 250
_SHORTEST_STRETCH = 4
_FEWEST_STRETCHES = 8  # half of them are held out
_SMALLEST_STEP = 8  # below it, strided stretches would only repeat the lags of contiguous ones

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
    read = partial(read_sample, survey, everything)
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
    if scores[:, -1, 0].max() > _CROWDED and (sparse := read(strided=True)):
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


def _room(plan: FeaturePlan, survey: Survey, *, given: bool) -> int | None:
    """How many features a kind is thinned to, if it has too many."""
    size, n_frames = len(plan.rows) * plan.width, sum(survey.n_frames)
    if plan.kind == "ligand":
        room = max(_FEWEST_OF_LIGAND, n_frames // _FRAMES_PER_RESIDUE)
        return room if size > room else None
    if size <= _MOST_KEPT or (given and len(plan.rows) == plan.n_possible):
        return None
    return min(_MOST_KEPT, max(_FEWEST_KEPT, n_frames // 2))


def _offered(system: System, source: str, current: list[FeaturePlan]) -> list[FeaturePlan]:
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
    plan: FeaturePlan, molecules: np.ndarray, samples: list[Stretches], columns: slice, room: int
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
    scores, errors = np.moveaxis(np.array([scored[candidate] for candidate in allowed]), -1, 0)
    # The standard error of an autocorrelation that decays within about the lag.
    noise = [np.sqrt(lag / sum(map(len, sample))) for sample in samples for lag in lags_of(sample)]
    error_of_best = errors[scores.argmax(axis=0), np.arange(len(noise))]
    needed = (1 - _SHORTFALL) * scores.max(axis=0) - np.maximum(noise, _ERRORS * error_of_best)
    chosen = allowed[np.maximum(needed - scores, 0).sum(axis=1).argmin()]
    return chosen, [
        {
            "features": "+".join(candidate),
            "n_features": sum(sizes[kind] for kind in candidate),
            "score": round(float(scored[candidate][:, 0].mean()), 3),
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


def read_sample(survey: Survey, features: Features, *, strided: bool) -> list[np.ndarray]:
    """(frames, features) stretches of equal length, or none if the runs are too short.

    They are contiguous or, if `strided`, as sparse as the runs allow, so as to reach long lags.
    """
    n_values = max(len(features.labels), 3 * len(features.skeleton.atoms))
    budget = min(_MOST_FRAMES, max(_LONGEST_STRETCH, _MOST_VALUES // n_values))
    if not (stretches := _stretches(survey, budget, strided)):
        return []
    whole_files = [(file, 0, count) for file, count in enumerate(survey.n_frames)]
    chunks = read_frames(
        survey, places_of(whole_files, np.ravel(stretches)), features.skeleton.atoms
    )
    values = np.concatenate([features.compute(chunk.xyz, chunk.boxes) for chunk in chunks])
    return np.split(values, len(stretches))


def _stretches(survey: Survey, budget: int, strided: bool) -> list[range]:
    """Disjoint and rising ranges of frames, counted through all files, each within one run."""
    runs, _ = split_runs(survey)
    lengths = np.array([sum(stop - start for _, start, stop in run) for run in runs])
    starts, total = np.cumsum(lengths) - lengths, int(lengths.sum())
    # The length of the run that the middle frame is in, once runs are sorted by length.
    ordered = np.sort(lengths)
    typical = int(ordered[np.searchsorted(np.cumsum(ordered), total / 2)])
    length = min(_LONGEST_STRETCH, typical, min(total, budget) // _FEWEST_STRETCHES)
    if length < _SHORTEST_STRETCH:
        return []
    count = budget // length
    step = min(typical, total // _FEWEST_STRETCHES) // length if strided else 1
    if strided and step < _SMALLEST_STEP:
        return []
    span = length * step
    slots = np.concatenate(
        [np.arange(a, a + n - span + 1, span) for a, n in zip(starts, lengths, strict=True)]
    )
    chosen = slots[evenly(len(slots), count)].tolist()
    return [range(slot, slot + span, step) for slot in chosen] if len(chosen) > 1 else []


def lags_of(stretches: list[np.ndarray]) -> list[int]:
    return sorted({min(lag, len(stretches[0]) // 4) for lag in _LAGS})


def _standardized(values: np.ndarray) -> np.ndarray:
    """(stretches, frames, features) values in place."""
    values -= values.mean(axis=(0, 1), dtype=float).astype(values.dtype)
    values /= np.sqrt(_mean_product(values, values) + _RESOLUTION**2)
    return values


def _mean_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("stf,stf->f", first, second) / (first.shape[0] * first.shape[1])


def _memory(standard: np.ndarray, lags: list[int]) -> np.ndarray:
    products = [_mean_product(standard[:, :-lag], standard[:, lag:]) for lag in lags]
    return np.maximum(products, 0).mean(axis=0)


def memory_of(stretches: list[np.ndarray]) -> np.ndarray:
    """Each feature's autocorrelation, as a mean over the lags, or 0 where chance could give it.

    Keeping the luckiest of thousands of noisy features would make up a slow process.
    """
    memory = _memory(_standardized(np.stack(stretches)), lags_of(stretches))
    return np.where(memory > _BEYOND_CHANCE / np.sqrt(sum(map(len, stretches))), memory, 0)


def held_out_scores(
    stretches: list[np.ndarray],
    columns: dict[str, slice],
    candidates: list[tuple[str, ...]],
    rng: np.random.Generator,
) -> np.ndarray:
    """(candidates, lags, 2): the held-out VAMP-2 score of the slowest modes, and its error.

    Modes are fitted on every other stretch and judged on the rest, and then the other way round.
    """
    lags = lags_of(stretches)
    reduced = [
        _with_products(
            _reduced(np.stack([stretch[:, span] for stretch in stretches]), lags, rng), lags[0]
        )
        for span in columns.values()
    ]
    kinds = np.repeat(list(columns), [values.shape[2] for values in reduced])
    values, scores = np.concatenate(reduced, axis=2), np.zeros((len(candidates), len(lags), 2))
    for column, lag in enumerate(lags):
        sums = np.empty((2, 2, len(kinds) + 1, len(kinds) + 1))
        for half, out in zip((values[::2], values[1::2]), sums, strict=True):
            x, y = (side.reshape(-1, len(kinds)) for side in (half[:, :-lag], half[:, lag:]))
            product_sums(x, y, out)
        for row, candidate in enumerate(candidates):
            used = np.flatnonzero(np.r_[True, np.isin(kinds, candidate)])
            found = validate(Moments(sums).subset(used), _N_MODES, _N_MODES, _CUT)
            weights = np.zeros((2, len(kinds) + 1, _N_MODES), values.dtype)
            weights[:, used] = found.starts[:2]
            modes = np.vstack([values[half::2] @ weights[half, 1:] for half in range(2)])
            scores[row, column] = found.score - 1, _standard_error(modes, lag)
    return scores


def _standard_error(modes: np.ndarray, lag: int) -> float:
    """Of the score of (stretches, frames, modes), from how each stretch pulls on it."""
    x, y = modes[:, :-lag], modes[:, lag:]
    products, squares = np.sum(x * y, axis=1), np.sum(x * x + y * y, axis=1) / 2
    total = squares.sum(axis=0) + 1e-30
    correlations = products.sum(axis=0) / total
    pulls = (products - correlations * squares) @ (2 * correlations / total)
    return float(np.linalg.norm(pulls))


def _reduced(values: np.ndarray, lags: list[int], rng: np.random.Generator) -> np.ndarray:
    """On a few principal axes, after each feature is weighted by its memory.

    So one slow torsion is not lost among thousands of fast ones.
    """
    values = _standardized(values)
    flat = values.reshape(-1, values.shape[2])
    count = min(_MOST_DIRECTIONS, max(_N_MODES, len(flat) // (2 * PAIRS_PER_INPUT)))
    if flat.shape[1] <= count:
        return values
    return _standardized(values @ principal_axes(flat, _memory(values, lags) + 1e-3, count, rng))


def _with_products(values: np.ndarray, lag: int) -> np.ndarray:
    """With the products of the slowest modes, which are modes too where those are independent.

    The network builds them from any set, so a set that has them ready-made is no better.
    """
    x, y = (side.reshape(-1, values.shape[2]) for side in (values[:, :-lag], values[:, lag:]))
    weights = symmetric_spectrum(moments_of(x, y, reversible=True), _CUT).right[1:, 1:_N_MODES]
    modes = values @ weights.astype(values.dtype)
    first, second = np.triu_indices(modes.shape[2], 1)
    return np.concatenate([values, _standardized(modes[..., first] * modes[..., second])], axis=2)
