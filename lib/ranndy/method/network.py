"""A network with fixed weights, psi(x) = sigma(W_L ... sigma(W_1 x + b_1) ... + b_L)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from ranndy.data.statistics import Encoder
from ranndy.errors import InputError


def _sigmoid(z: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(0.5 * z)


# These may overwrite their argument.
ACTIVATIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "tanh": lambda z: np.tanh(z, out=z),
    "sigmoid": _sigmoid,
    "relu": lambda z: np.maximum(z, 0, out=z),
    "gelu": lambda z: np.multiply(z, ndtr(z), out=z),
    "cosine": lambda z: np.cos(z, out=z),
    "softmax": lambda z: softmax(z, axis=1),
    "identity": lambda z: z,
}
HIDDEN_ACTIVATIONS = ("tanh", "sigmoid", "relu", "gelu", "cosine")


def with_derivatives(name: str, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The activation of z, and its first and second derivative."""
    value = ACTIVATIONS[name](z.copy())
    if name == "tanh":
        slope = 1 - value * value
        return value, slope, -2 * value * slope
    if name == "sigmoid":
        slope = value * (1 - value)
        return value, slope, slope * (1 - 2 * value)
    if name == "gelu":
        density = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        return value, ndtr(z) + z * density, (2 - z * z) * density
    if name == "cosine":
        return value, -np.sin(z), -value
    if name == "identity":
        return value, np.ones_like(z), np.zeros_like(z)
    raise InputError(
        f"The activation {name} is not smooth, and derivatives are needed here. "
        "Use tanh, sigmoid, gelu or cosine."
    )


@dataclass(frozen=True)
class Layer:
    """activation(z @ weights + biases). The first `n_linear` neurons skip the activation."""

    weights: np.ndarray
    biases: np.ndarray
    activation: str
    n_linear: int = 0

    def __call__(self, z: np.ndarray) -> np.ndarray:
        weights, biases = (part.astype(z.dtype, copy=False) for part in (self.weights, self.biases))
        # With a row per neuron, those that skip the activation are one piece of memory.
        out = (weights.T @ z.T).T if self.n_linear else z @ weights
        out += biases
        if not self.n_linear:
            return ACTIVATIONS[self.activation](out)
        hidden = out[:, self.n_linear :]
        hidden[:] = ACTIVATIONS[self.activation](hidden)  # free if it worked in place
        return out

    def backward(self, z: np.ndarray, output: np.ndarray, upstream: np.ndarray) -> np.ndarray:
        """Carry a gradient in the `output` for z back through the activation."""
        if self.activation == "tanh":
            slope = output * output
            return np.multiply(np.subtract(1, slope, out=slope), upstream, out=slope)
        if self.activation == "softmax":
            return output * (upstream - (upstream * output).sum(axis=1, keepdims=True))
        if self.activation == "relu":
            return upstream * (output > 0)
        before = z @ self.weights + self.biases
        return upstream * with_derivatives(self.activation, before)[1]


def forward(layers: Sequence[Layer], z: np.ndarray) -> np.ndarray:
    for layer in layers:
        z = layer(z)
    return z


class Derivatives(NamedTuple):
    values: np.ndarray
    """(m, functions)"""
    gradient: np.ndarray
    """(m, inputs, functions)"""
    second: np.ndarray
    """The Hessian (m, inputs, inputs, functions), the Laplacian (m, functions), or empty."""


def _times(tensor: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`tensor @ matrix` as one large product instead of many small ones."""
    flat = tensor.reshape(-1, len(matrix)) @ matrix
    return flat.reshape(*tensor.shape[:-1], matrix.shape[1])


@dataclass(frozen=True)
class Network:
    """Maps frames (m, inputs) to functions (m, width). A direct link puts the inputs first."""

    encoder: Encoder
    layers: tuple[Layer, ...]
    direct_link: bool = False

    @property
    def width(self) -> int:
        neurons = len(self.layers[-1].biases) if self.layers else 0
        return neurons + self.direct_link * self.encoder.width

    @property
    def n_linear(self) -> int:
        """How many leading functions bypass the last layer's activation."""
        bypassing = self.layers[-1].n_linear if self.layers else 0
        return bypassing + self.direct_link * self.encoder.width

    @property
    def widest(self) -> int:
        return max(self.encoder.width, self.width, *(len(layer.biases) for layer in self.layers))

    def __call__(self, x: np.ndarray, dtype: type = np.float32) -> np.ndarray:
        return self.forward(self.encoder(x, dtype))

    def forward(self, encoded: np.ndarray) -> np.ndarray:
        z = forward(self.layers, encoded)
        return np.hstack([encoded, z]) if self.direct_link and self.layers else z

    def derivatives(
        self,
        x: np.ndarray,
        second: Literal["hessian", "laplacian"] | None = None,
        units: np.ndarray | None = None,
    ) -> Derivatives:
        """Exact derivatives in float64, carried forward through the layers by the chain rule.

        With `units`, one per input, they are the derivatives in x / units.
        """
        z, slopes, bends = self.encoder.derivatives(x)
        if units is not None:
            slopes, bends = slopes * units[:, None], bends * units[:, None] ** 2
        n_inputs = slopes.shape[1]
        if second == "hessian":
            bends = np.einsum("ab,maw->mabw", np.eye(n_inputs), bends)
            bends = bends.reshape(len(x), n_inputs**2, -1)
        else:
            bends = bends.sum(axis=1, keepdims=True)[:, : 1 if second else 0]
        linked = (z, slopes, bends)
        for layer in self.layers:
            weights, linear = layer.weights.astype(float), slice(layer.n_linear)
            before = z @ weights + layer.biases
            z, slope, curvature = with_derivatives(layer.activation, before)
            z[:, linear], slope[:, linear], curvature[:, linear] = before[:, linear], 1, 0
            slopes, bends = _times(slopes, weights), _times(bends, weights) * slope[:, None]
            if second:
                rule = "maw,mbw->mabw" if second == "hessian" else "maw,maw->mw"
                bends += np.einsum(rule, slopes, slopes).reshape(bends.shape) * curvature[:, None]
            slopes *= slope[:, None]
        if self.direct_link and self.layers:
            both = zip(linked, (z, slopes, bends), strict=True)
            z, slopes, bends = (np.concatenate(parts, axis=-1) for parts in both)
        if second == "hessian":
            return Derivatives(z, slopes, bends.reshape(len(x), n_inputs, n_inputs, -1))
        return Derivatives(z, slopes, bends[:, 0] if second else bends)
