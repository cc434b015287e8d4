"""Coherent sets against a dynamic Laplacian and deeptime's KernelCCA, and on many particles.

The Agulhas field is real, and is read from ../shared/data. The other flows are simulated.
"""

import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.cluster import KMeans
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
from harness import Measured, Table, alone, met, peak_mb, timed
from ranndy.parallel import thread_count
from ranndy.systems.bickley import PERIOD, seed_particles

SEEDS = range(7100, 7110)
PARTICLES = 5000
AGULHAS = Path(__file__).resolve().parents[2] / "shared" / "data" / "flows" / "agulhas_velocity.nc"
_REFERENCE_PARTICLES, _TUNING_PARTICLES = 12_000, 800
_FLOWS = {"Agulhas rings": 2, "Bickley jet": 6, "Rotating double gyre": 2, "Mixing": 0}


def _sets(particles: Any, **options: Any) -> Any:
    with warnings.catch_warnings(action="ignore", category=ranndy.DataWarning):
        return ranndy.coherent_sets(particles, **options)


def _simulated(flow: str, count: int, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    if flow == "Bickley jet":
        return bickley_tracks(seed_particles(count, seed))
    starts = rng.random((count, 2))
    return mixing_tracks(starts, rng) if flow == "Mixing" else double_gyre_tracks(starts)


def _vortices(tracks: np.ndarray) -> np.ndarray:
    """The Bickley jet's. Eight modes also hold the two sides of the jet, which are larger."""
    memberships = laplacian_memberships(tracks, np.zeros(len(tracks), bool), 8, PERIOD)
    return memberships[:, (memberships > 0.5).sum(axis=0).argsort()[:6]]


@cache
def _reference(flow: str) -> Reference | None:
    if flow in ("Agulhas rings", "Mixing"):
        return agulhas_reference(AGULHAS, _REFERENCE_PARTICLES) if _FLOWS[flow] else None
    tracks = _simulated(flow, _REFERENCE_PARTICLES, 0)
    if flow == "Bickley jet":
        return Reference(tracks[:, 0], _vortices(tracks))
    at_wall = (np.abs(tracks[:, 0] - 0.5) > 0.49).any(axis=1)
    return Reference(tracks[:, 0], laplacian_memberships(tracks, at_wall, 2))


def _trial(flow: str, seed: int, reference: Reference | None) -> list[tuple[int, np.ndarray]]:
    """The number of sets and their overlaps, from whole tracks and with a third missing."""
    with threadpool_limits(1):
        if flow == "Agulhas rings":
            whole = _sets(AGULHAS, region=AGULHAS_REGION, window=(0, 90), seed=seed)
        else:
            whole = _sets(_simulated(flow, PARTICLES, seed), seed=seed)
        tracks = whole.tracks.positions
        missing = np.random.default_rng([seed, 1]).random(tracks.shape[:2]) < 1 / 3
        gappy = np.where(missing[..., None], np.nan, tracks)
        results = whole, _sets(gappy, sphere=flow == "Agulhas rings", seed=seed)
    truth = reference.at(tracks[:, 0]) if reference else np.zeros((len(tracks), 0), bool)
    return [(result.n_sets, overlaps(result.labels, truth)) for result in results]


def _recovery() -> Table:
    flows = [flow for flow in _FLOWS if flow != "Agulhas rings" or AGULHAS.exists()]
    rows = []
    with ProcessPoolExecutor(thread_count(), get_context("spawn")) as pool:
        jobs = {
            flow: [
                pool.submit(_trial, flow, seed, _reference(flow))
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


def _kernel_cca(tracks: np.ndarray, width: float, ridge: float) -> np.ndarray:
    """Its leading functions. It takes two times, and is told the period."""
    from deeptime.decomposition import KernelCCA
    from deeptime.kernels import GaussianKernel

    radius = PERIOD / (2 * np.pi)
    start, end = (
        np.column_stack([radius * np.cos(x / radius), radius * np.sin(x / radius), y])
        for x, y in (tracks[:, 0].T, tracks[:, -1].T)
    )
    estimator = KernelCCA(GaussianKernel(width), n_eigs=10, epsilon=ridge * len(tracks))
    return estimator.fit((start, end)).fetch_model().eigenvectors.real


def _best_clusters(functions: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The overlaps under the number of functions and of clusters that suit the truth best."""
    choices = [(count, count + more) for count in range(7, 11) for more in (0, 1)]
    found = (KMeans(k, n_init=3, random_state=0).fit_predict(functions[:, :n]) for n, k in choices)
    return max((overlaps(1 + labels, truth) for labels in found), key=np.mean)


def _peers() -> Table:
    reference, tracks = _reference("Bickley jet"), _simulated("Bickley jet", PARTICLES, SEEDS[0])
    assert reference
    truth, few = reference.at(tracks[:, 0]), slice(_TUNING_PARTICLES)
    width, ridge = max(
        product((0.5, 0.75, 1, 1.5), (1e-5, 1e-4, 1e-3, 1e-2)),
        key=lambda choice: _best_clusters(_kernel_cca(tracks[few], *choice), truth[few]).mean(),
    )
    ours = timed(lambda: _sets(tracks, seed=SEEDS[0]), lambda own: overlaps(own.labels, truth))
    kernel = timed(lambda: _kernel_cca(tracks, width, ridge), lambda f: _best_clusters(f, truth))
    elements = timed(
        lambda: _vortices(tracks),
        lambda own: overlaps((1 + own.argmax(axis=1)) * (own.max(axis=1) > 0.5), truth),
    )
    ahead = ours.result.mean() >= kernel.result.mean() and kernel.seconds >= 20 * ours.seconds
    entries = {
        "ranndy.coherent_sets, no options": ours,
        f"KernelCCA, width {width:g} and ridge {ridge:g} per particle; one fit": kernel,
        "Finite-element dynamic Laplacian, told the period and the modes": elements,
    }
    rows = [
        [
            name,
            f"{own.result.mean():.2f}",
            f"{own.result.min():.2f}",
            f"{own.seconds:.1f}",
            f"{own.seconds / ours.seconds:.1f}",
            met(ahead) if own is kernel else "",
        ]
        for name, own in entries.items()
    ]
    header = ["method", "mean overlap", "least", "seconds", "over ours", ""]
    return f"The Bickley jet's six vortices from {PARTICLES:,} particles", header, rows


def _many(count: int) -> Measured:
    tracks = bickley_tracks(seed_particles(count, SEEDS[0]), n_times=10)
    start = time.perf_counter()
    n_sets = _sets(tracks, seed=SEEDS[0]).n_sets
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
    yield _peers()
    yield _scale()
