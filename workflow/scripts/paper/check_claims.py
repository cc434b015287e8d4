"""The paper's claims, each with the value that it states and the test that we hold it to."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from claim_rows import (
    NAMES,
    PAPER_SECONDS,
    SPEED_UP_SHARE,
    Claim,
    Results,
    at_least,
    at_most,
    speed_up,
    spread_of,
    verdict_of,
)
from protein_claims import PAPER_PROTEINS, protein
from ranndy_app.launch.job import Job, run
from ranndy_app.storage.records import load_arrays, read_json, write_csv

# Tolerances. Each is fixed, and none follows from a result.
OVER_FLOOR = 2  # times the error of the exact eigenfunctions as a basis, on the same data sets
WELL_SHARE = 0.97  # the rest are frames on the barriers, which belong to neither side
SCORE_DEFICIT = 0.02  # in VAMP-2: what an error of 0.01 in one slow eigenvalue costs
LEVEL_ERROR = 1e-5  # the project's target for a problem with no sampling noise
STATE_ERROR = 0.01  # the width of a drawn line
DISC_GROWTH = 2  # an oval vortex stretches a disc a little, and mixing does so without end
KEPT_SHARE = 0.8  # a large majority, with room for the particles along a set's border

_SHOWN_FUNCTIONS = 3  # as in the paper's figure
_TAIL_DENSITY = 0.01  # of the peak: three standard deviations out
_SPARSEST_SHARE = 0.1


def _near_floor(
    where: str, claim: str, paper: str, errors: np.ndarray, floor: np.ndarray, what: str
) -> Claim:
    """By the medians over the data sets that both were fitted to."""
    ours, least = float(np.median(errors)), float(np.median(floor[: len(errors)]))
    beside = f"{spread_of(errors, 'data set')}; the floor: {least:.3g}"
    row = at_most(
        where, f"Ornstein-Uhlenbeck: {claim}", paper, ours, OVER_FLOOR * least, what, beside
    )
    return row._replace(tolerance=f"{row.tolerance}, twice the floor")


def ornstein_uhlenbeck(numbers: dict[str, Any], where: str) -> Iterator[Claim]:
    exact, weights = numbers["exact_eigenvalues"], numbers["weights"]
    tails = weights < _TAIL_DENSITY * weights.max(axis=1, keepdims=True)

    def eigenvalue_errors(method: str) -> np.ndarray:
        return np.abs(numbers[f"{method}_eigenvalues"] - exact).T

    def function_errors(method: str, within: np.ndarray = weights) -> np.ndarray:
        errors = numbers[f"{method}_errors"][..., :_SHOWN_FUNCTIONS]
        return np.sqrt(np.einsum("dp,dpk->dk", within[: len(errors)], errors**2)).max(axis=1)

    for place, (method, name) in enumerate({"ranndy": "RaNNDy", "vampnet": "VAMPnet"}.items()):
        for index in range(1, len(exact)):
            claim, paper = (
                f"{name}'s eigenvalue {index + 1} is the exact one",
                f"{exact[index]:.3f}",
            )
            errors, floor = (eigenvalue_errors(own)[index] for own in (method, "floor"))
            row = _near_floor(where, claim, paper, errors, floor, "median error")
            values, (low, high) = (
                numbers[f"{method}_eigenvalues"][:, index],
                numbers["intervals"][place, index],
            )
            drawn = f"{values[0]:.3f}, with a 95% interval of {low:.3f} to {high:.3f}"
            shift = np.median(values - numbers["floor_eigenvalues"][: len(values), index])
            yield row._replace(ours=f"{row.ours}; the figure has {drawn}").because(
                f"On the same data it lies {shift:+.3g} from the exact basis's, in the median. A "
                "basis that fits the noise lies above, and one that misses part of the function "
                "below."
            )
        claim = f"{name}'s first three eigenfunctions are the exact ones"
        errors, what = function_errors(method), "median of the largest r.m.s. error"
        inner = np.median(function_errors(method, weights * ~tails))
        yield _near_floor(
            where, claim, "they match", errors, function_errors("floor"), what
        ).because(
            "The floor's basis has the right shape built in, and a network must learn it from the "
            f"data. Without the tails beyond three standard deviations, the error is {inner:.3g}."
        )
    sizes = np.abs(numbers["ranndy_errors"][..., :_SHOWN_FUNCTIONS]).max(axis=2)
    ratios = np.array(
        [
            size[tail].mean() / size[~tail].mean() if tail.any() else np.nan
            for size, tail in zip(sizes, tails, strict=True)
        ]
    )
    claim = "Ornstein-Uhlenbeck: the error is larger where data is sparse"
    what, beside = "median ratio of tails to centre", spread_of(ratios, "data set")
    yield at_least(where, claim, "larger", np.median(ratios), 1, what, beside)


def lemon_slice(numbers: dict[str, Any], where: str) -> Iterator[Claim]:
    claim = "Lemon slice: the clusters are the wells"
    yield at_least(where, claim, "five wells", numbers["agreement"], WELL_SHARE, "share of points")


def triple_well(numbers: dict[str, Any], where: str) -> Iterator[Claim]:
    spreads = numbers["member_eigenvalues"].std(axis=0)
    claim = "Triple well: smaller eigenvalues spread more over the ensemble"
    yield at_least(where, claim, "more", spreads[-1] / spreads[1], 1, "ratio of last to second")
    sparse = numbers["sparseness"] > np.quantile(numbers["sparseness"], 1 - _SPARSEST_SHARE)
    ratios = numbers["spread"][sparse, 1:].mean(axis=0) / numbers["spread"][~sparse, 1:].mean(
        axis=0
    )
    claim = "Triple well: eigenfunctions spread more where data is sparse"
    yield at_least(where, claim, "more", ratios.min(), 1, "ratio of sparsest tenth to the rest")


def run_times(results: Results, system: str) -> Iterator[Claim]:
    name, (fast, slow) = NAMES[system], PAPER_SECONDS[system]
    claim, paper = f"{name}: RaNNDy is far faster than VAMPnet", f"{slow / fast:.0f} times"
    (ratio, turns), limit = speed_up(results, system), SPEED_UP_SHARE * slow / fast
    quick, trained = (results[f"{system}/{m}"]["seconds"] for m in ("ranndy", "vampnet"))
    yield at_least("run_times", claim, paper, ratio, limit, "ratio of times", turns).because(
        f"RaNNDy takes {quick:.3g} s here and {fast} s in the paper, and the VAMPnet "
        f"{trained:.3g} s and {slow} s. Our VAMPnet evaluates each frame once per epoch, and "
        "RaNNDy's time cannot fall below that of one such evaluation."
    )
    deep, ours = (results[f"{system}/{m}"]["held_out_vamp2"] for m in ("vampnet", "ranndy"))
    claim = f"{name}: RaNNDy is about as accurate as VAMPnet"
    yield at_most(
        "run_times", claim, "comparable", deep - ours, SCORE_DEFICIT, "deficit in held-out VAMP-2"
    )


def oscillator(numbers: dict[str, Any], where: str) -> Iterator[Claim]:
    tests = (("levels", "k + 1/2", LEVEL_ERROR), ("states", "Hermite functions", STATE_ERROR))
    for name, paper, limit in tests:
        error = np.abs(numbers[name] - numbers[f"exact_{name}"]).max()
        claim = f"Harmonic oscillator: the {name} are the exact ones"
        yield at_most(where, claim, paper, error, limit, "largest error")


def vortex(numbers: dict[str, Any], where: str) -> Iterator[Claim]:
    """Without the disc outside, a flow that mixes nothing would pass."""
    inside, outside = numbers["disc_growth"].max(axis=1)
    yield Claim(
        where,
        "Bickley jet: particles marked in a vortex stay together, and others disperse",
        "together",
        f"growth of a disc's radius: {inside:.3g} in a vortex, {outside:.3g} between two",
        f"at most {DISC_GROWTH}, and more than {DISC_GROWTH}",
        verdict_of(inside <= DISC_GROWTH < outside),
    )


def coherent_sets(numbers: dict[str, Any], where: str) -> Iterator[Claim]:
    def listed(counts: dict[str, int]) -> str:
        return ", ".join(f"{kind}: {count}" for kind, count in sorted(counts.items(), reverse=True))

    found, expected = Counter(map(str, numbers["kinds"])), {"vortex": 6, "jet": 1, "outer": 2}
    claim = "Bickley jet: the clusters have the shapes of the coherent sets"
    verdict = verdict_of(found == expected)
    yield Claim(where, claim, listed(expected), listed(found), "the same sets", verdict)
    kept, tiles = numbers["kept"], numbers["kept_by_tiles"]
    claim, what = "Bickley jet: each set keeps its particles", "least share of fresh particles"
    beside = f" (most: {kept.max():.2f}; tiles that ignore the flow: {tiles.min():.2f} to "
    beside += f"{tiles.max():.2f})"
    yield at_least(where, claim, "coherent", kept.min(), KEPT_SHARE, what, beside)


def all_claims(results: Results, delivered: Sequence[str] = ()) -> Iterator[Claim]:
    """In the paper's order. Those of a model system that the config leaves out are skipped.

    `delivered` names the proteins that were read from a DESRES folder.
    """

    def of_figure(check: Any, where: str) -> Iterator[Claim]:
        return check(results[where], where) if where in results else iter(())

    yield from of_figure(ornstein_uhlenbeck, "ornstein_uhlenbeck-spectrum")
    yield from of_figure(lemon_slice, "lemon_slice-clusters")
    yield from of_figure(triple_well, "triple_well-ensemble")
    for system in PAPER_SECONDS:
        if system not in PAPER_PROTEINS and f"{system}/ranndy" in results:
            yield from run_times(results, system)
    yield from of_figure(oscillator, "harmonic_oscillator-levels")
    for system in PAPER_PROTEINS:
        yield from protein(results, system, delivered=system in delivered)
    yield from of_figure(vortex, "bickley_jet-flow")
    yield from of_figure(coherent_sets, "bickley_jet-coherent_sets")


def main(job: Job) -> None:
    results = {Path(path).stem: load_arrays(path) for path in job.input.figures}
    for path in map(Path, job.input.records):
        results[f"{path.parent.name}/{path.stem}"] = read_json(path)
    write_csv(job.output[0], Claim._fields, list(all_claims(results, job.params.delivered)))


if __name__ == "__main__":
    run(main)
