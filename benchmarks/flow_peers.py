"""Coherent sets beside deeptime's KernelCCA and a finite-element dynamic Laplacian.

The truth is that Laplacian's answer from more particles. KernelCCA is tuned against it on a few
particles, and its tuning is not timed.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from sklearn.cluster import KMeans

from flow_cases import overlaps
from flows import PARTICLES, SEEDS, bickley_vortices, quiet_sets, reference_of, simulated
from harness import Table, met, timed
from ranndy.systems.bickley import PERIOD

_TUNING_PARTICLES = 1000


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


def tables() -> Iterator[Table]:
    reference, tracks = reference_of("Bickley jet"), simulated("Bickley jet", PARTICLES, SEEDS[0])
    assert reference
    truth, few = reference.at(tracks[:, 0]), slice(_TUNING_PARTICLES)
    width, ridge = max(
        product((0.5, 1, 1.5), (1e-6, 1e-5, 1e-4, 1e-3)),
        key=lambda choice: _best_clusters(_kernel_cca(tracks[few], *choice), truth[few]).mean(),
    )
    quiet_sets(tracks[few])  # the imports
    ours = timed(lambda: quiet_sets(tracks, seed=SEEDS[0]), lambda own: overlaps(own.labels, truth))
    kernel = timed(lambda: _kernel_cca(tracks, width, ridge), lambda f: _best_clusters(f, truth))
    elements = timed(
        lambda: bickley_vortices(tracks),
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
    yield f"The Bickley jet's six vortices from {PARTICLES:,} particles", header, rows
