"""The lag and the models of an analysis, which do not depend on the number of states."""

import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ranndy.bases.automatic.basis import AutoBasis
from ranndy.data.frames import Run, read_rows
from ranndy.data.reweighting import with_weights
from ranndy.errors import DataWarning
from ranndy.estimators.transfer_operators import Koopman
from ranndy.method.pairs import make_pairs
from ranndy.method.random_network import RandomNetwork
from ranndy.model_files import load, save
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.kinetics.lags import (
    COMPONENT_STEPS,
    LEAN_NEURONS,
    fit_within_rank,
    may_hide_more,
    run_pilots,
)
from ranndy_app.kinetics.projection import Projection, confirmed_eigenvalues, project
from ranndy_app.kinetics.reduction import Reduction, find_reduction
from ranndy_app.limits import require_disk
from ranndy_app.options import Options
from ranndy_app.storage.records import read_json, write_json
from ranndy_app.storage.store import Store

MOST_IN_MEMORY = 2**25
"""Numbers. A larger array stays on disk, and is read in chunks."""
_CODE = "states/slow_models.py"
Value = TypeVar("Value")


def in_memory_if_small(runs: list[Run]) -> list[Run]:
    if sum(len(run) * run.shape[1] for run in runs) > MOST_IN_MEMORY:
        return runs
    return [read_rows(run, slice(0, len(run))) for run in runs]


def runs_of(dataset: Dataset) -> list[Run]:
    return in_memory_if_small(dataset.runs())


def allocator(scratch: Path) -> Callable[[Sequence[int], type], np.ndarray]:
    def allocate(shape: Sequence[int], dtype: type) -> np.ndarray:
        if np.prod(shape) <= MOST_IN_MEMORY:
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
    given, n_states = options.n_components, options.n_states or 1
    return [given] if given else [n for n in COMPONENT_STEPS if n >= n_states] or [n_states]


def unfitted(lag: int, count: int, periodic: dict[int, float], options: Options) -> Koopman:
    paper = RandomNetwork(**options.network or {}, periodic=periodic)
    lean = AutoBasis(periodic=periodic, max_neurons=LEAN_NEURONS)
    return Koopman(
        lag=lag,
        n_components=count,
        basis=paper if options.basis == "paper" else lean,
        random_state=options.seed,
    )


@dataclass
class SlowModels:
    runs: list[Run]
    periodic: dict[int, float] = field(default_factory=dict)
    options: Options = field(default_factory=Options)
    store: Store = field(default_factory=lambda: Store(Path(tempfile.gettempdir()), temporary=True))
    depends_on: Any = None
    """All that tells these models from others in the `store`."""
    weights: np.ndarray | None = None
    """Per frame of all runs, if they are biased."""

    @cached_property
    def _reduction(self) -> tuple[Reduction | None, list[str]]:
        if self.options.basis == "paper":  # which is a network on the features themselves
            return None, []
        seed = self.options.seed
        return with_doubts(partial(find_reduction, self.runs, self.periodic, seed))

    @cached_property
    def _inputs(self) -> tuple[list[Run], dict[int, float]]:
        """The runs that every fit reads, and their periods."""
        if reduction := self._reduction[0]:
            return reduction.apply(self.runs, allocator(self.store.folder)), {}
        return self.runs, self.periodic

    @cached_property
    def pilots(self) -> dict[str, Any]:
        def run() -> dict[str, Any]:
            best, lags = run_pilots(*self._inputs, self.options.seed)
            n_slow, crowded = len(confirmed_eigenvalues(best)), bool(may_hide_more(best))
            return {"lag": best.lag, "tried": lags, "n_slow": n_slow, "crowded": crowded}

        return self.store.kept("pilots", _CODE, self.depends_on, run)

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

    def projected(self, model: Koopman) -> Projection:
        return project(model, self.runs, allocate=allocator(self.store.folder))

    def growing(self, lag: int | None) -> Iterator[tuple[Koopman, list[str], bool]]:
        """Models with more and more components, their warnings, and whether each is the last."""
        counts = component_counts(self.options)
        if lag is None:
            lag = self.pilots["lag"]
            if self.pilots["crowded"] and counts[0] == COMPONENT_STEPS[0]:
                counts = counts[1:] or counts
        for count in counts:
            step, fit = f"model-{count}", partial(self._fit, lag, count)
            depends_on = [self.depends_on, lag]
            model, doubts = self.store.kept(step, _CODE, depends_on, fit, _save_fit, _load_fit)
            is_exhausted = model.n_components < count  # the data has no distinct values for more
            yield model, doubts, is_exhausted or count == counts[-1]
            if is_exhausted:
                return


def _save_fit(path: Path, fit: tuple[Koopman, list[str]]) -> None:
    write_json(f"{path}.doubts", fit[1])
    save(fit[0], path)


def _load_fit(path: Path) -> tuple[Koopman, list[str]]:
    return load(path), read_json(f"{path}.doubts")
