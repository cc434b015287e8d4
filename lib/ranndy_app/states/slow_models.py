"""The lag and the models of an analysis, which do not depend on the number of states."""

import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ranndy.bases.automatic.basis import AutoBasis
from ranndy.data.frames import Run
from ranndy.errors import DataWarning
from ranndy.estimators.koopman import Koopman
from ranndy.method.pairs import make_pairs
from ranndy.method.random_network import RandomNetwork
from ranndy.method.reweighting import with_weights
from ranndy.model_files import load, save
from ranndy_app.kinetics.pilots import COMPONENT_STEPS, fit_within_rank, may_hide_more, run_pilots
from ranndy_app.kinetics.projection import confirmed_eigenvalues
from ranndy_app.kinetics.reduction import Reduction, find_reduction
from ranndy_app.limits import require_disk
from ranndy_app.preparation import Options
from ranndy_app.storage.kept_steps import KeptSteps

MOST_IN_MEMORY = 2**25
"""Numbers. A larger array stays on disk, and is read in chunks."""
Value = TypeVar("Value")


def allocator(scratch: Path | None) -> Callable[[Sequence[int], type], np.ndarray]:
    def allocate(shape: Sequence[int], dtype: type) -> np.ndarray:
        if scratch is None or np.prod(shape) <= MOST_IN_MEMORY:
            return np.empty(shape, dtype)
        scratch.mkdir(parents=True, exist_ok=True)
        # A mapped file that outgrows the disk ends the process without a word.
        n_bytes = int(np.prod(shape)) * np.dtype(dtype).itemsize
        require_disk(n_bytes, scratch, "The slow modes", "Free some space, or raise --stride.")
        with tempfile.TemporaryFile(dir=scratch) as file:  # the mapping outlasts it
            array = np.memmap(file, dtype, "w+", shape=tuple(shape))
        return array

    return allocate


def with_doubts(work: Callable[[], Value]) -> tuple[Value, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        value = work()
    return value, [str(warning.message) for warning in caught if warning.category is DataWarning]


def component_counts(options: Options) -> list[int]:
    """Those to try in turn."""
    given, n_states = options.get("n_components"), options.get("n_states") or 1
    return [given] if given else [n for n in COMPONENT_STEPS if n >= n_states] or [n_states]


def unfitted(lag: int, count: int, periodic: dict[int, float], options: Options) -> Koopman:
    paper = RandomNetwork(**options.get("network", {}), periodic=periodic)
    return Koopman(
        lag=lag,
        n_components=count,
        basis=paper if options.get("basis") == "paper" else AutoBasis(periodic=periodic),
        random_state=options.get("seed", 0),
    )


@dataclass
class SlowModels:
    runs: list[Run]
    periodic: dict[int, float]
    options: Options
    scratch: Path | None
    kept: KeptSteps
    weights: np.ndarray | None = None
    """Per frame of all runs, if they are biased."""

    @cached_property
    def _reduction(self) -> tuple[Reduction | None, list[str]]:
        if self.options.get("basis") == "paper":  # which is a network on the features themselves
            return None, []
        seed = self.options.get("seed", 0)
        return with_doubts(partial(find_reduction, self.runs, self.periodic, seed))

    @cached_property
    def _inputs(self) -> tuple[list[Run], dict[int, float]]:
        """The runs that every fit reads, and their periods."""
        if reduction := self._reduction[0]:
            return reduction.apply(self.runs, allocator(self.scratch)), {}
        return self.runs, self.periodic

    @cached_property
    def pilots(self) -> dict[str, Any]:
        def run() -> dict[str, Any]:
            best, lags = run_pilots(*self._inputs, self.options.get("seed", 0))
            n_slow, crowded = len(confirmed_eigenvalues(best)), bool(may_hide_more(best))
            return {"lag": best.lag, "tried": lags, "n_slow": n_slow, "crowded": crowded}

        return self.kept.result("pilots", run)

    def _fit(self, lag: int, count: int) -> tuple[Koopman, list[str]]:
        (runs, periodic), (reduction, earlier) = self._inputs, self._reduction
        model = unfitted(lag, count, periodic, self.options)
        data: Any = runs
        if self.weights is not None:
            data = with_weights(
                make_pairs(runs, None, lag), self.weights, list(map(len, runs)), lag
            )
        model, doubts = with_doubts(partial(fit_within_rank, model, data))
        return reduction.on_features(model, self.periodic) if reduction else model, earlier + doubts

    def growing(self, lag: int | None) -> Iterator[tuple[Koopman, list[str]]]:
        """Models with more and more components, and their warnings. Pilots stand in for no lag."""
        counts = component_counts(self.options)
        if lag is None:
            lag = self.pilots["lag"]
            if self.pilots["crowded"] and counts[0] == COMPONENT_STEPS[0]:
                counts = counts[1:] or counts
        for count in counts:
            fit, kept = partial(self._fit, lag, count), self.kept.given(lag)
            model, doubts = kept.result(f"model-{count}", fit, _save_fit, _load_fit)
            yield model, doubts
            if model.n_components < count:  # the data has no distinct values for more
                return


def _save_fit(fit: tuple[Koopman, list[str]], path: Path) -> None:
    vars(fit[0])["doubts"] = fit[1]
    save(fit[0], path)


def _load_fit(path: Path) -> tuple[Koopman, list[str]]:
    model = load(path)
    return model, vars(model).pop("doubts")
