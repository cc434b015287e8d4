"""A row of the table of claims, and what the tests of several claims share."""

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
NAMES = {
    "ornstein_uhlenbeck": "Ornstein-Uhlenbeck",
    "lemon_slice": "Lemon slice",
    "triple_well": "Triple well",
    "chignolin": "Chignolin",
    "nug2": "NuG2",
}

SPEED_UP_SHARE = 0.5  # of the paper's ratio, which on other hardware and code still makes its point


class Claim(NamedTuple):
    shown_in: str
    claim: str
    paper: str
    ours: str
    tolerance: str
    verdict: str
    why: str = ""

    def because(self, why: str) -> "Claim":
        """With the explanation, if it differs."""
        return self._replace(why=why) if self.verdict == "differs" else self


def verdict_of(holds: bool) -> str:
    return "reproduced" if holds else "differs"


def at_most(
    where: str, claim: str, paper: str, value: float, limit: float, what: str, beside: str = ""
) -> Claim:
    ours = f"{what}: {value:.3g}{beside}"
    return Claim(where, claim, paper, ours, f"at most {limit:.3g}", verdict_of(value <= limit))


def at_least(
    where: str, claim: str, paper: str, value: float, limit: float, what: str, beside: str = ""
) -> Claim:
    ours = f"{what}: {value:.3g}{beside}"
    return Claim(where, claim, paper, ours, f"at least {limit:.3g}", verdict_of(value >= limit))


def spread_of(values: np.ndarray, of: str) -> str:
    if len(values) == 1:
        return f" (one {of})"
    return f" ({values.min():.3g} to {values.max():.3g} in {len(values)} {of}s)"


def speed_up(results: Results, system: str) -> tuple[float, str]:
    """The ratio of the times, and the range of the turns' own ratios."""
    ours, deep = (results[f"{system}/{method}"] for method in ("ranndy", "vampnet"))
    by_turn = np.divide(deep["seconds_by_turn"], ours["seconds_by_turn"])
    return deep["seconds"] / ours["seconds"], spread_of(by_turn, "turn")
