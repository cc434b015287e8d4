"""What a result answers, against exact values and deeptime, and how long it takes."""

import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import ranndy
import switching
from cases import ALANINE
from harness import Measured, Table, alone, met, peak_mb
from ranndy.limits import available_cores

# Seeds below 100 are for development. After a change to the method, move on to unused ones.
SEEDS = range(6000, 6100)
LAGS = np.array([0, 1, 3, 10, 30, 100, 300])


def _covers(estimate: Any, exact: Any) -> list[bool]:
    low, high = np.moveaxis(np.asarray(estimate.interval), -1, 0)
    return np.ravel((low <= exact) & (exact <= high)).tolist()


def _differences(system: Any, other: Any, comparison: Any, hidden: np.ndarray) -> list[bool]:
    def exact(own: Any, quantity: str, states: np.ndarray) -> float:
        if quantity == "population":
            return own.populations[states[0]]
        if quantity == "free_energy":
            return np.log(own.populations[hidden[0]] / own.populations[states[0]])
        if quantity == "rate":
            return np.log(own.generator[*states])
        return -np.log(np.sort(-np.linalg.eigvals(own.generator).real)[1])

    covered = []
    for entry in comparison.summary["differences"]:
        quantity, states = entry["quantity"], hidden[np.array(entry["states"], int) - 1]
        change = exact(other, quantity, states) - exact(system, quantity, states)
        low, high = np.log(entry["interval"]) if quantity in ("rate", "timescale") else entry["interval"]
        covered.append(low <= change <= high)
    return covered


def trial(seed: int) -> dict[str, list[bool]]:
    system = switching.draw(seed)
    mutant, (paths, runs) = system.stabilized(1, 0.7), system.simulate([seed, 0])
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        first, again, changed = (
            ranndy.analyze(own, progress=False)
            for own in (runs, system.simulate([seed, 1])[1], mutant.simulate([seed, 2])[1])
        )
        same = ranndy.compare({"first": first, "again": again})
        unlike = ranndy.compare({"first": first, "changed": changed})
        values, levels = [run[:, 0] for run in runs], system.centres[:, 0]
        edges = np.linspace(levels.min() - 0.3, levels.max() + 0.3, 21)
        average, exact = first.average(values), system.free_energy(edges)
        hidden, profile = system.states_of(paths, first.states.labels), first.free_energy(values, edges)
        relaxation = first.relaxation(values, LAGS, 0)
        return {
            "Averages in equilibrium": _covers(average.equilibrium, system.populations @ levels),
            "Averages by state": _covers(average.by_state, levels[hidden]),
            "Correlations": _covers(first.correlation(values, LAGS), system.correlation(LAGS)),
            "Relaxation": _covers(relaxation, system.relaxation(LAGS, hidden[0])),
            "Profiles, up to 6 kT": np.array(_covers(profile, exact))[exact < 6].tolist(),
            "Differences": _differences(
                system, mutant, unlike, system.states_of(paths, unlike.labels["first"])
            ),
            "A change of 0.7 kT is called a difference": [
                any(own["differs"] for own in unlike.summary["differences"])
            ],
            "Two samples of one condition are called different": [
                any(own["differs"] for own in same.summary["differences"])
            ],
        }


def _drawn() -> Table:
    with ProcessPoolExecutor(available_cores(), get_context("spawn")) as pool:
        trials = list(pool.map(trial, SEEDS))
    rows = []
    for name in trials[0]:
        share = np.mean(every := [one for own in trials for one in own[name]])
        verdict = met(share <= 0.08 if "Two samples" in name else share >= 0.88)
        rows.append([name, f"{share:.1%}", len(every), "" if "change" in name else verdict])
    return f"Of {len(SEEDS)} drawn systems: intervals that cover", ["answer", "share", "of", ""], rows


