"""Fits against the clock, with their held-out scores."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import clone

from ranndy.core.frames import read_rows
from ranndy.io.arrays import Dataset
from ranndy.io.provenance import processor
from ranndy.limits import require_memory
from ranndy.operators.koopman import Koopman
from ranndy.paper.estimators import paper_basis, paper_koopman
from ranndy.parallel import thread_count

# A quick fit is repeated up to this often and this long, since one short timing is noisy.
_REPEATS, _REPEAT_SECONDS = 5, 3


def _seconds(model: Koopman, runs: list[np.ndarray]) -> float:
    seconds: list[float] = []
    while len(seconds) < _REPEATS and sum(seconds) < _REPEAT_SECONDS:
        start = time.perf_counter()
        model.fit(runs)
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds))


def _held_out_score(model: Koopman, runs: list[np.ndarray], test: Sequence[np.ndarray]) -> float:
    """On an independent run or, without one, on each run's last quarter after a second fit."""
    if test:
        return model.score(test)
    early, late = zip(*(np.split(run, [3 * len(run) // 4]) for run in runs), strict=True)
    return clone(model).fit(early).score(late)


def timed_fit(
    dataset: Dataset,
    test: Sequence[np.ndarray],
    method: str,
    basis: dict[str, Any],
    n_components: int,
    seed: int,
) -> tuple[Koopman, dict[str, Any]]:
    """The model, and a record of its time and its accuracy."""
    size = 8 * sum(dataset.lengths) * dataset.n_features
    require_memory(size, "A timed fit, which keeps its frames at hand,", "Raise the stride.")
    runs = [read_rows(run, slice(0, len(run))) for run in dataset.runs()]
    model = paper_koopman(paper_basis(method, **basis), dataset.lag, n_components, seed)
    return model, {
        "seconds": _seconds(model, runs),
        "hardware": f"{processor()}; threads: {thread_count()}",
        "eigenvalues": model.eigenvalues_,
        "intervals": model.eigenvalue_intervals(),
        "held_out_vamp2": _held_out_score(model, runs, test),
        "learning_curve": getattr(model.basis_, "learning_curve_", None),
        "n_pairs": model.n_pairs_,
        "n_features": model.n_features_in_,
        "seed": model.seed_,
    }
