"""What the basis search sees of the data: a subsample to place neurons, and folds to judge them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ranndy.bases.automatic.rounds import LEAST_EMPHASIS, PAIRS_PER_FUNCTION, Fold, linear_layer
from ranndy.bases.cross_validation import deal_folds
from ranndy.data.statistics import Encoder, Statistics
from ranndy.data.streaming import Pairs
from ranndy.method.network import Layer, forward

# The subsample grows with the data, to meet any state of some fifty frames a few times, up to a
# size that stays cheap.
_LEAST_SUBSAMPLE, _MOST_SUBSAMPLE, _SUBSAMPLE_SHARE, _SUBSAMPLE_NUMBERS = 2048, 16384, 1 / 12, 2**17
# With fewer pairs per input, or more inputs than solve in seconds, principal axes stand in.
PAIRS_PER_INPUT, MOST_INPUTS = 20, 1536
_FEWEST_AXES = 256  # so many solve in tens of milliseconds
_FEWEST_PAIRS = 20_000  # with fewer, the folds tell ranks apart poorly
_SHARE_OF_PAIRS = 0.25  # a sample of this share costs no more than the pass over all pairs
_MOST_NUMBERS = 2**26  # in the folds: 270 MB of float32
_LAST_DIGITS = 1e-5  # a range, over the mean
_CHANCE_SIGMAS = 3  # on top of the largest correlation that so many inputs give by chance
_LEAST_VARIANCE = 1e-4  # of a standardized input; below it, a correlation is noise
_ROUNDING = 1e-13  # of a sum of squares of float32 numbers
_MOST_COUPLED_INPUTS = 256  # the work grows with the square of their number
_LEAST_SIGN_VARIANCE = 0.1  # a product of signs that is nearly constant has a noisy correlation
_MOST_COUPLES = 4  # each costs neurons of its own
_FAR, _FEWEST_FAR_PAIRS = 3, 3  # standard deviations, and more such pairs than noise gives
_TAIL_LEAD = 0.2  # a correlation from so few pairs is about this uncertain
_COUPLE_LEAD = 0.05  # a product that is hardly slower than its factors is no process of its own


class View(NamedTuple):
    """The inputs of a first round: the encoded features, or what the `front` makes of them."""

    front: tuple[Layer, ...]
    subsample: Fold
    emphasis: np.ndarray
    """(inputs,): weights from 0 to 1, by how well each input predicts itself."""
    couples: np.ndarray
    """(couples, 2): inputs that get neurons of their own."""


class SearchData:
    def __init__(
        self, pairs: Pairs, encoder: Encoder, max_pairs: int, rng: np.random.Generator
    ) -> None:
        self.pairs, self.max_pairs, self.rng = pairs, min(max_pairs, pairs.n_pairs), rng
        grown = min(
            _SUBSAMPLE_SHARE * pairs.n_pairs, _MOST_SUBSAMPLE, _SUBSAMPLE_NUMBERS / encoder.width
        )
        subsample = pairs.sample(encoder, min(max(int(grown), _LEAST_SUBSAMPLE), max_pairs))
        x, y = subsample.frames.take(subsample.first, 0), subsample.frames.take(subsample.second, 0)
        unused = mere_rounding(x, y, pairs.statistics)
        self.encoder = replace(encoder, factor=np.where(unused, 0, encoder.factor))
        x[:, np.flatnonzero(unused)] = y[:, np.flatnonzero(unused)] = 0
        self.inputs = View((), (x, y), *screen(x, y))
        self._axes: dict[int, View] = {}
        self._folds: dict[tuple[int, int], list[Fold]] = {}

    def view(self, n_neurons: int) -> View:
        """All inputs or, if they are too many, their leading principal axes."""
        _, subsample, memory, couples = self.inputs
        n_axes = max(_FEWEST_AXES, 2 * n_neurons)
        if len(memory) <= max(n_axes, min(MOST_INPUTS, self.max_pairs // PAIRS_PER_INPUT)):
            return self.inputs
        if n_axes not in self._axes:
            axes = principal_axes(
                subsample[0], np.maximum(memory, LEAST_EMPHASIS), n_axes, self.rng
            )
            # The inputs of couples have little memory, so they join the axes as they are.
            inputs, places = np.unique(couples, return_inverse=True)
            front = linear_layer(np.hstack([np.arange(len(axes))[:, None] == inputs, axes]))
            self._axes[n_axes] = View(
                (front,),
                tuple(map(front, subsample)),
                np.r_[memory[inputs], np.ones(axes.shape[1])],
                places.reshape(couples.shape),
            )
        return self._axes[n_axes]

    def folds(self, view: View, n_neurons: int) -> list[Fold]:
        """Enough pairs to judge so many neurons beside the inputs."""
        width = len(view.emphasis)
        wanted = max(
            _FEWEST_PAIRS,
            PAIRS_PER_FUNCTION * (width + n_neurons),
            _SHARE_OF_PAIRS * self.pairs.n_pairs,
        )
        n_pairs = min(int(wanted), self.max_pairs, _MOST_NUMBERS // (2 * width))
        if (width, n_pairs) not in self._folds:
            self._folds.clear()  # to save memory
            sample = self.pairs.sample(lambda x: forward(view.front, self.encoder(x)), n_pairs)
            frames = np.ascontiguousarray(sample.frames)  # or every take would make this copy
            self._folds[width, n_pairs] = [
                [frames.take(side[fold], 0) for side in (sample.first, sample.second)]
                for fold in deal_folds(n_pairs)
            ]
        return self._folds[width, n_pairs]


def _chance(n_tests: int, n_pairs: int) -> float:
    """The squared correlation that the luckiest of `n_tests` stays below."""
    return (2 * np.log(2 * n_tests) + _CHANCE_SIGMAS**2) / n_pairs


def _autocorrelation(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    average = np.full(len(x), 1 / len(x), x.dtype)
    a, b = average @ x, average @ y
    aa, bb, ab = (np.einsum("ij,ij->j", *sides) / len(x) for sides in ((x, x), (y, y), (x, y)))
    variances = np.maximum([aa - a * a, bb - b * b], _LEAST_VARIANCE)
    return np.abs(ab - a * b) / np.sqrt(variances.prod(axis=0))


def mere_rounding(x: np.ndarray, y: np.ndarray, statistics: Statistics) -> np.ndarray:
    """Features that vary only in float32's last digits, with no memory, as a rigid distance does.

    Standardized, they would give a mode slopes in the millions.
    """
    narrow = statistics.high - statistics.low < _LAST_DIGITS * np.abs(statistics.mean)
    suspects = np.flatnonzero(narrow)
    narrow[suspects] = _autocorrelation(x[:, suspects], y[:, suspects]) ** 2 < _chance(
        len(narrow), len(x)
    )
    return narrow & ~narrow.all()  # with nothing else, they are plain noise


def screen(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each input's memory, and the (couples, 2) inputs that need neurons of their own.

    An input whose size or tail is slower than itself counts as a couple with itself.
    """
    plain, of_size = _autocorrelation(x, y), _autocorrelation(np.abs(x), np.abs(y))
    chance = _chance(x.shape[1], len(x))
    sizes = _leading(of_size - plain, max(np.sqrt(chance), _COUPLE_LEAD))
    alone = np.union1d(sizes, _slow_tails(x, y, plain))
    couples = np.vstack([_slow_couples(x, y), np.column_stack([alone, alone])])
    return _memory(np.maximum(plain, of_size), chance), couples


