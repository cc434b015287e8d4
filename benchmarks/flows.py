"""Coherent sets against a dynamic Laplacian, and on many particles.

The Agulhas field is real, and is read from ../shared/data. The other flows are simulated.
"""

import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import ranndy
from flow_cases import (
    AGULHAS_REGION,
    Reference,
    agulhas_reference,
    bickley_tracks,
    double_gyre_tracks,
    laplacian_memberships,
    mixing_tracks,
    overlaps,
)
from harness import Measured, Table, alone, met, peak_mb
from ranndy.parallel import thread_count
from ranndy.systems.bickley import PERIOD, seed_particles

SEEDS = range(8400, 8410)
PARTICLES = 5000
AGULHAS = Path(__file__).resolve().parents[2] / "shared" / "data" / "flows" / "agulhas_velocity.nc"
_REFERENCE_PARTICLES = 12_000
_FLOWS = {"Agulhas rings": 2, "Bickley jet": 6, "Rotating double gyre": 2, "Mixing": 0}


def quiet_sets(particles: Any, **options: Any) -> Any:
    with warnings.catch_warnings(action="ignore", category=ranndy.DataWarning):
        return ranndy.coherent_sets(particles, **options)


def simulated(flow: str, count: int, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    if flow == "Bickley jet":
        return bickley_tracks(seed_particles(count, seed))
    starts = rng.random((count, 2))
    return mixing_tracks(starts, rng) if flow == "Mixing" else double_gyre_tracks(starts)


def bickley_vortices(tracks: np.ndarray) -> np.ndarray:
    """The Bickley jet's. Eight modes also hold the two sides of the jet, which are larger."""
    memberships = laplacian_memberships(tracks, np.zeros(len(tracks), bool), 8, PERIOD)
    return memberships[:, (memberships > 0.5).sum(axis=0).argsort()[:6]]


@cache
def reference_of(flow: str) -> Reference | None:
    if flow in ("Agulhas rings", "Mixing"):
        return agulhas_reference(AGULHAS, _REFERENCE_PARTICLES) if _FLOWS[flow] else None
    tracks = simulated(flow, _REFERENCE_PARTICLES, 0)
    if flow == "Bickley jet":
        return Reference(tracks[:, 0], bickley_vortices(tracks))
    at_wall = (np.abs(tracks[:, 0] - 0.5) > 0.49).any(axis=1)
    return Reference(tracks[:, 0], laplacian_memberships(tracks, at_wall, 2))


def _trial(flow: str, seed: int, reference: Reference | None) -> list[tuple[int, np.ndarray]]:
    """The number of sets and their overlaps, from whole tracks and with a third missing."""
    with threadpool_limits(1):
        if flow == "Agulhas rings":
            whole = quiet_sets(AGULHAS, region=AGULHAS_REGION, window=(0, 90), seed=seed)
        else:
            whole = quiet_sets(simulated(flow, PARTICLES, seed), seed=seed)
        tracks = whole.tracks.positions
        missing = np.random.default_rng([seed, 1]).random(tracks.shape[:2]) < 1 / 3
        gappy = np.where(missing[..., None], np.nan, tracks)
        results = whole, quiet_sets(gappy, sphere=flow == "Agulhas rings", seed=seed)
    truth = reference.at(tracks[:, 0]) if reference else np.zeros((len(tracks), 0), bool)
    return [(result.n_sets, overlaps(result.labels, truth)) for result in results]


def _recovery() -> Table:
    flows = [flow for flow in _FLOWS if flow != "Agulhas rings" or AGULHAS.exists()]
    rows = []
    with ProcessPoolExecutor(thread_count(), get_context("spawn")) as pool:
        jobs = {
            flow: [
                pool.submit(_trial, flow, seed, reference_of(flow))
                for seed in SEEDS[: 5 if flow == "Agulhas rings" else None]
            ]
            for flow in flows
        }
        for flow, own in jobs.items():
            trials = [job.result() for job in own]
            counts = np.array([[count for count, _ in trial] for trial in trials])
            shown = [" or ".join(map(str, np.unique(column))) for column in counts.T]
            if not _FLOWS[flow]:
                rows.append([flow, len(own), *shown, "", "", "", "", met(not counts.any())])
                continue
            whole, gappy = np.array([[shares for _, shares in t] for t in trials]).swapaxes(0, 1)
            fall = whole - gappy
            exact = flow == "Agulhas rings" or (counts == _FLOWS[flow]).all()
            found = exact and whole.min() >= (0.7 if flow == "Agulhas rings" else 0.5)
            figures = (whole.mean(), whole.min(), fall.mean(), fall.max())
            verdict = f"{met(found)}; with gaps {met(fall.max() <= 0.1)}"
            rows.append([flow, len(own), *shown, *(f"{value:.2f}" for value in figures), verdict])
    header = ["flow", "seeds", "sets", "sets with gaps", "mean overlap", "least"]
    header += ["mean fall with gaps", "largest", ""]
    return (
        "Overlap with a dynamic Laplacian, and with a third of the positions missing",
        header,
        rows,
    )


def _many(count: int) -> Measured:
    tracks = bickley_tracks(seed_particles(count, SEEDS[0]), n_times=10)
    start = time.perf_counter()
    n_sets = quiet_sets(tracks, seed=SEEDS[0]).n_sets
    return Measured(time.perf_counter() - start, peak_mb(), n_sets)


def _scale() -> Table:
    small, large = (alone(_many, count) for count in (100_000, 1_000_000))
    verdict = met(large.seconds <= 12 * small.seconds and large.peak_mb < 2000)
    rows = [
        [count, own.result, f"{own.seconds:.1f}", f"{own.peak_mb:.0f}", text]
        for count, own, text in (("100,000", small, ""), ("1,000,000", large, verdict))
    ]
    return "The Bickley jet at ten times", ["particles", "sets", "seconds", "peak MB", ""], rows


def tables() -> Iterator[Table]:
    yield _recovery()
    yield _scale()