def _alanine() -> Table:
    """deeptime's Markov model on 100 clusters of the torsions, at 10 ps."""
    import mdtraj
    from deeptime.clustering import KMeans
    from deeptime.markov.msm import MaximumLikelihoodMSM

    files, top, lag = sorted(ALANINE.glob("*.dcd")), ALANINE / "ala2.pdb", 10
    runs = [mdtraj.load(file, top=top) for file in files]
    angles = [np.hstack([mdtraj.compute_phi(r)[1], mdtraj.compute_psi(r)[1]]) for r in runs]
    points, values = [np.hstack([np.cos(a), np.sin(a)]) for a in angles], [np.cos(a[:, 1]) for a in angles]
    clusters = KMeans(100, fixed_seed=1, n_jobs=1).fit(np.vstack(points)).fetch_model()
    labels = [clusters.transform(own) for own in points]
    model = MaximumLikelihoodMSM(lagtime=lag).fit(labels).fetch_model()
    every, flat = np.concatenate(labels), np.concatenate(values)
    means, edges = np.bincount(every, flat) / np.bincount(every), np.linspace(-1, 1, 11)
    steps, weights = np.array([1, 10, 30, 100]), model.compute_trajectory_weights(labels)
    density = np.histogram(flat, edges, weights=np.concatenate(weights))[0]

    result = ranndy.analyze(files, top=top, dt="1ps", progress=False)
    halves = {k: ranndy.analyze(files[k::2], top=top, dt="1ps", progress=False) for k in (0, 1)}
    compared = ranndy.compare(halves).summary
    answers = {
        "Mean of cos psi": (result.average(values).equilibrium, model.expectation(means)),
        "Its correlation at 10, 100, 300 and 1,000 ps": (
            result.correlation(values, lag * steps),
            model.correlation(means, maxtime=(steps[-1] + 1) * lag)[1][steps],
        ),
        "Free energy along it, in kT": (
            result.free_energy(values, edges),
            np.log(density.max() / density),
        ),
    }
    rows = [
        [name, np.round(ours.value, 3), np.round(theirs, 3), met(all(_covers(ours, theirs)))]
        for name, (ours, theirs) in answers.items()
    ]
    differs = any(own["differs"] for own in compared["differences"])
    rows.append(["Even and odd runs", compared["headline"], "", met(not differs)])
    return "Alanine dipeptide", ["answer", "ours", "deeptime", "in our interval"], rows


def _analyzed(folder: Path, n_frames: int) -> Measured:
    runs = switching.draw(0, 4).simulate(0, n_frames // 10, 10)[1]
    ranndy.analyze([run.astype(np.float32) for run in runs], progress=False, out=folder)
    return Measured(0, 0, None)


def _asked(folder: Path) -> Measured:
    result, name, seconds = ranndy.load(folder), "column 1", {}
    halves = [own > 0 for own in result.states.labels]
    for question, ask in {
        "with_states(2), the first call": lambda: result.with_states(2),
        "with_states(3)": lambda: result.with_states(3),
        "with_states(groups)": lambda: result.with_states([[0, 1], [2, 3]]),
        "with_states(labels)": lambda: result.with_states(halves),
        "average": lambda: result.average(name),
        "correlation, at 200 lags": lambda: result.correlation(name, range(200)),
        "free_energy, on 50 by 50 bins": lambda: result.free_energy([name, "column 2"], 50),
        "pathways": lambda: result.pathways(0, [2, 3]),
        "restarts": lambda: result.restarts(20),
    }.items():
        start = time.perf_counter()
        ask()
        seconds[question] = time.perf_counter() - start
    return Measured(0, peak_mb(), seconds)


def _costs() -> Table:
    found = []
    for n_frames in (10**5, 10**7):
        with tempfile.TemporaryDirectory() as name:
            alone(_analyzed, folder := Path(name, "result"), n_frames)
            found.append(alone(_asked, folder))
    small, large = found
    rows = [[k, f"{v:.2f}", f"{large.result[k]:.1f}", met(v < 1)] for k, v in small.result.items()]
    rows.append(["Peak memory in MB", f"{small.peak_mb:.0f}", f"{large.peak_mb:.0f}", met(large.peak_mb < 2000)])
    return "Seconds, on a loaded result", ["question", "100,000 frames", "ten million", ""], rows


def tables() -> Iterator[Table]:
    yield _drawn()
    if ALANINE.is_dir():
        yield _alanine()
    yield _costs()
