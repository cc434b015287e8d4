"""The paper's first variant: frozen hidden layers under a trained output layer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from ranndy import checks
from ranndy.bases.objectives import TRAINED_CUT, energy_sum, pair_score
from ranndy.data.frames import map_run
from ranndy.data.streaming import Pairs
from ranndy.limits import require_memory
from ranndy.method.basis import Basis, Hamiltonian, Task
from ranndy.method.moments import moments_of
from ranndy.method.network import Layer, Network, with_derivatives
from ranndy.method.random_network import PAPER_WIDTHS, TRUNCATION, RandomNetwork
from ranndy.method.solves import Truncation, whiten

_ENERGY_CUT = Truncation(1e-11)  # quadrature has no sampling noise, and runs in float64
_START_SCALE = 0.1  # starts the outputs where the activation is far from saturated
_CONVERGED = 1e-7  # a relative gain in the trace, far below its sampling error

Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""From output weights in whitened coordinates to the loss and its gradient."""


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
