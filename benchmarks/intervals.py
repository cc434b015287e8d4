"""How often the 95% intervals hold the exact eigenvalue, over 100 independent data sets."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import ranndy
from cases import LANGEVIN, exact_eigenvalues, linear_processes, simulate
from harness import Table, met
from ranndy.parallel import parallel_map

BASES: dict[str, Any] = {"auto": "auto", "paper's network": ranndy.RandomNetwork()}


SEEDS = range(1100, 1200)
CURVED, _DECAYS = "curved_map", (0.9, 0.85)


def _curved(seed: int) -> np.ndarray:
    """A map with an inverse changes no eigenvalue."""
    a, b = linear_processes(_DECAYS, 20_000, seed).T
    return np.column_stack([np.sinh(a), b + a**2])


def _estimates(name: str, count: int) -> np.ndarray:
    """(bases, components, [value, low, high], data sets)"""

    def on_data_set(seed: int) -> list[np.ndarray]:
        run = _curved(seed) if name == CURVED else simulate(name, seed)
        models = [
            ranndy.Koopman(n_components=count, basis=b, random_state=seed) for b in BASES.values()
        ]
        return [
            np.column_stack([m.fit(run).eigenvalues_, m.eigenvalue_intervals()]) for m in models
        ]

    return np.stack(list(parallel_map(on_data_set, SEEDS)), axis=-1)


def tables() -> Iterator[Table]:
    rows = []
    for name in (*LANGEVIN, CURVED):
        exact = np.r_[1, _DECAYS, _DECAYS[0] ** 2] if name == CURVED else exact_eigenvalues(name)
        exact = exact[1:, None]
        for label, estimates in zip(BASES, _estimates(name, len(exact) + 1), strict=True):
            values, low, high = estimates[1:].swapaxes(0, 1)
            covered = np.sum((low <= exact) & (exact <= high), axis=1)
            widths = np.median(high - low, axis=1) / 2 / (1.96 * values.std(axis=1, ddof=1))
            shown = [", ".join(map(str, covered)), ", ".join(f"{width:.2f}" for width in widths)]
            rows.append([name, label, *shown, met(covered.min() >= 88 and widths.max() <= 1.5)])
    header = ["system", "basis", "covered of 100", "half-width over 1.96 s.d.", ""]
    yield "Intervals", header, rows
