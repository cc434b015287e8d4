"""Coherent sets beside a finite-element dynamic Laplacian, on the Bickley jet's known vortices.

The two take turns on one thread, and their processor time is counted.
"""

import time
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from drawn_flows import bickley_jet
from flow_cases import overlaps
from flows import PARTICLES, SEEDS, bickley_vortices, labels_above, quiet_sets
from harness import Table, met


def _trial(seed: int) -> list[tuple[float, float, float]]:
    """Per contender, its mean overlap, its least, and its seconds."""
    tracks, truth = bickley_jet(PARTICLES, seed)
    start = time.process_time()
    ours = overlaps(quiet_sets(tracks, seed=seed).labels, truth)
    middle = time.process_time()
    memberships = bickley_vortices(tracks)
    seconds = middle - start, time.process_time() - middle
    levels = [overlaps(labels_above(memberships, level), truth) for level in np.arange(1, 51) / 100]
    results = (ours, seconds[0]), (levels[-1], seconds[1]), (max(levels, key=np.mean), seconds[1])
    return [(shares.mean(), shares.min(), spent) for shares, spent in results]


def tables() -> Iterator[Table]:
    with threadpool_limits(1):
        quiet_sets(bickley_jet(1000, 0)[0])  # the imports
        trials = np.array([_trial(seed) for seed in SEEDS[:5]])
    means, least, seconds = trials[..., 0].mean(0), trials[..., 1].min(0), trials[..., 2].mean(0)
    names = (
        "ranndy.coherent_sets, no options",
        "Dynamic Laplacian, told the period and the modes, cut at one half",
        "The same, cut at the level that suits each draw's truth best",
    )
    verdicts = met(means[0] == means.max() and seconds[0] <= seconds[1]), "", ""
    rows = [
        [name, f"{mean:.3f}", f"{low:.2f}", f"{spent:.1f}", verdict]
        for name, mean, low, spent, verdict in zip(
            names, means, least, seconds, verdicts, strict=True
        )
    ]
    header = ["method", "mean overlap", "least", "processor seconds", ""]
    yield (
        f"The Bickley jet's six vortices, from five draws of {PARTICLES:,} particles",
        header,
        rows,
    )
