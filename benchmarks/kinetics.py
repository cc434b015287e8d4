"""The default analysis on drawn systems whose hidden paths are known."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

from drawn_systems import KINDS, draw
from harness import Table, met
from judging import Outcome, judge
from ranndy.limits import available_cores
from ranndy_app.states.plain import find_plain
from ranndy_app.states.slow_models import SlowModels

# Seeds below 100 are for development. After a change to the method, move on to unused ones.
SEEDS, MORE_SEEDS = range(2000, 2025), range(2025, 2060)
RARE_KINDS = ("features", "channel", "counts", "angles", "short runs", "off equilibrium")
QUANTITIES = ("timescales", "rates", "populations")


def _trial(kind: str, seed: int, rare: bool) -> Outcome:
    with threadpool_limits(1):
        drawn = draw(kind, seed, rare=rare)
        found = find_plain(SlowModels(list(drawn.runs), drawn.periodic))
    return judge(drawn, found.states, {finding.code for finding in found.verdict})


def _outcomes(
    kinds: Sequence[str], seeds: range, *, rare: bool = False
) -> dict[str, list[Outcome]]:
    with ProcessPoolExecutor(available_cores(), get_context("spawn")) as pool:
        jobs = {kind: [pool.submit(_trial, kind, seed, rare) for seed in seeds] for kind in kinds}
        return {kind: [job.result() for job in own] for kind, own in jobs.items()}


def _tally(outcomes: list[Outcome]) -> list[int]:
    right, wrong = ([o for o in outcomes if bool(o.fault) == side] for side in (False, True))
    named = sum(o.named for o in wrong)
    doubted, close = sum(bool(o.doubts) for o in right), sum(o.rates_match_path for o in right)
    return [len(right), named, len(wrong) - named, doubted, close]


def _coverage(outcomes: list[Outcome], quantity: str) -> float:
    return float(np.mean([own for o in outcomes for own in o.covered.get(quantity, [])]))


def tables() -> Iterator[Table]:
    found = _outcomes(KINDS, SEEDS)
    every = [outcome for own in found.values() for outcome in own]
    tallies = {kind: _tally(own) for kind, own in (found | {"all": every}).items()}
    header = ["kind", "right", "wrong, cause named", "wrong, not named", "right, undue doubt"]
    header += ["right, and within 1.15 of the path"]
    yield f"Of {len(SEEDS)} systems each", header, [[kind, *own] for kind, own in tallies.items()]

    smooth = found["no barrier"] + _outcomes(["no barrier"], MORE_SEEDS)["no barrier"]
    rare = [o for own in _outcomes(RARE_KINDS, SEEDS[:10], rare=True).values() for o in own]
    right, _, unnamed, doubted, _ = tallies["all"]
    shares = [
        ("Right", right / len(every), 0.92, 1),
        ("Right, in the worst kind", min(own[0] for own in tallies.values()) / len(SEEDS), 0.8, 1),
        ("Wrong, with no doubt that names the cause", unnamed / len(every), 0, 0.03),
        ("Of the right ones, with a doubt that is not due", doubted / right, 0, 0.1),
        (
            f"One state, of {len(smooth)} without a barrier",
            _tally(smooth)[0] / len(smooth),
            0.95,
            1,
        ),
        *((f"Covered: {name}", _coverage(every, name), 0.9, 0.99) for name in QUANTITIES),
        *(
            (f"Covered, rare visits: {name}", _coverage(rare, name), 0.9, 0.99)
            for name in QUANTITIES
        ),
        (
            f"Every state found, of {len(rare)} with rare visits",
            float(np.mean([bool(o.covered) for o in rare])),
            0,
            1,
        ),
    ]
    rows = [
        [name, f"{value:.1%}", f"{low:.0%} to {high:.0%}", met(low <= value <= high)]
        for name, value, low, high in shares
    ]
    yield "Shares", ["share", "measured", "wanted", ""], rows
