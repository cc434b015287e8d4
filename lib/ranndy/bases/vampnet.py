"""The deep baseline: every layer trained on the VAMP-2 score (Mardt et al., 2018)."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ranndy import checks
from ranndy.bases.objectives import TRAINED_CUT, pair_score
from ranndy.data.encoder import Encoder
from ranndy.data.streaming import PairSample
from ranndy.errors import DataWarning
from ranndy.limits import require_memory
from ranndy.method.basis import Basis, Task
from ranndy.method.network import HIDDEN_ACTIVATIONS, Layer, Network
from ranndy.method.random_network import PAPER_WIDTHS, layer_shapes
from ranndy.parallel import parallel_map, slices

_PAIRS_PER_OUTPUT = 10  # in a batch. Chance alone then gives each mode a tenth of a full score.


def parameters(layers: Sequence[Layer]) -> list[np.ndarray]:
    return [array for layer in layers for array in (layer.weights, layer.biases)]


def score_and_gradient(
    layers: Sequence[Layer], batch: PairSample
) -> tuple[float, list[np.ndarray]]:
    """VAMP-2 on a batch, and its gradient for each of `parameters(layers)`."""
    chunks = slices(len(batch.frames), 1024)

    def forward(rows: slice) -> list[np.ndarray]:
        values = [batch.frames[rows]]
        for layer in layers:
            values.append(layer(values[-1]))
        return values

    kept = list(parallel_map(forward, chunks))
    outputs = np.concatenate([values[-1] for values in kept])
    # Softmax outputs add up to 1, so the last would only make the covariances singular.
    score, along_outputs = pair_score(outputs[:, :-1], batch, symmetric=False)
    along_outputs = np.pad(along_outputs, ((0, 0), (0, 1)))

    def backward(index: int) -> list[np.ndarray]:
        values, gradients = kept[index], []
        upstream = along_outputs[chunks[index]].astype(outputs.dtype)
        for depth, layer in reversed(list(enumerate(layers))):
            below, above = values[depth], values[depth + 1]
            upstream = layer.backward(below, above, upstream)
            gradients += [upstream.sum(axis=0), below.T @ upstream]
            if depth:
                upstream = upstream @ layer.weights.T
        return gradients[::-1]

    totals = [np.zeros_like(array) for array in parameters(layers)]
    for gradients in parallel_map(backward, range(len(chunks))):
        for total, gradient in zip(totals, gradients, strict=True):
            total += gradient
    return score, totals


class _Adam:
    """Gradient ascent in place, with the usual constants (Kingma and Ba, 2015)."""

    def __init__(self, arrays: list[np.ndarray], learning_rate: float) -> None:
        self.arrays, self.learning_rate, self.steps = arrays, learning_rate, 0
        self.means = [np.zeros_like(array) for array in arrays]
        self.squares = [np.zeros_like(array) for array in arrays]

    def step(self, gradients: list[np.ndarray]) -> None:
        self.steps += 1
        rate = self.learning_rate / (1 - 0.9**self.steps)
        for array, mean, square, gradient in zip(
            self.arrays, self.means, self.squares, gradients, strict=True
        ):
            mean += 0.1 * (gradient - mean)
            square += 0.001 * (gradient * gradient - square)
            array += rate * mean / (np.sqrt(square / (1 - 0.999**self.steps)) + 1e-8)


def _batches(
    sample: PairSample, size: int | None, rng: np.random.Generator
) -> Iterator[PairSample]:
    n_pairs = len(sample.first)
    if size is None or size >= n_pairs:
        yield sample
        return
    for chosen in np.array_split(rng.permutation(n_pairs), n_pairs // size):
        frames = sample.frames[np.r_[sample.first[chosen], sample.second[chosen]]]
        yield PairSample(frames, *np.arange(len(frames)).reshape(2, -1))


@dataclass(eq=False, repr=False)
class VAMPnet(Basis):
    """A network with a softmax output, trained with Adam. The defaults are the paper's.

    Parameters
    ----------
    widths, activation, periodic : the hidden layers, as in `RandomNetwork`.
    n_outputs : by default the estimator's `n_components`, since the outputs sum to the constant.
    epochs : passes over the pairs.
    batch_size : pairs per step, or None for all.
    learning_rate : of Adam.

    Attributes
    ----------
    learning_curve_ : the training VAMP-2 score in each epoch.
    """

    widths: Sequence[int] = PAPER_WIDTHS
    _: KW_ONLY
    activation: str = "tanh"
    periodic: Mapping[int, float] | None = None
    n_outputs: int | None = None
    epochs: int = 100
    batch_size: int | None = None
    learning_rate: float = 0.001

    def _initial_layers(self, n_inputs: int, task: Task) -> tuple[Layer, ...]:
        checks.one_of("activation", self.activation, HIDDEN_ACTIVATIONS)
        needed = max(task.n_components, 2)
        n_outputs = needed if self.n_outputs is None else self.n_outputs
        hidden = layer_shapes(n_inputs, self.widths)
        last = hidden[-1][1] if hidden else n_inputs
        shapes = [*hidden, (last, checks.whole_number("n_outputs", n_outputs, minimum=needed))]
        names = [self.activation] * len(hidden) + ["softmax"]

        def draw(shape: tuple[int, ...], fan_in: int) -> np.ndarray:
            return (task.rng.uniform(-1, 1, shape) / fan_in**0.5).astype(np.float32)

        return tuple(
            Layer(draw(shape, shape[0]), draw(shape[1:], shape[0]), name)
            for shape, name in zip(shapes, names, strict=True)
        )

    def _build(self, task: Task) -> None:
        pairs = task.required_pairs(self)
        encoder = Encoder.fit(task.statistics, self.periodic)
        layers = self._initial_layers(encoder.width, task)
        size = self.batch_size
        if size is not None:
            checks.whole_number("batch_size", size, minimum=2)
        at_once = min(size or pairs.n_pairs, pairs.n_pairs)
        if at_once < _PAIRS_PER_OUTPUT * (n_outputs := len(layers[-1].biases)) and size:
            warnings.warn(
                f"Batches of {at_once} pairs are too small for {n_outputs} outputs: they score "
                "well by chance, and the network learns little. Set batch_size to at least "
                f"{_PAIRS_PER_OUTPUT * n_outputs}, or to None for all pairs.",
                DataWarning,
                stacklevel=5,
            )
        require_memory(
            8 * (pairs.n_pairs * encoder.width + at_once * sum(self.widths)),
            f"Training on {pairs.n_pairs:,} pairs",
            "Set a batch_size, use a stride, or use a basis that needs no training.",
        )
        sample = pairs.sample(encoder)
        adam = _Adam(
            parameters(layers), checks.positive_number("learning_rate", self.learning_rate)
        )
        curve, best = [], [array.copy() for array in adam.arrays]
        for _ in range(checks.whole_number("epochs", self.epochs)):
            before, scores = [array.copy() for array in adam.arrays], []
            for batch in _batches(sample, size, task.rng):
                score, gradients = score_and_gradient(layers, batch)
                scores.append(score)
                adam.step(gradients)
            curve.append(np.mean(scores))
            if curve[-1] == max(curve):
                best = before if len(scores) == 1 else [array.copy() for array in adam.arrays]
        for array, kept in zip(adam.arrays, best, strict=True):  # Adam may end on a dip
            array[...] = kept
        self.network_ = Network(encoder, layers)
        self.truncation_ = TRAINED_CUT
        self.learning_curve_ = np.array(curve)
