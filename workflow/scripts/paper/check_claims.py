"""The paper's claims, each with the value that it states and the test that we hold it to."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ranndy.io.arrays import load_arrays
from ranndy.io.records import read_json, write_csv
from ranndy.launch.job import Job, run

Results = dict[str, dict[str, Any]]
"""By "system-figure" the numbers of a figure, and by "system/method" the record of a fit."""

# Seconds for RaNNDy and for VAMPnets, on the authors' laptop.
PAPER_SECONDS = {
    "ornstein_uhlenbeck": (0.32, 121.35),
    "lemon_slice": (0.33, 117.65),
    "triple_well": (0.65, 125.70),
    "chignolin": (0.52, 60.44),
    "nug2": (1.34, 139.98),
}
# Features, pairs, and the folded frames by RaNNDy and by VAMPnets.
PAPER_PROTEINS = {"chignolin": (28, 10694, 8282, 8296), "nug2": (1431, 18585, 11398, 11393)}
NAMES = {
    "ornstein_uhlenbeck": "Ornstein-Uhlenbeck",
    "lemon_slice": "Lemon slice",
    "triple_well": "Triple well",
    "chignolin": "Chignolin",
    "nug2": "NuG2",
}

# Tolerances. Each is fixed, and none follows from a result.
EIGENVALUE_ERROR = 0.02  # a seventh of the least gap, and about the sampling error of the last
FUNCTION_ERROR = 0.1  # of functions with unit norm: curves that match to the eye
WELL_SHARE = 0.97  # the rest are frames on the barriers, which belong to neither side
SPEED_UP_SHARE = 0.5  # of the paper's ratio, which on other hardware and code still makes its point
SCORE_DEFICIT = 0.02  # in VAMP-2: what an error of 0.01 in one slow eigenvalue costs
LEVEL_ERROR = 1e-5  # the project's target for a problem with no sampling noise
STATE_ERROR = 0.01  # the width of a drawn line
CONTACT_RATIO = 1.5  # contact maps that differ to the eye
CORRELATION = 0.95  # two traces that look alike
FOLDED_SHARE_ERROR = {"chignolin": 0.01, "nug2": 0.05}  # the paper took only some of NuG2's files
DISC_GROWTH = 2  # an oval vortex stretches a disc a little, and mixing does so without end
KEPT_SHARE = 0.8  # a large majority, with room for the particles along a set's border

_SHOWN_FUNCTIONS = 3  # as in the paper's figure
_TAIL_DENSITY = 0.01  # of the peak: three standard deviations out
_SPARSEST_SHARE = 0.1


class Claim(NamedTuple):
    shown_in: str
    claim: str
    paper: str
    ours: str
    tolerance: str
    verdict: str


COLUMNS = Claim._fields


def _verdict(holds: bool) -> str:
    return "reproduced" if holds else "differs"


def at_most(
    where: str, claim: str, paper: str, value: float, limit: float, what: str, beside: str = ""
) -> Claim:
    ours = f"{what}: {value:.3g}{beside}"
    return Claim(where, claim, paper, ours, f"at most {limit:.3g}", _verdict(value <= limit))


def at_least(
    where: str, claim: str, paper: str, value: float, limit: float, what: str, beside: str = ""
) -> Claim:
    ours = f"{what}: {value:.3g}{beside}"
    return Claim(where, claim, paper, ours, f"at least {limit:.3g}", _verdict(value >= limit))


def _range(values: np.ndarray, of: str) -> str:
    if len(values) == 1:
        return f" (one {of})"
    return f" ({values.min():.3g} to {values.max():.3g} in {len(values)} {of}s)"


def _speed_up(results: Results, system: str) -> tuple[float, str]:
    """The ratio of the median times, and the range of the turns' own ratios."""
    ours, deep = (results[f"{system}/{m}"]["seconds_by_turn"] for m in ("ranndy", "vampnet"))
    return float(np.median(deep) / np.median(ours)), _range(np.divide(deep, ours), "turn")


def ornstein_uhlenbeck(numbers: dict[str, Any], where: str) -> Iterator[Claim]:
    """Each is judged by its median over the data sets."""

    def by_median(test: Any, claim: str, paper: str, values: np.ndarray, *rest: Any) -> Claim:
        claim = f"Ornstein-Uhlenbeck: {claim}"
        return test(where, claim, paper, np.median(values), *rest, _range(values, "data set"))

    exact, weights = numbers["exact_eigenvalues"], numbers["all_weights"]
    errors = numbers["all_functions"] - numbers["all_exact_functions"][:, None]
    errors = errors[..., :_SHOWN_FUNCTIONS]  # (data sets, methods, points, functions)
    for method, name in enumerate(("RaNNDy", "VAMPnet")):
        for index in range(1, len(exact)):
            values = numbers["all_eigenvalues"][:, method, index]
            claim, paper = (
                f"{name}'s eigenvalue {index + 1} is the exact one",
                f"{exact[index]:.3f}",
            )
            misses = np.abs(values - exact[index])
            row = by_median(at_most, claim, paper, misses, EIGENVALUE_ERROR, "median error")
            low, high = numbers["intervals"][method, index]
            drawn = f"{values[0]:.3f}, with a 95% interval of {low:.3f} to {high:.3f}"
            yield row._replace(ours=f"{row.ours}; the figure has {drawn}")
        claim = f"{name}'s first three eigenfunctions are the exact ones"
        largest = np.sqrt(np.einsum("dp,dpk->dk", weights, errors[:, method] ** 2)).max(axis=1)
        what = "median of the largest r.m.s. error"
        yield by_median(at_most, claim, "they match", largest, FUNCTION_ERROR, what)
    sizes = np.abs(errors[:, 0]).max(axis=2)
    tails = weights < _TAIL_DENSITY * weights.max(axis=1, keepdims=True)
    ratios = [
        size[tail].mean() / size[~tail].mean() if tail.any() else np.nan
        for size, tail in zip(sizes, tails, strict=True)
    ]
    claim, what = "the error is larger where data is sparse", "median ratio of tails to centre"
    yield by_median(at_least, claim, "larger", np.array(ratios), 1, what)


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
    (ratio, turns), limit = _speed_up(results, system), SPEED_UP_SHARE * slow / fast
    yield at_least("run_times", claim, paper, ratio, limit, "ratio of median times", turns)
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


