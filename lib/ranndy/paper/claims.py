"""The paper's claims, each with the value that it states and the test that we hold it to."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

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


class Claim(NamedTuple):
    shown_in: str
    claim: str
    paper: str
    ours: str
    tolerance: str
    verdict: str


def at_most(where: str, claim: str, paper: str, value: float, limit: float, what: str) -> Claim:
    verdict = "reproduced" if value <= limit else "differs"
    return Claim(where, claim, paper, f"{what}: {value:.3g}", f"at most {limit:.3g}", verdict)


def at_least(where: str, claim: str, paper: str, value: float, limit: float, what: str) -> Claim:
    verdict = "reproduced" if value >= limit else "differs"
    return Claim(where, claim, paper, f"{what}: {value:.3g}", f"at least {limit:.3g}", verdict)


def _speed_up(results: Results, system: str) -> float:
    return results[f"{system}/vampnet"]["seconds"] / results[f"{system}/ranndy"]["seconds"]


def ornstein_uhlenbeck(numbers: dict[str, Any], where: str) -> Iterator[Claim]:
    exact, weights = numbers["exact_eigenvalues"], numbers["weights"]
    errors = (numbers["functions"] - numbers["exact_functions"])[..., :3]
    for method, name in enumerate(("RaNNDy", "VAMPnet")):
        for index in range(1, len(exact)):
            value, (low, high) = (
                numbers["eigenvalues"][method, index],
                numbers["intervals"][method, index],
            )
            yield Claim(
                where,
                f"Ornstein-Uhlenbeck: {name}'s eigenvalue {index + 1} is the exact one",
                f"{exact[index]:.3f}",
                f"{value:.3f}",
                f"95% interval, {low:.3f} to {high:.3f}",
                "reproduced" if low <= exact[index] <= high else "differs",
            )
        claim = f"Ornstein-Uhlenbeck: {name}'s first three eigenfunctions are the exact ones"
        error = np.sqrt(weights @ errors[method] ** 2).max()
        yield at_most(where, claim, "they match", error, 0.1, "largest r.m.s. error")
    sizes, sparse = np.abs(errors[0]).max(axis=1), weights < 0.01 * weights.max()
    claim = "Ornstein-Uhlenbeck: the error is larger where data is sparse"
    ratio = sizes[sparse].mean() / sizes[~sparse].mean() if sparse.any() else np.nan
    yield at_least(where, claim, "larger", ratio, 1, "ratio of tails to centre")


def lemon_slice(numbers: dict[str, Any], where: str) -> Iterator[Claim]:
    claim = "Lemon slice: the clusters are the wells"
    yield at_least(where, claim, "five wells", numbers["agreement"], 0.97, "share of points")


def triple_well(numbers: dict[str, Any], where: str) -> Iterator[Claim]:
    spreads = numbers["member_eigenvalues"].std(axis=0)
    claim = "Triple well: smaller eigenvalues spread more over the ensemble"
    yield at_least(where, claim, "more", spreads[-1] / spreads[1], 1, "ratio of last to second")
    sparse = numbers["sparseness"] > np.quantile(numbers["sparseness"], 0.9)
    ratios = numbers["spread"][sparse, 1:].mean(axis=0) / numbers["spread"][~sparse, 1:].mean(
        axis=0
    )
    claim = "Triple well: eigenfunctions spread more where data is sparse"
    yield at_least(where, claim, "more", ratios.min(), 1, "ratio of sparsest tenth to the rest")


def run_times(results: Results, system: str) -> Iterator[Claim]:
    name, (fast, slow) = NAMES[system], PAPER_SECONDS[system]
    claim, paper = f"{name}: RaNNDy is far faster than VAMPnet", f"{slow / fast:.0f} times"
    # Other hardware and other code: half of the paper's ratio still makes its point.
    yield at_least("run_times", claim, paper, _speed_up(results, system), slow / fast / 2, "ratio")
    deep, ours = (results[f"{system}/{m}"]["held_out_vamp2"] for m in ("vampnet", "ranndy"))
    claim = f"{name}: RaNNDy is about as accurate as VAMPnet"
    yield at_most("run_times", claim, "comparable", deep - ours, 0.02, "deficit in held-out VAMP-2")


def oscillator(numbers: dict[str, Any], where: str) -> Iterator[Claim]:
    for name, paper, limit in (("levels", "k + 1/2", 1e-5), ("states", "Hermite functions", 0.01)):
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
        ("proteins", "speed-up over VAMPnet", f"{slow / fast:.0f}", slow / fast / 2, np.inf,
         lambda: _speed_up(results, system)),
        (maps, "ratio of folded to unfolded contacts", "more when folded", 1.5, np.inf,
         lambda: np.divide(*np.nansum(results[maps]["maps"], axis=(1, 2)))),
        (trace, "correlation of the two methods' eigenfunctions", "very similar", 0.95, 1,
         lambda: np.corrcoef(results[trace]["functions"][[0, 2]])[0, 1]),
    ]  # fmt: skip
    for method, name, count in ((0, "RaNNDy", n_folded[0]), (2, "VAMPnet", n_folded[1])):
        stated, margin = count / n_pairs, 0.01 if system == "chignolin" else 0.05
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
            ours, verdict = f"{value:.4g}", "reproduced" if low <= value <= high else "differs"
        limits = f"exactly {low}" if low == high else limits
        yield Claim(where, f"{NAMES[system]}: {claim}", paper, ours, limits, verdict)


def vortex(numbers: dict[str, Any], where: str) -> Iterator[Claim]:
    claim, radii = "Bickley jet: the marked particles stay together", numbers["marked_radius"]
    yield at_most(where, claim, "together", radii.max() / radii[0], 2, "growth of their radius")


def coherent_sets(numbers: dict[str, Any], where: str) -> Iterator[Claim]:
    def listed(counts: dict[str, int]) -> str:
        return ", ".join(f"{kind}: {count}" for kind, count in sorted(counts.items(), reverse=True))

    found, expected = Counter(map(str, numbers["kinds"])), {"vortex": 6, "jet": 1, "outer": 2}
    claim = "Bickley jet: the clusters are the coherent sets"
    verdict = "reproduced" if found == expected else "differs"
    yield Claim(where, claim, listed(expected), listed(found), "the same sets", verdict)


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
