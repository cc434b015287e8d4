"""Many features, reduced once to the few dozen coordinates that have memory at any lag.

The method is integrated TICA (IVAC; Lorpaiboon et al. 2020): a frame is paired with the mean of
later frames at many lags, so that one matrix product serves them all.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ranndy.bases.automatic.rounds import LEAST_EMPHASIS, linear_layer
from ranndy.bases.automatic.search_data import (
    MOST_INPUTS,
    PAIRS_PER_INPUT,
    SearchData,
    principal_axes,
    screen,
)
from ranndy.bases.cross_validation import validate
from ranndy.data.frames import JoinedRun, Run, read_rows, rows_per_read, take_rows
from ranndy.data.statistics import Encoder
from ranndy.estimators.transfer_operators import Koopman
from ranndy.method.moments import Moments, product_sums
from ranndy.method.network import Layer, Network, forward
from ranndy.method.pairs import make_pairs
from ranndy.method.solves import Truncation
from ranndy.parallel import own_threads, parallel_map, slices
from ranndy_app.kinetics.lags import pilot_lags
from ranndy_app.kinetics.thresholds import CLEAR_OF_ZERO

_MOST_SLOW, _PRINCIPAL = 32, 16
_MOST_FRAMES, _BLOCKS = 50_000, 40


@dataclass(frozen=True)
class Reduction:
    encoder: Encoder
    weights: np.ndarray
    """(encoded features, coordinates)"""

    def apply(
        self, runs: Sequence[Run], allocate: Callable[[Sequence[int], type], np.ndarray]
    ) -> list[Run]:
        joined = JoinedRun(runs)
        reduced = allocate((len(joined), self.weights.shape[1]), np.float32)

        def fill(rows: slice) -> None:
            reduced[rows] = self.encoder(read_rows(joined, rows)) @ self.weights
            read_rows(reduced, slice(0, 1))  # lets go of a mapped array's pages

        list(parallel_map(fill, slices(len(joined), 4 * rows_per_read(joined.shape[1]))))
        return list(np.split(reduced, joined.starts[1:-1]))

    def on_features(self, model: Koopman, periodic: Mapping[int, float]) -> Koopman:
        """A model that was fitted to the coordinates, as one of the features themselves."""
        inner, whole = model.basis_.network_, copy(model)
        scale = inner.encoder.factor
        front = linear_layer(self.weights * scale, -inner.encoder.centre * scale)
        whole.basis, whole.basis_ = copy(model.basis), copy(model.basis_)
        for basis in (whole.basis, whole.basis_):
            basis.periodic = periodic  # type: ignore[union-attr]
        whole.basis_.network_ = Network(self.encoder, _folded(front, inner.layers))
        whole.n_features_in_ = len(self.encoder.centre)
        return whole


def _folded(front: Layer, layers: tuple[Layer, ...]) -> tuple[Layer, ...]:
    """Two linear layers in a row are one."""
    first = layers[0]
    if first.activation != "identity":
        return front, *layers
    return linear_layer(front.weights @ first.weights, first(front.biases[None])[0]), *layers[1:]


def find_reduction(
    runs: Sequence[Run], periodic: Mapping[int, float], seed: int
) -> Reduction | None:
    """None if the features are few, or the frames too few to tell their memory from chance.

    The slow coordinates are those that held-out frames confirm. Principal axes, and inputs that
    remember only together or by their size, stand beside them for what is not linear.
    """
    starts, rng = np.cumsum([0, *map(len, runs)]), np.random.default_rng(seed)
    width, count = runs[0].shape[1] + len(periodic), min(starts[-1] - len(runs), _MOST_FRAMES)
    if width <= 2 * (_MOST_SLOW + _PRINCIPAL) or count < PAIRS_PER_INPUT * min(width, MOST_INPUTS):
        return None
    frames = np.setdiff1d(np.linspace(0, starts[-1] - 1, count).astype(int), starts - 1)
    lags, pairs = pilot_lags(runs), make_pairs([run for run in runs if len(run) > 1], None, 1)
    with own_threads():
        data = SearchData(pairs, Encoder.fit(pairs.statistics, periodic), _MOST_FRAMES, rng)

        def later(rows: np.ndarray, lag: int) -> np.ndarray:
            last = starts[np.searchsorted(starts, rows, side="right")] - 1
            return take_rows(runs, np.minimum(rows + lag, last), data.encoder)

        screened = frames[:: len(frames) // len(data.inputs.subsample[0]) + 1]
        x = later(screened, 0)
        memories, couples = zip(*(screen(x, later(screened, lag)) for lag in lags), strict=True)
        # A lag at which nothing remembers gives all inputs a 1, which says nothing.
        memory = np.mean([at_lag for at_lag in memories if at_lag.min() < 1] or memories, axis=0)
        memory = np.maximum(memory / memory.max(), LEAST_EMPHASIS)
        front = data.view(0).front
        scale = np.ones(len(front[0].biases)) if front else memory

        def block_sums(rows: np.ndarray) -> np.ndarray:
            future = reduce(np.add, (later(rows, lag) for lag in lags)) / len(lags)
            x, y = (forward(front, side) for side in (later(rows, 0), future))
            return product_sums(x, y, np.empty((2, *[len(scale) + 1] * 2), np.float32), np.float32)

        halves = np.zeros((2, 2, *[len(scale) + 1] * 2))
        for block, sums in enumerate(parallel_map(block_sums, np.array_split(frames, _BLOCKS))):
            halves[block % 2] += sums
    halves *= np.outer(np.r_[1, scale], np.r_[1, scale])
    with own_threads():
        validated = validate(Moments(halves), _MOST_SLOW, _MOST_SLOW, Truncation(1e-9))
    slow = (
        scale[:, None] * validated.starts[-1, 1:, validated.held_out > CLEAR_OF_ZERO / count**0.5].T
    )
    columns = [
        front[0].weights @ slow if front else slow,
        principal_axes(x, memory, _PRINCIPAL, rng),
        np.arange(width)[:, None] == np.unique(np.vstack(couples))[:_PRINCIPAL],
    ]
    return Reduction(data.encoder, np.hstack(columns, dtype=np.float32))
