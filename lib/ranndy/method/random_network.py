"""The paper's basis: a network whose hidden weights are drawn once and never trained."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ranndy import checks
from ranndy.data.frames import as_runs, column_names, map_frames
from ranndy.data.statistics import Encoder, measure
from ranndy.errors import InputError
from ranndy.limits import require_memory
from ranndy.method.basis import Basis, Task
from ranndy.method.network import HIDDEN_ACTIVATIONS, Layer, Network
from ranndy.method.solves import Truncation

PAPER_WIDTHS = (256, 512, 256)
DISTRIBUTIONS = ("normal", "uniform", "laplace")
# Random features are nearly collinear, and directions weaker than this fit mostly noise.
TRUNCATION = Truncation(1e-6)


def _draw(rng: np.random.Generator, distribution: str, shape: tuple[int, ...]) -> np.ndarray:
    """Mean 0 and variance 1."""
    if distribution == "normal":
        return rng.standard_normal(shape, dtype=np.float32)
    if distribution == "uniform":
        return rng.uniform(-(3**0.5), 3**0.5, shape).astype(np.float32)
    return rng.laplace(0, 0.5**0.5, shape).astype(np.float32)


def layer_shapes(n_inputs: int, widths: Any) -> list[tuple[int, int]]:
    if np.ndim(widths) != 1:
        raise InputError(f"widths is {widths!r}. Give one width per layer, such as (256, 512).")
    shapes = list(pairwise([n_inputs, *(checks.whole_number("A width", w) for w in widths)]))
    require_memory(
        16 * sum(rows * columns for rows, columns in shapes),
        f"A network with {n_inputs:,} inputs and the widths {tuple(widths)}",
        "Use smaller widths.",
    )
    return shapes


@dataclass(eq=False, repr=False)
class RandomNetwork(Basis):
    """Hidden layers with frozen random weights. The defaults are the paper's network.

    Parameters
    ----------
    widths : neurons per layer. With none, and a direct link, the basis is linear (TICA).
    activation : "tanh", "sigmoid", "relu", "gelu" or "cosine".
    weight_distribution, bias_distribution : "normal", "uniform" or "laplace".
    weight_scale : weights have the standard deviation weight_scale / sqrt(fan_in).
    bias_scale : the standard deviation of the biases.
    direct_link : whether the inputs themselves join the basis.
    periodic : {column: period} for inputs such as angles.
    scale_inputs : whether each input is standardized first, so that units do not matter.
    random_state : a seed. An estimator's own seed applies where this is None.
    """

    widths: Sequence[int] = PAPER_WIDTHS
    _: KW_ONLY
    activation: str = "tanh"
    weight_distribution: str = "normal"
    weight_scale: float = 1.0
    bias_distribution: str = "normal"
    bias_scale: float = 1.0
    direct_link: bool = False
    periodic: Mapping[int, float] | None = None
    scale_inputs: bool = True
    random_state: int | None = None

    def fit(self, X: Any, y: None = None) -> Self:
        """Measure the inputs' scale and draw the weights. Estimators do this themselves.

        Parameters
        ----------
        X : one run (frames, features), or a list of runs.
        y : ignored.
        """
        rng = np.random.default_rng(checks.seed(self.random_state))
        self._build(Task(measure(as_runs(X)), 1, rng))
        self.columns_ = column_names(X)
        return self

    def transform(self, X: Any) -> Any:
        """The basis functions, (frames, width), in float64.

        Parameters
        ----------
        X : one run (frames, features), or a list of runs.
        """
        return self._map(X, lambda x: self.network_(x, np.float64))

    def gradient(self, X: Any) -> Any:
        """Exact first derivatives, (frames, width, features).

        Parameters
        ----------
        X : one run (frames, features), or a list of runs.
        """
        return self._map(X, lambda x: np.moveaxis(self.network_.derivatives(x).gradient, -1, 1))

    def hessian(self, X: Any) -> Any:
        """Exact second derivatives, (frames, width, features, features).

        Parameters
        ----------
        X : one run (frames, features), or a list of runs.
        """
        return self._map(
            X, lambda x: np.moveaxis(self.network_.derivatives(x, "hessian").second, -1, 1)
        )

    def _map(self, X: Any, function: Any) -> Any:
        check_is_fitted(self)
        return map_frames(
            function, X, len(self.network_.encoder.centre), getattr(self, "columns_", None)
        )

    @property
    def _is_random(self) -> bool:
        return len(self.widths) > 0

    def _build(self, task: Task) -> None:
        encoder = Encoder.fit(task.statistics, self.periodic, scale=bool(self.scale_inputs))
        self.network_ = Network(
            encoder, self._draw_layers(encoder.width, task.rng), bool(self.direct_link)
        )
        self.truncation_ = TRUNCATION

    def _draw_layers(self, n_inputs: int, rng: np.random.Generator) -> tuple[Layer, ...]:
        checks.one_of("activation", self.activation, HIDDEN_ACTIVATIONS)
        checks.one_of("weight_distribution", self.weight_distribution, DISTRIBUTIONS)
        checks.one_of("bias_distribution", self.bias_distribution, DISTRIBUTIONS)
        weight_scale = checks.positive_number("weight_scale", self.weight_scale)
        bias_scale = checks.positive_number("bias_scale", self.bias_scale, or_zero=True)
        shapes = layer_shapes(n_inputs, self.widths)
        if not shapes and not self.direct_link:
            raise InputError("widths is empty. Give at least one layer, or set direct_link=True.")
        if self.random_state is not None:
            rng = np.random.default_rng(checks.seed(self.random_state))
        return tuple(
            Layer(
                _draw(rng, self.weight_distribution, shape) * (weight_scale / shape[0] ** 0.5),
                _draw(rng, self.bias_distribution, shape[1:]) * bias_scale,
                self.activation,
            )
            for shape in shapes
        )
