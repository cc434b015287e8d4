"""Bases that are trained on a variational score, with its gradient in closed form.

`OptimalBasis` is the paper's first variant, and `VAMPnet` the deep baseline (Mardt et al., 2018).
"""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from ranndy import checks
from ranndy.data.frames import map_run
from ranndy.data.statistics import Encoder
from ranndy.data.streaming import Pairs, PairSample
from ranndy.errors import DataWarning
from ranndy.limits import require_memory
from ranndy.method.basis import Basis, Hamiltonian, Task
from ranndy.method.moments import moments_of
from ranndy.method.network import HIDDEN_ACTIVATIONS, Layer, Network, with_derivatives
from ranndy.method.random_network import PAPER_WIDTHS, TRUNCATION, RandomNetwork, layer_shapes
from ranndy.method.solves import Truncation, whiten
from ranndy.parallel import parallel_map, slices

# Keeps covariances invertible when outputs lose rank.
_RIDGE = 1e-8
TRAINED_CUT = Truncation(1e-9)
"""A trained basis has few outputs, all of them wanted, so only those that repeat others go."""
_ENERGY_CUT = Truncation(1e-11)  # quadrature has no sampling noise, and runs in float64
_START_SCALE = 0.1  # starts the outputs where the activation is far from saturated
_CONVERGED = 1e-7  # a relative gain in the trace, far below its sampling error

Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""From output weights in whitened coordinates to the loss and its gradient."""
_PAIRS_PER_OUTPUT = 10  # in a batch. Chance alone then gives each mode a tenth of a full score.


def _inverse(covariance: np.ndarray) -> np.ndarray:
    return np.linalg.inv(covariance + _RIDGE * np.eye(len(covariance)))


def vamp2(x: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """1 + tr(C00^-1 C01 C11^-1 C10), and its gradients in x and y."""
    m = len(x)
    x, y = x - x.mean(axis=0), y - y.mean(axis=0)
    start, end, cross = _inverse(x.T @ x / m), _inverse(y.T @ y / m), x.T @ y / m
    both = start @ cross @ end
    along_x = y @ both.T - x @ (both @ cross.T @ start)
    along_y = x @ both - y @ (end @ cross.T @ both)
    return 1 + float(np.sum(both * cross)), 2 / m * along_x, 2 / m * along_y


def eigenvalue_sum(x: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """1 + tr(C00^-1 C01) with symmetrized covariances, and its gradients in x and y."""
    m, mean = len(x), (x.mean(axis=0) + y.mean(axis=0)) / 2
    x, y = x - mean, y - mean
    inverse, cross = _inverse((x.T @ x + y.T @ y) / (2 * m)), (x.T @ y + y.T @ x) / (2 * m)
    both = inverse @ cross @ inverse
    score = 1 + float(np.sum(inverse * cross))
    return score, (y @ inverse - x @ both) / m, (x @ inverse - y @ both) / m


def pair_score(
    outputs: np.ndarray, sample: PairSample, *, symmetric: bool
) -> tuple[float, np.ndarray]:
    """A score of outputs at the sample's frames, and its gradient frame by frame."""
    objective = eigenvalue_sum if symmetric else vamp2
    outputs = outputs.astype(float, copy=False)
    score, along_x, along_y = objective(outputs[sample.first], outputs[sample.second])
    gradient = np.zeros_like(outputs)
    gradient[sample.first] = along_x  # no frame starts, or ends, two pairs
    gradient[sample.second] += along_y
    return score, gradient


def energy_sum(
    values: np.ndarray, slopes: np.ndarray, hamiltonian: Hamiltonian
) -> tuple[float, np.ndarray, np.ndarray]:
    """tr(S^-1 H) of windowed functions, and its gradients in values (m, n) and slopes (m, d, n).

    H is in the symmetric weak form, which the true levels bound from below.
    """
    window, tilt = hamiltonian.window[:, None], hamiltonian.window_gradient[:, :, None]
    weight = hamiltonian.volumes[:, None] / hamiltonian.volumes.sum()
    potential, kinetic = hamiltonian.potential[:, None], hamiltonian.kinetic_factors[:, None]
    states, gradients = window * values, tilt * values[:, None] + window[:, None] * slopes
    inverse = _inverse(states.T @ (weight * states))
    energy = states.T @ (weight * potential * states)
    energy += np.tensordot(kinetic * gradients, weight[:, None] * gradients, ((0, 1), (0, 1)))
    along_states = 2 * weight * (potential * states @ inverse - states @ inverse @ energy @ inverse)
    along_gradients = 2 * kinetic * weight[:, None] * (gradients @ inverse)
    along_values = window * along_states + np.sum(tilt * along_gradients, axis=1)
    return float(np.sum(inverse * energy)), along_values, window[:, None] * along_gradients


