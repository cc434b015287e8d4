"""Coherent sets against known members, their cores against a dynamic Laplacian, and their cost.

The Agulhas field is real, and is read from ../shared/data. The other flows are simulated.
"""

import time
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.cluster import KMeans

import ranndy
from drawn_flows import Flow, amid_chaos, bickley_jet, in_a_current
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
from ranndy.systems.bickley import PERIOD, seed_particles

SEEDS = range(9200, 9220)
PARTICLES = 5000
AGULHAS = Path(__file__).resolve().parents[2] / "shared" / "data" / "flows" / "agulhas_velocity.nc"
_REFERENCE_PARTICLES = 12_000
_TUNING_PARTICLES = 1000


def quiet_sets(particles: Any, **options: Any) -> Any:
    with warnings.catch_warnings(action="ignore", category=ranndy.DataWarning):
        return ranndy.coherent_sets(particles, **options)


def labels_above(memberships: np.ndarray, level: float) -> np.ndarray:
    return (1 + memberships.argmax(axis=1)) * (memberships.max(axis=1) > level)


def _mixing(count: int, seed: int) -> Flow:
    rng = np.random.default_rng(seed)
    return mixing_tracks(rng.random((count, 2)), rng), np.zeros((count, 0), dtype=bool)


def bickley_vortices(tracks: np.ndarray) -> np.ndarray:
    """The Bickley jet's. Eight modes also hold the two sides of the jet, which are larger."""
    memberships = laplacian_memberships(tracks, np.zeros(len(tracks), bool), 8, PERIOD)
    return memberships[:, (memberships > 0.5).sum(axis=0).argsort()[:6]]


def _whole_sets() -> Table:
    flows = {
        "Vortices amid chaos": amid_chaos,
        "Eddies in a current": in_a_current,
        "Bickley jet": bickley_jet,
        "Mixing": _mixing,
    }
    rows = []
    for name, draw in flows.items():
        whole, gappy, n_sets = [], [], np.zeros(2, dtype=int)
        for seed in SEEDS:
            tracks, truth = draw(PARTICLES, seed)
            missing = np.random.default_rng([seed, 1]).random(tracks.shape[:2]) < 1 / 3
            with_gaps = np.where(missing[..., None], np.nan, tracks)
            results = quiet_sets(tracks, seed=seed), quiet_sets(with_gaps, seed=seed)
            whole += list(overlaps(results[0].labels, truth))
            gappy += list(overlaps(results[1].labels, truth))
            n_sets += [result.n_sets for result in results]
        figures = [f"{f(own):.2f}" if own else "" for own in (whole, gappy) for f in (np.mean, min)]
        verdict = met(np.mean(whole) >= 0.85 if whole else not n_sets.any())
        rows.append([name, len(whole), n_sets[0], *figures[:2], n_sets[1], *figures[2:], verdict])
    header = ["flow", "vortices", "sets", "mean overlap", "least"]
    header += ["sets with a third missing", "mean overlap", "least", ""]
    return f"Overlap with the known members, over {len(SEEDS)} draws", header, rows


def _core_row(flow: str, reference: Reference, results: list[Any]) -> list[Any]:
    shares = [
        overlaps(labels_above(own.memberships, 0.5), reference.at(own.tracks.positions[:, 0]))
        for own in results
    ]
    counts = " or ".join(map(str, sorted({own.n_sets for own in results})))
    return [flow, counts, f"{np.mean(shares):.2f}", f"{np.min(shares):.2f}"]


def _cores() -> Table:
    fine, seeds = bickley_tracks(seed_particles(_REFERENCE_PARTICLES, 0)), SEEDS[:5]
    results = [quiet_sets(bickley_jet(PARTICLES, seed)[0], seed=seed) for seed in seeds]
    rows = [_core_row("Bickley jet", Reference(fine[:, 0], bickley_vortices(fine)), results)]

    def gyre(count: int, seed: int) -> np.ndarray:
        return double_gyre_tracks(np.random.default_rng(seed).random((count, 2)))

    fine = gyre(_REFERENCE_PARTICLES, 0)
    at_wall = (np.abs(fine[:, 0] - 0.5) > 0.49).any(axis=1)
    reference = Reference(fine[:, 0], laplacian_memberships(fine, at_wall, 2))
    results = [quiet_sets(gyre(PARTICLES, seed), seed=seed) for seed in seeds]
    rows.append(_core_row("Rotating double gyre", reference, results))
    if AGULHAS.exists():
        reference = agulhas_reference(AGULHAS, _REFERENCE_PARTICLES)
        results = [
            quiet_sets(AGULHAS, region=AGULHAS_REGION, window=(0, 90), seed=n) for n in seeds
        ]
        rows.append(_core_row("Agulhas rings", reference, results))
    title = "Cores and a dynamic Laplacian's sets, both at one half, over five draws"
    return title, ["flow", "sets", "mean overlap", "least"], rows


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


def _kernel_peer() -> Table:
    """KernelCCA is tuned against the truth on a few particles, and its tuning is not timed."""
    (tracks, truth), few = bickley_jet(PARTICLES, SEEDS[0]), slice(_TUNING_PARTICLES)
    width, ridge = max(
        product((0.5, 1, 1.5), (1e-6, 1e-5, 1e-4, 1e-3)),
        key=lambda choice: _best_clusters(_kernel_cca(tracks[few], *choice), truth[few]).mean(),
    )
    ours = timed(lambda: quiet_sets(tracks, seed=SEEDS[0]), lambda own: overlaps(own.labels, truth))
    kernel = timed(lambda: _kernel_cca(tracks, width, ridge), lambda f: _best_clusters(f, truth))
    entries = {"ranndy.coherent_sets": ours, f"KernelCCA, width {width:g}, ridge {ridge:g}": kernel}
    rows = [[n, f"{own.result.mean():.2f}", f"{own.seconds:.1f}"] for n, own in entries.items()]
    return "One draw of the Bickley jet", ["method", "mean overlap", "seconds"], rows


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
    yield _whole_sets()
    yield _cores()
    yield _scale()
    yield _kernel_peer()
