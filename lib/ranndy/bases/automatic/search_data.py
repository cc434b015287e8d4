"""What the basis search sees of the data: a subsample to place neurons, and folds to judge them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ranndy.bases.automatic.rounds import LEAST_EMPHASIS, PAIRS_PER_FUNCTION, Fold, linear_layer
from ranndy.bases.automatic.screening import mere_rounding, principal_axes, screen
from ranndy.bases.cross_validation import deal_folds
from ranndy.data.encoder import Encoder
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


class View(NamedTuple):
    """The inputs of a first round: the encoded features, or what the `front` makes of them."""

    front: tuple[Layer, ...]
    glimpse: Fold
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
        glimpse = pairs.sample(encoder, min(max(int(grown), _LEAST_SUBSAMPLE), max_pairs))
        x, y = glimpse.frames.take(glimpse.first, 0), glimpse.frames.take(glimpse.second, 0)
        unused = mere_rounding(x, y, pairs.statistics)
        self.encoder = replace(encoder, factor=np.where(unused, 0, encoder.factor))
        x[:, np.flatnonzero(unused)] = y[:, np.flatnonzero(unused)] = 0
        self.inputs = View((), (x, y), *screen(x, y))
        self._axes: dict[int, View] = {}
        self._folds: dict[tuple[int, int], list[Fold]] = {}

    def view(self, n_neurons: int) -> View:
        """All inputs or, if they are too many, their leading principal axes."""
        _, glimpse, memory, couples = self.inputs
        n_axes = max(_FEWEST_AXES, 2 * n_neurons)
        if len(memory) <= max(n_axes, min(MOST_INPUTS, self.max_pairs // PAIRS_PER_INPUT)):
            return self.inputs
        if n_axes not in self._axes:
            axes = principal_axes(glimpse[0], np.maximum(memory, LEAST_EMPHASIS), n_axes, self.rng)
            # The inputs of couples have little memory, so they join the axes as they are.
            inputs, places = np.unique(couples, return_inverse=True)
            front = linear_layer(np.hstack([np.arange(len(axes))[:, None] == inputs, axes]))
            self._axes[n_axes] = View(
                (front,),
                tuple(map(front, glimpse)),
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
