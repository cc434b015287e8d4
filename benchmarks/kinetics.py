"""The default analysis on data whose kinetics are known, and on real data with references."""

import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from chains import CASES, MERGED, Known
from harness import Table, met
from ranndy.analysis.modelling import Kinetics, find_kinetics, runs_of
from ranndy.analysis.stored import read_stored
from ranndy.io.arrays import Dataset
from ranndy.kinetics.states import States
from ranndy.kinetics.transitions import transition_counts
from ranndy.parallel import available_cores

SEEDS = range(30)
FACTOR, MARGIN = 1.35, 0.05
# Transitions are too few where a tolerance is within three standard deviations of counting noise.
ENOUGH_VISITS = 100
DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


class Outcome(NamedTuple):
    right: bool
    strictly: bool
    """Right without help from the intervals."""
    doubts: set[str]
    covered: tuple[bool, bool]
    """The slowest timescale and the largest population."""
    resolved: bool


def analyze(runs: list[np.ndarray]) -> Kinetics:
    spans = [[(index, 0, len(run))] for index, run in enumerate(runs)]
    return find_kinetics(Dataset([], spans, runs[0].shape[1], None, 1, "frames"), list(runs), {})


def _inside(truth: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    return (intervals[:, 0] <= truth + 1e-9) & (truth - 1e-9 <= intervals[:, 1])


def judge(known: Known, found: Kinetics) -> Outcome:
    assert isinstance(found.states, States)
    slow, count = found.states.relaxation, len(known.populations)
    populations, doubts = found.states.network.populations(), {f.code for f in found.verdict}
    if count == 1:  # the right verdict is no doubt
        right = doubts == {"no_slow_process"} and found.states.n_states == 1
        return Outcome(right, right, doubts - {"no_slow_process"}, (right, right), right)
    timed = len(slow.timescales) > 0 and _inside(known.timescales[:1], slow.intervals[:1])[0]
    covered = bool(timed), bool(_inside(known.populations[:1], populations.interval[:1])[0])
    if found.states.n_states != count or len(slow.timescales) < count - 1:
        return Outcome(False, False, doubts, covered, False)
    near = np.r_[
        np.abs(np.log(slow.timescales[: count - 1] / known.timescales)) <= np.log(FACTOR),
        np.abs(populations.value - known.populations) <= MARGIN,
    ]
    inside = np.r_[
        _inside(known.timescales, slow.intervals[: count - 1]),
        _inside(known.populations, populations.interval),
    ]
    visits = transition_counts(known.labels, count).sum(axis=0).min() if known.labels else np.inf
    shares, n_frames = known.populations, sum(map(len, known.runs))
    scatter = np.sqrt(2 * shares * (1 - shares) * known.timescales[0] / n_frames)
    too_few = np.r_[[visits < ENOUGH_VISITS] * (count - 1), 3 * scatter > MARGIN]
    right = (near | (inside & too_few)).all()
    return Outcome(bool(right), bool(near.all()), doubts, covered, True)


def _trial(name: str, seed: int) -> Outcome:
    with threadpool_limits(1):
        known = (CASES | MERGED)[name](seed)
        return judge(known, analyze(known.runs))


def _outcomes(names: list[str]) -> dict[str, list[Outcome]]:
    with ProcessPoolExecutor(available_cores(), get_context("spawn")) as pool:
        return {name: list(pool.map(partial(_trial, name), SEEDS)) for name in names}


def _tally(outcomes: list[Outcome]) -> Counter[str]:
    tally = Counter[str](seeds=len(outcomes))
    for o in outcomes:
        tally["right" if o.right else "doubted" if o.doubts else "clean"] += 1
        tally.update(
            strictly=o.strictly,
            alarms=o.right and bool(o.doubts - {"few_transitions"}),
            failed="not_markovian" in o.doubts,
            timescale=o.covered[0],
            population=o.covered[1],
        )
    return tally


def _known_cases() -> Iterator[Table]:
    found = _outcomes([*CASES, *MERGED])
    tallies = {name: _tally(found[name]) for name in CASES}
    total = sum(tallies.values(), Counter[str]())
    keys = ("right", "doubted", "clean", "strictly", "alarms", "timescale", "population")
    header = ["case", "right", "wrong, with a doubt", "wrong, clean", "right without intervals"]
    header += ["right, with another doubt", "timescale covered", "population covered"]
    rows = [
        [name, *(int(t[key]) for key in keys)] for name, t in (tallies | {"All": total}).items()
    ]
    yield f"Kinetics, of {len(SEEDS)} seeds", header, rows

    exact = [t["failed"] for name, t in tallies.items() if name.startswith("Exact")]
    caught = [
        np.mean([o.resolved or "not_markovian" in o.doubts for o in found[n]]) for n in MERGED
    ]
    targets: list[tuple[str, Any, float, float]] = [
        (
            "Right, in the worst case",
            min(t["right"] for t in tallies.values()) / len(SEEDS),
            0.85,
            1,
        ),
        ("Wrong with a clean verdict", total["clean"] / total["seeds"], 0, 0.03),
        ("Right, with another doubt", total["alarms"] / total["right"], 0, 0.15),
        ("The slowest timescale is covered", total["timescale"] / total["seeds"], 0.88, 1),
        ("The largest population is covered", total["population"] / total["seeds"], 0.88, 1),
        ("Exact chains fail the test, at worst", max(exact) / len(SEEDS), 0, 0.1),
        *(
            (f"{n}: fails or is resolved", share, 0.9, 1)
            for n, share in zip(MERGED, caught, strict=True)
        ),
    ]
    rows = [
        [name, f"{value:.1%}", f"{low:.0%} to {high:.0%}", met(low <= value <= high)]
        for name, value, low, high in targets
    ]
    yield "Targets", ["share", "measured", "target", ""], rows


def _hidden_markov_model(features: list[np.ndarray], count: int, lag: int) -> tuple[Any, Any]:
    """deeptime's, with the true number of states and a good lag given. Timescales in frames."""
    from deeptime.clustering import KMeans
    from deeptime.markov import hmm

    if features[0].shape[1] == 1:
        runs = [run[:, 0].astype(float) for run in features]
        start = hmm.init.gaussian.from_data(runs, count, reversible=True)
    else:
        centres = KMeans(75, fixed_seed=1).fit(np.concatenate(features)[::5]).fetch_model()
        runs = [centres.transform(run) for run in features]
        start = hmm.init.discrete.metastable_from_data(runs, count, lag)
    chain = hmm.MaximumLikelihoodHMM(start, lagtime=lag).fit(runs).fetch_model().transition_model
    return chain.timescales(), np.sort(chain.stationary_distribution)[::-1]


def _listed(values: Any, form: str) -> str:
    return ", ".join(format(value, form) for value in values)


def _real_data() -> Iterator[Table]:
    # The input, the time between frames, its unit in ps, and the lag for deeptime.
    cases = {
        "Alanine dipeptide (ps)": ("alanine-dipeptide", "1ps", 1, 2, 10),
        "Alanine, short runs (ps)": ("alanine-short-runs", "1ps", 1, 3, 5),
        "RNase H (ms)": ("tables/rnase-h-force.txt", "1ms", 1e9, 3, 1),
    }
    rows = []
    for name, (path, dt, unit, count, lag) in cases.items():
        with tempfile.TemporaryDirectory() as out:
            command = ["analyze", str(DATA / path), "--dt", dt, "--out", out]
            subprocess.run(
                [sys.executable, "-m", "ranndy", *command], check=True, capture_output=True
            )
            summary = json.loads(Path(out, "summary.json").read_text())
            features = list(map(np.asarray, runs_of(read_stored(Path(out)).dataset)))
        analyze(features[:1])  # both are timed from the same features, and warm
        _hidden_markov_model([np.concatenate(features)[:9000]], 2, lag)
        clock = [time.perf_counter()]
        analyze(features)
        clock.append(time.perf_counter())
        timescales, populations = _hidden_markov_model(features, count, lag)
        ours, theirs = np.diff([*clock, time.perf_counter()])
        found = np.array(summary["timescales"][:2]) / unit
        doubts = ", ".join(finding["code"] for finding in summary["verdict"])
        rows += [
            [
                name,
                "ours",
                _listed(found, ".3g"),
                _listed(summary["populations"], ".3f"),
                f"{ours:.1f}",
                doubts,
            ],
            [
                "",
                "deeptime",
                _listed(timescales[:2], ".3g"),
                _listed(populations, ".3f"),
                f"{theirs:.1f}",
                "",
            ],
        ]
    yield "Real data", ["data", "method", "timescales", "populations", "seconds", "doubts"], rows


def tables() -> Iterator[Table]:
    yield from _known_cases()
    if DATA.is_dir():
        yield from _real_data()
    else:
        print(f"The real data was skipped: {DATA} is missing.")
