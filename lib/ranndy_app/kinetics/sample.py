"""The frames among which states are sought, and their averages over windows of time."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from sklearn.decomposition import PCA

from ranndy.data.frames import Run, read_rows, spread_rows, take_rows
from ranndy.data.statistics import Encoder, measure
from ranndy.errors import DataWarning
from ranndy.method.moments import Moments, product_sums
from ranndy.method.solves import Truncation, symmetric_spectrum
from ranndy.parallel import parallel_map, slices
from ranndy_app.kinetics.projection import Projection
from ranndy_app.kinetics.thresholds import SLOW_EIGENVALUE

_STRETCHES, _STRETCH_FRAMES = 256, 1024  # stand for data that is larger than all of them
_MOST_PAIRS = 20_000
_MOST_INPUTS = 256  # with more, the modes are nearly linear themselves
_FEWEST_LINEAR, _MOST_JUMPING = 12, 4
_MOST_VALUES, _FRAMES_PER_PASS = 2**23, 2**15
_APART = 2**32  # on the clock, between frames that are no neighbours
_MOST_PRINCIPAL, _FEW_INPUTS = 64, 12
_SLICES, _MOST_BIASED, _MOST_WIDE = 6, 4, 6
_BACKGROUND = 0.3  # the length of an axis that has shown no tie to the bias


def slowest_first(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """TICA on weighted pairs: the eigenvalues, their axes, and the mean."""
    shares = (weights / weights.sum()).astype(x.dtype)
    mean, roots = (shares @ x + shares @ y) / 2, np.sqrt(shares)[:, None]
    sums = np.empty((2, len(mean) + 1, len(mean) + 1))
    product_sums((x - mean) * roots, (y - mean) * roots, sums, x.dtype.type)
    sums[:, 0], sums[:, :, 0], sums[:, 0, 0] = 0, 0, 1  # they are centred, and the shares add to 1
    rounding = Truncation(100 * np.finfo(x.dtype).eps + 1e-9)
    values, axes, _ = symmetric_spectrum(Moments(sums), rounding)
    return values[1:], axes[1:, 1:].astype(x.dtype), mean


def means_of_rows(points: np.ndarray, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Of the `rows` from each start to the next. `np.add.reduceat` is several times slower."""
    if len(starts) == len(rows):
        return points.take(rows, axis=0)
    edges = np.r_[starts, len(rows)]
    members = csr_array((np.ones(len(rows), points.dtype), rows, edges), (len(starts), len(points)))
    return members @ points / np.diff(edges)[:, None].astype(points.dtype)