def _leading(leads: np.ndarray, least: float) -> np.ndarray:
    ahead = np.flatnonzero(leads > least)
    return ahead[np.argsort(-leads[ahead], kind="stable")[:_MOST_COUPLES]]


def _memory(correlation: np.ndarray, chance: float) -> np.ndarray:
    """From 0 to 1 per input: how well it, or its size, predicts itself one lag later.

    What chance alone would give counts as 0. The nearer the best input is to chance itself, the
    less it says about the others, and the nearer all come to 1.
    """
    memory = np.sqrt(np.maximum(correlation**2 - chance, 0))
    if not memory.any():
        return np.ones(len(correlation))
    return np.maximum(memory / memory.max(), (chance / correlation.max() ** 2) ** 2)


def _slow_couples(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """(couples, 2): inputs whose signs, multiplied, are slower than either sign alone."""
    if x.shape[1] > _MOST_COUPLED_INPUTS:
        return np.zeros((0, 2), int)
    x, y = np.sign(x), np.sign(y)
    mean = np.full(len(x), 1 / len(x), x.dtype) @ x
    x -= mean
    y -= mean
    # The lagged product of x_i x_j is (x_i y_i)(x_j y_j), so one matrix product has all couples.
    kept, squares = x * y, x * x
    lagged, level, power = (side.T @ side / len(x) for side in (kept, x, squares))
    together = (lagged - level**2) / np.maximum(power - level**2, _LEAST_SIGN_VARIANCE)
    alone = _autocorrelation(x, y)
    lead = np.triu(together - np.maximum.outer(alone, alone), 1).ravel()
    best = _leading(lead, max(np.sqrt(_chance(lead.size, len(x))), _COUPLE_LEAD))
    return np.column_stack(np.divmod(best, x.shape[1]))


def _slow_tails(x: np.ndarray, y: np.ndarray, plain: np.ndarray) -> np.ndarray:
    """Inputs whose far values last longer than the input as a whole, as in a rare state."""
    far_x, far_y = np.abs(x) > _FAR, np.abs(y) > _FAR
    inputs = np.flatnonzero(np.count_nonzero(far_x & far_y, axis=0) >= _FEWEST_FAR_PAIRS)
    tails = _autocorrelation(far_x[:, inputs].astype(x.dtype), far_y[:, inputs].astype(x.dtype))
    return inputs[_leading(tails - plain[inputs], _TAIL_LEAD)]


def principal_axes(
    points: np.ndarray, emphasis: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Weights (inputs, axes) that span the leading variance of the emphasized points.

    They come from a randomized range finder (Halko et al., 2011), in half the time of
    scikit-learn's `randomized_svd`. The widest has a deviation of 1.
    """
    weight = emphasis.astype(np.float32)[:, None]
    axes = weight * (points.T @ rng.standard_normal((len(points), count), np.float32))
    axes = (weight * (points.T @ (points @ (weight * axes)))).astype(float)
    squares, turn = np.linalg.eigh(axes.T @ axes)
    kept = squares > _ROUNDING * squares[-1]
    axes = (weight * (axes @ (turn[:, kept] / np.sqrt(squares[kept])))).astype(np.float32)
    return axes / (np.std(points @ axes[:, -1]) or 1)
