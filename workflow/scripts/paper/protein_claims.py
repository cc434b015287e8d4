"""The paper's claims about chignolin and NuG2."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from claim_rows import NAMES, PAPER_SECONDS, SPEED_UP_SHARE, Claim, Results, speed_up, verdict_of

# Features, pairs, and the folded frames by RaNNDy and by VAMPnets.
PAPER_PROTEINS = {"chignolin": (28, 10694, 8282, 8296), "nug2": (1431, 18585, 11398, 11393)}
CONTACT_RATIO = 1.5  # contact maps that differ to the eye
CORRELATION = 0.95  # two traces that look alike
FOLDED_SHARE_ERROR = {"chignolin": 0.01, "nug2": 0.05}  # the paper took only some of NuG2's files


def protein(results: Results, system: str, *, delivered: bool) -> Iterator[Claim]:
    """These stay open unless the licensed data was used. No other run is evidence for them."""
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
         np.inf, lambda: speed_up(results, system)[0]),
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
    if system == "nug2" and (not delivered or "nug2-folding_spread" in results):
        claim = "ratio of ensemble spread when unfolded to that when folded"
        tests.append(("nug2-folding_spread", claim, "higher", 1, np.inf, spread_ratio))
    for where, claim, paper, low, high, measure in tests:
        limits = f"at least {low:.4g}" if high == np.inf else f"{low:.4g} to {high:.4g}"
        ours, verdict = "not run", "needs the DESRES data"
        if delivered:
            value = measure()
            ours, verdict = f"{value:.4g}", verdict_of(low <= value <= high)
        limits = f"exactly {low}" if low == high else limits
        yield Claim(where, f"{NAMES[system]}: {claim}", paper, ours, limits, verdict)