def transfer_loss(
    hidden: Network, pairs: Pairs, activation: str, *, reversible: bool
) -> tuple[Loss, np.ndarray]:
    """Minus the trace of the (forward-backward) operator, and the whitening that it works in."""
    require_memory(
        2 * pairs.n_pairs * (4 * hidden.encoder.width + 16 * hidden.width),
        f"Training on {pairs.n_pairs:,} pairs",
        "Use a stride, or a basis that needs no training.",
    )
    sample = pairs.sample(hidden.encoder)
    features = map_run(hidden.forward, sample.frames)
    whitening, _ = whiten(moments_of(features, features, reversible=True).xx, TRUNCATION)
    white = features @ whitening[1:] + whitening[0]

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        outputs, slope, _ = with_derivatives(activation, white @ weights)
        score, gradient = pair_score(outputs, sample, symmetric=reversible)
        return -score, -white.T @ (gradient * slope)

    return loss, whitening


def energy_loss(
    hidden: Network, hamiltonian: Hamiltonian, activation: str
) -> tuple[Loss, np.ndarray]:
    """The trace of the Hamiltonian, and the whitening that it works in."""
    n_points, dimension = hamiltonian.points.shape
    require_memory(
        32 * n_points * (dimension + 1) * hidden.widest,
        f"Training on {n_points:,} points",
        "Use fewer points, or a RandomNetwork.",
    )
    features, gradients, _ = hidden.derivatives(hamiltonian.points)
    whitening, _ = whiten(moments_of(features, features, reversible=True).xx, _ENERGY_CUT)
    white, white_gradients = features @ whitening[1:] + whitening[0], gradients @ whitening[1:]

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        outputs, slope, curvature = with_derivatives(activation, white @ weights)
        inner = white_gradients @ weights
        energy, along_values, along_slopes = energy_sum(
            outputs, slope[:, None] * inner, hamiltonian
        )
        along_z = along_values * slope + curvature * np.sum(along_slopes * inner, axis=1)
        along_inner = along_slopes * slope[:, None]
        through_slopes = np.tensordot(white_gradients, along_inner, ((0, 1), (0, 1)))
        return energy, white.T @ along_z + through_slopes

    return loss, whitening


@dataclass(eq=False, repr=False)
class OptimalBasis(Basis):
    """The functions sigma(W_o R(x)), where only W_o is trained, by L-BFGS on the trace.

    The trace is maximized for transfer operators and minimized for `Schrodinger`.

    Parameters
    ----------
    widths, weight_scale, periodic : the frozen layers R, as in `RandomNetwork`.
    activation : of all layers: "tanh", "sigmoid", "gelu" or "cosine".
    n_outputs : by default, as many as the estimator's components need.
    max_iterations : of L-BFGS.

    Attributes
    ----------
    learning_curve_ : the trace after each iteration.
    """

    widths: Sequence[int] = PAPER_WIDTHS
    _: KW_ONLY
    activation: str = "tanh"
    weight_scale: float = 1.0
    periodic: Mapping[int, float] | None = None
    n_outputs: int | None = None
    max_iterations: int = 300

    def _build(self, task: Task) -> None:
        checks.one_of("activation", self.activation, ("tanh", "sigmoid", "gelu", "cosine"))
        iterations = checks.whole_number("max_iterations", self.max_iterations)
        needed = task.n_components if task.hamiltonian else max(task.n_components - 1, 1)
        n_outputs = needed if self.n_outputs is None else self.n_outputs
        checks.whole_number("n_outputs", n_outputs, minimum=needed)
        frozen = RandomNetwork(
            self.widths,
            activation=self.activation,
            weight_scale=self.weight_scale,
            periodic=self.periodic,
        )
        frozen._build(task)
        hidden = frozen.network_
        if task.hamiltonian:
            loss, whitening = energy_loss(hidden, task.hamiltonian, self.activation)
        else:
            pairs = task.required_pairs(self)
            loss, whitening = transfer_loss(
                hidden, pairs, self.activation, reversible=task.problem == "symmetric"
            )
        rank = whitening.shape[1]
        start = task.rng.normal(0, _START_SCALE / rank**0.5, (rank, n_outputs))
        losses = []

        def flat_loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = loss(flat.reshape(start.shape))
            return value, gradient.ravel()

        def record(intermediate_result: OptimizeResult) -> None:
            losses.append(intermediate_result.fun)

        result = minimize(
            flat_loss,
            start.ravel(),
            jac=True,
            method="L-BFGS-B",
            callback=record,
            options={"maxiter": iterations, "ftol": _CONVERGED},
        )
        weights = whitening @ result.x.reshape(start.shape)
        output = Layer(weights[1:], weights[0], self.activation)
        self.network_ = replace(hidden, layers=(*hidden.layers, output))
        self.truncation_ = TRAINED_CUT
        self.learning_curve_ = np.array(losses) * (1 if task.hamiltonian else -1)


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
    callback : is called after each epoch, with the number of those that are done.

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
    callback: Callable[[int], None] | None = None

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
            if self.callback:
                self.callback(len(curve))
        for array, kept in zip(adam.arrays, best, strict=True):  # Adam may end on a dip
            array[...] = kept
        self.network_ = Network(encoder, layers)
        self.truncation_ = TRAINED_CUT
        self.learning_curve_ = np.array(curve)
