"""Runs seen through a model's slow coordinates, on which every later step is cheap."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ranndy.data.frames import JoinedRun, Run, as_runs, read_rows, rows_per_read
from ranndy.errors import InputError
from ranndy.estimators.transfer_operators import Koopman
from ranndy.intervals import N_BLOCKS
from ranndy.parallel import parallel_map, slices
from ranndy_app.kinetics.thresholds import FAINTEST_EIGENVALUE

_FRAMES_PER_READ = 2**16


def noise_level(model: Koopman) -> float:
    """The least eigenvalue that counts. Among many features, some correlate by chance."""
    chance = ((16 + 2 * np.log(2 * model.n_features_in_)) / model.n_pairs_) ** 0.5
    return max(FAINTEST_EIGENVALUE, float(chance))


def confirmed_eigenvalues(model: Koopman) -> np.ndarray:
    """Of the modes that stand clear of noise once their overfit is taken off."""
    values = (model.eigenvalues_ - model.uncertainty_.overfit)[1:]
    return values[: np.sum(values > noise_level(model))]


@dataclass(frozen=True)
class Projection:
    model: Koopman
    coordinates: np.ndarray
    """(frames, coordinates), run after run: the modes after the constant, and a few faster ones."""
    lengths: np.ndarray
    features: Run
    """(frames, features): the runs themselves, joined and not copied."""

    @cached_property
    def starts(self) -> np.ndarray:
        """Each run's first frame, and then the number of frames."""
        return np.r_[0, np.cumsum(self.lengths)]

    @property
    def runs(self) -> list[np.ndarray]:
        return self.by_run(self.coordinates)

    def by_run(self, values: np.ndarray) -> list[np.ndarray]:
        return np.split(values, self.starts[1:-1])

    @property
    def longest_run(self) -> int:
        return int(self.lengths.max())

    @property
    def threshold(self) -> float:
        return noise_level(self.model)

    @property
    def n_slow(self) -> int:
        """How many modes stand clear of noise."""
        return len(confirmed_eigenvalues(self.model))

    def stretches(self, span: int, every: int = 1) -> Iterator[tuple[int, slice, np.ndarray]]:
        """Yield (block, frames, the places among them from which a run lasts `span` more)."""
        total = len(self.coordinates)
        for block in range(N_BLOCKS):
            first, stop = (-(-edge * total // N_BLOCKS) for edge in (block, block + 1))
            for part in slices(stop - first, _FRAMES_PER_READ):
                start = first + part.start
                frames = np.arange(start, first + part.stop, every)
                ends = self.starts[np.searchsorted(self.starts, frames, side="right")]
                rows = slice(start, min(first + part.stop + span, total))
                yield block, rows, frames[frames + span < ends] - start

    def read(self, frames: slice) -> np.ndarray:
        return read_rows(self.coordinates, frames)


def run_and_frame(frames: np.ndarray, starts: np.ndarray) -> list[tuple[int, int]]:
    """Of frames that are counted through all runs."""
    runs = np.searchsorted(starts, frames, side="right") - 1
    return list(zip(runs.tolist(), (frames - starts[runs]).tolist(), strict=True))


def _require_reversible(model: Koopman) -> None:
    if not isinstance(model, Koopman) or not model.reversible or model.n_components < 2:
        raise InputError(
            "States and rates need a Koopman model with reversible=True and 2+ components, also "
            "for a driven system. For periods, call ranndy.kinetics.oscillations on the runs."
        )


def _coordinate_weights(model: Koopman) -> np.ndarray:
    """Of the modes after the constant, and the spare ones, which older files hold in `weights_`."""
    spare = getattr(model, "spare_weights_", model.weights_[:, :0])
    return np.hstack([model.weights_[:, 1:], spare])


def slow_coordinates(model: Koopman, X: Any) -> Any:
    _require_reversible(model)
    weights = _coordinate_weights(model)
    return model._map(X, lambda x: model._combine(x, weights).astype(np.float32))


def project(
    model: Koopman, runs: Any, *, allocate: Callable[[Sequence[int], type], np.ndarray] = np.empty
) -> Projection:
    """Evaluate a model along the runs, once, for the other functions of the kinetics.

    Parameters
    ----------
    model : A fitted, reversible `Koopman` with at least two components.
    runs : One (frames, features) array, or a list of them.
    allocate : Makes the array of the result from a shape and a dtype. It may be memory-mapped.

    Returns
    -------
    Projection : The slow `coordinates` of all frames. `n_slow` of them stand clear of noise.

    Examples
    --------
    >>> flips = np.random.default_rng(0).random(5000) < 0.02
    >>> run = flips.cumsum() % 2 + np.random.default_rng(1).normal(0, 0.1, 5000)
    >>> projection = project(Koopman(n_components=3, random_state=0).fit(run), run)
    >>> projection.n_slow
    1
    """
    _require_reversible(model)
    runs = as_runs(runs, columns=model.columns_)
    joined = JoinedRun(runs)
    coordinates = allocate((len(joined), _coordinate_weights(model).shape[1]), np.float32)

    def fill(rows: slice) -> None:
        coordinates[rows] = slow_coordinates(model, read_rows(joined, rows))
        read_rows(coordinates, slice(0, 1))  # lets go of a mapped array's pages

    size = 2 * rows_per_read(max(joined.shape[1], coordinates.shape[1]))
    list(parallel_map(fill, slices(len(joined), size)))
    return Projection(model, coordinates, np.array([len(run) for run in runs]), joined)
