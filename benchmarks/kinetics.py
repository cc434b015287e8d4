"""The default analysis on drawn systems whose hidden paths are known."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

from drawn_systems import KINDS, draw
from harness import Table, met
from judging import Outcome, ThinOutcome, agree, judge, judge_thin, losing_frames
from ranndy.limits import available_cores
from ranndy_app.options import Options
from ranndy_app.states.plain import find_plain
from ranndy_app.states.slow_models import SlowModels
from thin_systems import DATA, RECORDS, THIN_KINDS, cut_record, draw_thin, draw_wandering

# Seeds below 100 are for development. After a change to the method, move on to unused ones.
SEEDS, MORE_SEEDS = range(8000, 8025), range(8025, 8060)
THIN_SEEDS, RECORD_SEEDS, WANDERING_SEEDS = range(9000, 9023), range(9000, 9005), range(9000, 9060)
REPEATS = range(5)  # the seeds of the analysis, each of which loses other frames
RARE_KINDS = ("features", "channel", "counts", "angles", "short runs", "off equilibrium")
QUANTITIES = ("timescales", "rates", "populations")


def _trial(kind: str, seed: int, rare: bool) -> Outcome:
    with threadpool_limits(1):
        drawn = draw(kind, seed, rare=rare)
        start = time.process_time()
        found = find_plain(SlowModels(list(drawn.runs), drawn.periodic))
        seconds = time.process_time() - start
    outcome = judge(drawn, found.states, {finding.code for finding in found.verdict})
    return outcome._replace(seconds=seconds)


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


def _thin_trial(kind: str, seed: int) -> list[ThinOutcome]:
    """As for a molecule, whose runs have no gain or offset."""
    thin, outcomes = (cut_record if kind in RECORDS else draw_thin)(kind, seed), []
    for own_seed in REPEATS:
        kept = losing_frames(thin, own_seed)
        with threadpool_limits(1):
            models = SlowModels(list(kept.runs), options=Options(seed=own_seed))
            outcomes.append(judge_thin(kept, find_plain(models, unequal_runs=False).states))
    return outcomes


def _wandering_trial(seed: int) -> int:
    with threadpool_limits(1):
        return find_plain(SlowModels(list(draw_wandering(seed)))).states.n_states


def _thin_shares(systems: list[list[ThinOutcome]]) -> list[float]:
    every = [outcome for repeats in systems for outcome in repeats]
    one_way = [outcome.false_return for outcome in every if outcome.false_return is not None]
    return [
        float(np.mean([outcome.found for outcome in every])),
        float(np.mean([agree(repeats) for repeats in systems])),
        sum(outcome.covered for outcome in every) / len(every),
        sum(one_way) / max(len(one_way), 1),
    ]


def _share_table(title: str, shares: Sequence[tuple[str, float, float, float]]) -> Table:
    rows = [
        [name, f"{value:.1%}", f"{low:.0%} to {high:.0%}", met(low <= value <= high)]
        for name, value, low, high in shares
    ]
    return title, ["share", "measured", "wanted", ""], rows


def thin_tables() -> Iterator[Table]:
    records = RECORDS if DATA.is_dir() else RECORDS[2:]  # the others are simulated
    plans = dict.fromkeys(THIN_KINDS, THIN_SEEDS) | dict.fromkeys(records, RECORD_SEEDS)
    with ProcessPoolExecutor(available_cores(), get_context("spawn")) as pool:
        jobs = {kind: pool.map(_thin_trial, repeat(kind), seeds) for kind, seeds in plans.items()}
        counts = np.array(list(pool.map(_wandering_trial, WANDERING_SEEDS)))
        found = {kind: list(systems) for kind, systems in jobs.items()}
    found["all"] = [repeats for systems in found.values() for repeats in systems]
    header = ["kind", "systems", "slowest state found", "seeds agree", "covered", "false return"]
    rows = [
        [kind, len(systems), *(f"{share:.0%}" for share in _thin_shares(systems))]
        for kind, systems in found.items()
    ]
    yield f"Few transitions, on {len(REPEATS)} seeds each", header, rows

    has_state, agreed, covered, false_return = _thin_shares(found["all"])
    shares = [
        ("The slowest state is found", has_state, 0.9, 1),
        ("Seeds agree on the number of states and the slowest timescale", agreed, 0.95, 1),
        ("Covered: the slowest timescale", covered, 0.88, 0.99),
        ("A return that never happened has a rate", false_return, 0, 0.02),
        (
            f"One state, of {len(counts)} brief ones without a barrier",
            np.mean(counts == 1),
            0.95,
            1,
        ),
    ]
    yield _share_table("Shares with few transitions", shares)


def tables() -> Iterator[Table]:
    yield from well_sampled_tables()
    yield from thin_tables()


def well_sampled_tables() -> Iterator[Table]:
    found = _outcomes(KINDS, SEEDS)
    every = [outcome for own in found.values() for outcome in own]
    tallies = {kind: _tally(own) for kind, own in (found | {"all": every}).items()}
    header = ["kind", "right", "wrong, cause named", "wrong, not named", "right, undue doubt"]
    header += ["right, and within 1.15 of the path"]
    yield f"Of {len(SEEDS)} systems each", header, [[kind, *own] for kind, own in tallies.items()]

    seconds = np.array([outcome.seconds for outcome in every])
    median = np.median(seconds)
    row = [f"{median:.1f}", f"{seconds.max():.1f}", np.sum(seconds > 10 * median)]
    yield "CPU seconds", ["median", "longest", "systems over ten times the median"], [row]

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
    yield _share_table("Shares", shares)