def protein(results: Results, system: str) -> Iterator[Claim]:
    """These stay open unless the licensed data was used. A stand-in is no evidence for them."""
    n_features, n_pairs, *n_folded = PAPER_PROTEINS[system]
    fast, slow = PAPER_SECONDS[system]
    trace, maps = (f"{system}-folding_{kind}" for kind in ("trace", "states"))

    def spread_ratio() -> float:
        numbers = results[f"{system}-folding_spread"]
        folded, spread = numbers["folded"], numbers["spread"]
        return spread[~folded].mean() / spread[folded].mean()

    def share(method: int) -> float:
        return results[trace]["folded"][method].mean()

    # Where it is shown, the claim, the paper's value, the accepted range, and our value.
    tests: list[tuple[str, str, str, float, float, Any]] = [
        ("proteins", "contact features", f"{n_features}", n_features, n_features,
         lambda: results[f"{system}/ranndy"]["n_features"]),
        ("proteins", "speed-up over VAMPnet", f"{slow / fast:.0f}", SPEED_UP_SHARE * slow / fast,
         np.inf, lambda: _speed_up(results, system)[0]),
        (maps, "ratio of folded to unfolded contacts", "more when folded", CONTACT_RATIO, np.inf,
         lambda: np.divide(*np.nansum(results[maps]["maps"], axis=(1, 2)))),
        (trace, "correlation of the two methods' eigenfunctions", "very similar", CORRELATION, 1,
         lambda: np.corrcoef(results[trace]["functions"][[0, 2]])[0, 1]),
    ]  # fmt: skip
    for method, name, count in ((0, "RaNNDy", n_folded[0]), (2, "VAMPnet", n_folded[1])):
        stated, margin = count / n_pairs, FOLDED_SHARE_ERROR[system]
        paper = f"{stated:.3f} ({count} folded, {n_pairs - count} unfolded)"
        claim = f"share of frames that {name} finds folded"
        tests.append(
            ("proteins", claim, paper, stated - margin, stated + margin, lambda m=method: share(m))
        )
    if system == "nug2" and (trace not in results or "nug2-folding_spread" in results):
        claim = "ratio of ensemble spread when unfolded to that when folded"
        tests.append(("nug2-folding_spread", claim, "higher", 1, np.inf, spread_ratio))
    for where, claim, paper, low, high, measure in tests:
        limits = f"at least {low:.4g}" if high == np.inf else f"{low:.4g} to {high:.4g}"
        ours, verdict = "not run", "needs the DESRES data"
        if trace in results:
            value = measure()
            ours, verdict = f"{value:.4g}", _verdict(low <= value <= high)
        limits = f"exactly {low}" if low == high else limits
        yield Claim(where, f"{NAMES[system]}: {claim}", paper, ours, limits, verdict)


def vortex(numbers: dict[str, Any], where: str) -> Iterator[Claim]:
    """Without the disc outside, a flow that mixes nothing would pass."""
    inside, outside = numbers["disc_growth"].max(axis=1)
    yield Claim(
        where,
        "Bickley jet: particles marked in a vortex stay together, and others disperse",
        "together",
        f"growth of a disc's radius: {inside:.3g} in a vortex, {outside:.3g} between two",
        f"at most {DISC_GROWTH}, and more than {DISC_GROWTH}",
        _verdict(inside <= DISC_GROWTH < outside),
    )


def coherent_sets(numbers: dict[str, Any], where: str) -> Iterator[Claim]:
    def listed(counts: dict[str, int]) -> str:
        return ", ".join(f"{kind}: {count}" for kind, count in sorted(counts.items(), reverse=True))

    found, expected = Counter(map(str, numbers["kinds"])), {"vortex": 6, "jet": 1, "outer": 2}
    claim = "Bickley jet: the clusters have the shapes of the coherent sets"
    verdict = _verdict(found == expected)
    yield Claim(where, claim, listed(expected), listed(found), "the same sets", verdict)
    kept, tiles = numbers["kept"], numbers["kept_by_tiles"]
    claim, what = "Bickley jet: each set keeps its particles", "least share of fresh particles"
    beside = f" (most: {kept.max():.2f}; tiles that ignore the flow: {tiles.min():.2f} to "
    beside += f"{tiles.max():.2f})"
    yield at_least(where, claim, "coherent", kept.min(), KEPT_SHARE, what, beside)


def all_claims(results: Results) -> Iterator[Claim]:
    """In the paper's order. Those of a model system that the config leaves out are skipped."""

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
        yield from protein(results, system)
    yield from of_figure(vortex, "bickley_jet-flow")
    yield from of_figure(coherent_sets, "bickley_jet-coherent_sets")


def main(job: Job) -> None:
    results = {Path(path).stem: load_arrays(path) for path in job.input.figures}
    for path in map(Path, job.input.records):
        results[f"{path.parent.name}/{path.stem}"] = read_json(path)
    write_csv(job.output[0], COLUMNS, list(all_claims(results)))


if __name__ == "__main__":
    run(main)
