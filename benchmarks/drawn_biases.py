"""Random potentials under four kinds of bias, with exact populations, and faults put into them.

Each is written as PLUMED or WHAM would write it, and analyzed with no option but the bias.
"""

import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise, product
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import biased_runs
import ranndy
from biased_runs import Wells
from harness import Table, met
from ranndy.limits import available_cores

# Seeds below 100 are for development. After a change to the method, move on to unused ones.
SEEDS = range(5000, 5015)
BIASES = ("static", "OPES", "metadynamics", "umbrella")
STEPS_PER_FRAME = {"dense": 25, "sparse": 1000}
FAULTS = ("shift", "swap", "restart")
_SPRING = 150.0


class Drawn(NamedTuple):
    wells: Wells
    places: list[np.ndarray]
    features: list[np.ndarray]
    beside: list[np.ndarray]
    """Per run, the bias or the restrained variable."""
    centres: np.ndarray | None


class Outcome(NamedTuple):
    right: bool
    doubted: bool
    covered: list[bool]
    false_alarm: bool
    faults_met: dict[str, bool]
    detail: str


def draw_wells(rng: np.random.Generator) -> Wells:
    """One to four wells, the rarest down to 0.3%, behind barriers of at least 2 kT."""
    count = rng.choice([1, 2, 2, 2, 3, 3, 4])
    while True:
        x, y = np.sort(rng.uniform(-2, 2, count)), rng.uniform(-0.4, 0.4, count)
        shares = np.exp(-rng.uniform(0, 5, count))
        widths = rng.uniform(0.13, 0.26, count)
        wells = Wells(tuple(zip(x, y, strict=True)), tuple(shares / shares.sum()), tuple(widths))
        energy, at = wells.free_energy(), np.searchsorted(biased_runs.GRID, x)
        tops = np.array([energy[a : b + 1].max() for a, b in pairwise(at)])
        lowest = tops - np.maximum(energy[at[1:]], energy[at[:-1]])
        if np.all(lowest >= 2) and np.all(tops - energy.min() <= 13):
            return wells