class WindowMeans(NamedTuple):
    means: np.ndarray
    weights: np.ndarray
    first: np.ndarray
    """Windows that the next one follows at once, spread through the data."""
    of_frame: np.ndarray

    def slow_part(self) -> np.ndarray:
        """The means along the axes that remember, each as long as its eigenvalue."""
        means, first = self.means, thinned(self.first, _MOST_PAIRS // 2)
        weights = np.sqrt(self.weights[first] * self.weights[first + 1])
        values, axes, mean = slowest_first(means[first], means[first + 1], weights)
        kept = values > max(SLOW_EIGENVALUE / 2, 2 * np.sqrt(len(values) / len(first)))
        return (means - mean) @ (axes * values.astype(axes.dtype))[:, kept]


@dataclass(frozen=True)
class Sample:
    """Unbroken stretches of the runs, in the slow modes and in slow linear coordinates.

    The modes part states that no plane does. The linear coordinates still show a state when the
    harmonics of a slower, smooth process fill the modes.
    """

    frames: np.ndarray
    """Counted through all runs."""
    points: np.ndarray
    """(frames, modes and then linear coordinates)"""
    weights: np.ndarray
    runs: np.ndarray
    clock: np.ndarray
    """Rises by 1 from a frame to its neighbour, and by more where there is none."""
    input_axes: np.ndarray
    """(inputs, linear coordinates)"""
    wanders: bool = False
    """Whether a wandering baseline has been taken out."""
    reweighted: bool = False
    """Whether the runs are biased, so that the frames' density tells more than their order."""

    @property
    def linear(self) -> slice:
        return slice(self.points.shape[1] - self.input_axes.shape[1], None)

    @cached_property
    def starts(self) -> np.ndarray:
        """Of the stretches, and then the number of frames."""
        return np.r_[0, np.flatnonzero(np.diff(self.clock) != 1) + 1, len(self.clock)]

    @cached_property
    def first(self) -> np.ndarray:
        """The frames that have a next one."""
        return np.flatnonzero(np.diff(self.clock) == 1)

    def moves(self, labels: np.ndarray) -> np.ndarray:
        """(from, to): the weight of the pairs of neighbours."""
        first, count = self.first, int(labels.max()) + 1
        places = labels[first].astype(int) * count + labels[first + 1]
        paired = self.weights[first] * self.weights[first + 1]
        return np.bincount(places, np.sqrt(paired), count**2).reshape(count, count)

    def on_modes_and_inputs(self, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Axes on the constant and the points, as ones on the modes and on constant and inputs."""
        on_modes, on_linear = np.split(axes[1:], [self.linear.start])
        on_inputs = np.vstack([axes[0], self.input_axes @ on_linear])
        return on_modes, on_inputs if on_inputs.any() else on_inputs[:0]

    def head(self, stop: int) -> "Sample":
        per_frame = ("frames", "points", "weights", "runs", "clock")
        return replace(self, **{name: getattr(self, name)[:stop] for name in per_frame})

    def only_linear(self, points: np.ndarray) -> "Sample":
        return replace(self, points=points.astype(np.float32))

    def windows(self, members: np.ndarray, width: int, columns: slice = slice(None)) -> WindowMeans:
        """Means over the `members` in each window. A pair needs two that are over half full."""
        ticks = self.clock[members] // width
        opens = np.r_[True, np.diff(ticks) > 0]
        starts = np.flatnonzero(opens)
        sizes = np.diff(starts, append=len(members))
        means = means_of_rows(self.points, members, starts)[:, columns]
        weights = self.weights[members[starts]]
        full = 2 * sizes > width
        first = np.flatnonzero((np.diff(ticks[starts]) == 1) & full[1:] & full[:-1])
        return WindowMeans(means, weights, thinned(first, _MOST_PAIRS), np.cumsum(opens) - 1)


def along_axes(
    projection: Projection, on_modes: np.ndarray, on_inputs: np.ndarray
) -> Iterator[np.ndarray]:
    """All frames, some at a time, along axes that `Sample.on_modes_and_inputs` gave."""

    def along(rows: slice) -> np.ndarray:
        points = read_rows(projection.coordinates, rows)[:, : len(on_modes)] @ on_modes
        if on_inputs.size:
            inputs = projection.model.basis_.network_.encoder(read_rows(projection.features, rows))
            points += inputs @ on_inputs[1:] + on_inputs[0]
        return points

    size = min(_FRAMES_PER_PASS, _MOST_VALUES // max(len(on_inputs), 1))
    return iter(parallel_map(along, slices(projection.starts[-1], size)))


def thinned(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[:: len(rows) // most + 1]


def jumpiness(steps: np.ndarray) -> np.ndarray:
    """Each column's excess kurtosis, beyond what chance gives."""
    squares = steps.astype(float) ** 2
    kurtosis = np.mean(squares**2, axis=0) / (np.mean(squares, axis=0) ** 2 + 1e-30) - 3
    return np.maximum(kurtosis - 2 * np.sqrt(24 / len(steps)), 0)


def _pairs(frames: np.ndarray, clock: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Some frames, and those that come about a `lag` later."""
    ahead = int(np.clip(np.searchsorted(frames, frames[0] + lag), 1, _STRETCH_FRAMES // 2))
    first = thinned(np.flatnonzero(clock[ahead:] - clock[:-ahead] == ahead), _MOST_PAIRS)
    return frames[first], frames[first + ahead]


def _input_axes(projection: Projection, pairs: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    model = projection.model
    encoder, count = model.basis_.network_.encoder, max(_FEWEST_LINEAR, model.n_components)
    if encoder.width > _MOST_INPUTS or not len(pairs[0]):
        return np.zeros((encoder.width, 0), np.float32)
    x, y = (take_rows([projection.features], side, encoder) for side in pairs)
    values, axes, _ = slowest_first(x.astype(float), y, np.ones(len(x)))
    # Noise can be slower than the states, whose jumps then still give them away.
    others = jumpiness((y - x) @ axes[:, count:]) * (values[count:] > SLOW_EIGENVALUE)
    jumping = count + np.argsort(-others)[: min(np.count_nonzero(others), _MOST_JUMPING)]
    return np.hstack([axes[:, :count], axes[:, jumping]]).astype(np.float32)


def _reweighted_axes(
    projection: Projection,
    frames: np.ndarray,
    pairs: tuple[np.ndarray, np.ndarray],
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Axes that are tied to the bias, wide or slow, and by how much to blur each input.

    The density of a count would otherwise have a peak at every whole number.
    """
    encoder = projection.model.basis_.network_.encoder
    most = min(_MOST_PAIRS // 2, _MOST_VALUES // encoder.width)
    some = thinned(frames, most)
    inputs = take_rows([projection.features], some, encoder)
    axes = bias_axes(inputs, np.log(weights[some, None]))
    if len(pairs[0]):
        whitening = principal_axes(inputs)[0]
        x, y = (take_rows([projection.features], thinned(side, most), encoder) for side in pairs)
        values, slow, _ = slowest_first(x @ whitening, y @ whitening, np.ones(len(x)))
        slow = (slow * values)[:, values > SLOW_EIGENVALUE][:, :_FEWEST_LINEAR]
        axes = np.hstack([axes, whitening @ slow])
    gaps = np.diff(np.sort(thinned(inputs, 1000), axis=0), axis=0)
    blur = np.where(gaps > 0, gaps, gaps.max(axis=0)).min(axis=0) / 2
    return axes.astype(np.float32), blur


def _stretches_of(count: int) -> np.ndarray:
    """All of so many frames, or evenly spread stretches if they are too many."""
    if count <= _STRETCHES * _STRETCH_FRAMES:
        return np.arange(count)
    firsts = np.linspace(0, count - _STRETCH_FRAMES, _STRETCHES).astype(int)
    return (firsts[:, None] + np.arange(_STRETCH_FRAMES)).ravel()


def _clock(frames: np.ndarray, runs: np.ndarray, every: int) -> np.ndarray:
    opens = np.r_[True, (np.diff(frames) > every) | (np.diff(runs) > 0)]
    stretch = np.cumsum(opens) - 1
    return stretch * _APART + np.arange(len(frames)) - np.flatnonzero(opens)[stretch]


def sample_of(projection: Projection, weights: np.ndarray | None = None, every: int = 1) -> Sample:
    """Frames without weight are left out. The others are neighbours if they are `every` apart."""
    if weights is None:
        frames = _stretches_of(projection.starts[-1])
    else:
        frames = np.flatnonzero(weights)[_stretches_of(int(np.count_nonzero(weights)))]
    runs = np.searchsorted(projection.starts, frames, side="right") - 1
    clock = _clock(frames, runs, every)
    pairs = _pairs(frames, clock, projection.model.lag)
    if weights is None:
        axes, kept_weights = _input_axes(projection, pairs), np.ones(len(frames))
    else:
        axes, blur = _reweighted_axes(projection, frames, pairs, weights)
        kept_weights = weights[frames]
    points = take_rows([projection.coordinates], frames)
    if axes.size:
        encoder = projection.model.basis_.network_.encoder
        linear = take_rows([projection.features], frames, lambda x: encoder(x) @ axes)
        if weights is not None:
            spread = np.linalg.qr(blur[:, None] * axes, mode="r")
            linear += np.random.default_rng(0).normal(size=(len(frames), len(spread))) @ spread
        points = np.hstack([points, linear])
    return Sample(frames, points, kept_weights, runs, clock, axes, reweighted=weights is not None)


def rough_encoder(runs: list[Run], periods: dict[int, float]) -> Encoder:
    """From a few frames, before there is a model. The model's fit warns of constant features."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return Encoder.fit(measure([spread_rows(runs, 2000)]), periods)


def principal_axes(inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The widest directions, scaled to unit variance, and their spreads."""
    count = min(int(np.clip(len(inputs) // 20, 2, _MOST_PRINCIPAL)), *inputs.shape)
    pca = PCA(count, iterated_power=1, n_oversamples=count, random_state=0)
    with np.errstate(
        invalid="ignore", divide="ignore"
    ):  # constant inputs have no variance to share
        pca.fit(inputs.astype(float))
    spreads = pca.singular_values_ / np.sqrt(len(inputs))
    kept = spreads > 1e-3 * spreads[0]
    return pca.components_[kept].T / spreads[kept], spreads[kept]


def _tied_to(white: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Axes along which frames of low and of high energy differ in mean or in spread.

    This is sliced average variance estimation (Cook and Weisberg 1991), summed over the columns of
    `energies`. The axes are as long as the tie is strong.
    """
    size = white.shape[1]
    total = np.zeros((size, size))
    for column in energies.T[np.ptp(energies, axis=0) > 0]:
        ties = np.zeros_like(total)
        for rows in np.array_split(np.argsort(column, kind="stable"), _SLICES):
            in_slice = white[rows]
            excess, mean = (
                in_slice.T @ in_slice / len(in_slice) - np.eye(size),
                in_slice.mean(axis=0),
            )
            ties += excess @ excess + 2 * np.outer(mean, mean)
        total += ties @ ties  # so that one true tie stands above many chance ones
    strengths, axes = np.linalg.eigh(total)
    lengths = (np.abs(strengths) / (strengths[-1] + 1e-300)) ** 0.25
    return (axes * lengths)[:, lengths > 0][:, ::-1][:, :_MOST_BIASED]


def bias_axes(inputs: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """(inputs, axes): those tied to the `energies`, then the inputs themselves or their widest."""
    whitening, spreads = principal_axes(inputs)
    tied = whitening @ _tied_to((inputs - inputs.mean(axis=0)) @ whitening, energies)
    if inputs.shape[1] <= _FEW_INPUTS:
        rest = np.eye(inputs.shape[1])
    else:
        rest = (whitening * spreads / spreads[:1])[:, :_MOST_WIDE]
    return np.hstack([tied, _BACKGROUND * rest])