def draw(bias: str, saved: str, seed: int) -> Drawn:
    rng = np.random.default_rng([seed, BIASES.index(bias), saved == "sparse"])
    wells, every, centres = draw_wells(rng), STEPS_PER_FRAME[saved], None
    length = 12_000 if saved == "dense" else 1500
    if bias == "umbrella":
        x = np.array(wells.centres)[:, 0]
        centres = np.arange(x.min() - 0.5, x.max() + 0.6, 0.14)
        made = [
            biased_runs.umbrella(wells, rng.integers(2**31), c, length // 8, every, _SPRING)[0]
            for c in centres
        ]
        runs = [(own, own[:, 0]) for own in made]
    else:
        simulate = {"static": biased_runs.static, "OPES": biased_runs.opes}
        run = simulate.get(bias, biased_runs.metadynamics)
        # The bias is built at the same pace, however seldom the frames are saved.
        made = [run(wells, rng.integers(2**31), length * every // 25, 25) for _ in range(2)]
        runs = [(own[0][:: every // 25], own[-1][:: every // 25]) for own in made]
    places, noise = [own for own, _ in runs], int(rng.choice([0, 0, 3, 8]))
    features = [
        biased_runs.hidden_among_noise(own, rng.integers(2**31), noise) if noise else own
        for own in places
    ]
    return Drawn(wells, places, features, [own for _, own in runs], centres)


def _write(path: Path, names: list[str], times: np.ndarray, values: np.ndarray) -> str:
    header = f"! FIELDS time {' '.join(names)}"
    np.savetxt(path, np.column_stack([times, values]), "%.5f", header=header, comments="#")
    return str(path)


def analyze(drawn: Drawn, fault: str = "") -> Any:
    """The features and the bias are in files of their own, and the bias has a row at time 0."""
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        folder, inputs, files = Path(name), [], []
        beside = list(drawn.beside)
        if fault == "swap":
            first = len(beside) // 2 - 1
            if drawn.centres is None:
                beside[first : first + 2] = beside[first + 1], beside[first]
        features = list(drawn.features)
        if fault == "swap" and drawn.centres is not None:
            features[first : first + 2] = features[first + 1], features[first]
        for k, (x, own) in enumerate(zip(features, beside, strict=True)):
            times, frames = np.arange(len(own)), np.arange(1, len(own))
            if fault == "restart":  # the row at the restart is written twice, as engines do
                half = len(own) // 2
                rows = np.r_[times[: half + 1], times[half:]]
                own, times = own[rows], np.r_[times[: half + 1], times[half:] - half]
                stamps = np.where(frames > half, frames - half, frames)
            else:
                stamps = frames - (fault == "shift")
            names = [f"x{i}" for i in range(x.shape[1])]
            inputs.append(_write(folder / f"run{k}.dat", names, stamps, x[frames]))
            column = "b.bias" if drawn.centres is None else "x"
            files.append(_write(folder / f"COLVAR.{k}", [column], times, own))
        options: dict[str, Any] = {"bias": "b.bias", "bias_file": files}
        if drawn.centres is not None:
            lines = (f"{f} {c} {_SPRING}\n" for f, c in zip(files, drawn.centres, strict=True))
            (folder / "metadata").write_text("".join(lines))
            options = {"windows": folder / "metadata"}
        try:
            return ranndy.analyze(inputs, kT=1, progress=False, **options)
        except ranndy.InputError as error:
            return str(error)


def _fault_met(drawn: Drawn, fault: str, clean: Any) -> bool:
    """Whether it is named, or put right so that the weights are those of the sound files."""
    found = analyze(drawn, fault)
    if isinstance(found, str):
        return {"shift": "shifted by 1 frame", "swap": "swapped"}.get(fault, "?") in found
    if isinstance(clean, str):
        return False
    logs = [np.log(own.states.weights + 1e-300) for own in (found, clean)]
    both = np.all([own.states.weights > 0 for own in (found, clean)], axis=0)
    return bool(np.std((logs[0] - logs[1])[both]) < 0.1)


def judge(drawn: Drawn, result: Any) -> tuple[bool, list[bool]]:
    """Whether the states and populations are right, and which intervals hold the truth."""
    sides = drawn.wells.side(np.vstack([own[1:] for own in drawn.places]))
    states, exact = result.states, np.array(drawn.wells.shares)
    shared = np.zeros((states.n_states, len(exact)))
    np.add.at(shared, (np.concatenate(states.labels), sides), states.weights)
    wells = shared.argmax(axis=1)
    if sorted(wells) != list(range(len(exact))) or np.any(shared.max(0) < 0.9 * shared.sum(0)):
        return False, []
    low, high = np.transpose(result.summary["population_intervals"])
    covered = (low <= exact[wells] + 1e-9) & (exact[wells] <= high + 1e-9)
    close = np.abs(states.populations - exact[wells]) <= 0.05
    return bool(np.all(close | covered)), covered.tolist() * (len(exact) > 1)


def trial(bias: str, saved: str, seed: int, faults: tuple[str, ...] = FAULTS) -> Outcome:
    with threadpool_limits(1):
        clean = analyze(drawn := draw(bias, saved, seed))
        faults_met = {fault: _fault_met(drawn, fault, clean) for fault in faults}
    if isinstance(clean, str):
        return Outcome(False, True, [], True, faults_met, clean)
    right, covered = judge(drawn, clean)
    doubts = [finding["code"] for finding in clean.summary["verdict"]]
    detail = f"{np.sort(drawn.wells.shares)[::-1].round(3)} {clean.states.populations.round(3)}"
    doubted = bool(set(doubts) - {"no_slow_process"})
    return Outcome(right, doubted, covered, False, faults_met, f"{detail} {doubts}")


def tables() -> Iterator[Table]:
    kinds = list(product(BIASES, STEPS_PER_FRAME))
    with ProcessPoolExecutor(available_cores(), get_context("spawn")) as pool:
        jobs = {kind: [pool.submit(trial, *kind, seed) for seed in SEEDS] for kind in kinds}
        found = {", ".join(kind): [job.result() for job in own] for kind, own in jobs.items()}
    every = [outcome for own in found.values() for outcome in own]

    def shares(outcomes: list[Outcome]) -> list[Any]:
        return [
            np.mean([own.right for own in outcomes]),
            np.mean([not own.right and not own.doubted for own in outcomes]),
            np.mean([covers for own in outcomes for covers in own.covered]),
            *(np.mean([own.faults_met[fault] for own in outcomes]) for fault in FAULTS),
            np.mean([own.false_alarm for own in outcomes]),
            np.mean([own.right and own.doubted for own in outcomes]),
        ]

    header = [
        "bias",
        "right",
        "wrong, no doubt",
        "covered",
        *FAULTS,
        "false alarm",
        "right, doubted",
    ]
    rows = [[k, *(f"{s:.1%}" for s in shares(own))] for k, own in (found | {"all": every}).items()]
    wanted = [(0.9, 1), (0, 0.03), (0.88, 1), *[(0.95, 1)] * len(FAULTS), (0, 0.02), (0, 1)]
    rows.append(["", *(met(a <= s <= b) for s, (a, b) in zip(shares(every), wanted, strict=True))])
    yield f"Of {len(SEEDS)} random potentials each", header, rows
