"""Activation functions and their exact derivatives."""

import math
from collections.abc import Callable

import numpy as np

from ranndy.errors import InputError

Triple = tuple[np.ndarray, np.ndarray, np.ndarray]


def _sigmoid(z: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(0.5 * z)


def _normal_cdf(z: np.ndarray) -> np.ndarray:
    from scipy.special import ndtr

    return ndtr(z)


def _softmax(z: np.ndarray) -> np.ndarray:
    weights = np.exp(z - z.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


# These may overwrite their argument.
FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "tanh": lambda z: np.tanh(z, out=z),
    "sigmoid": _sigmoid,
    "relu": lambda z: np.maximum(z, 0, out=z),
    "gelu": lambda z: np.multiply(z, _normal_cdf(z), out=z),
    "cosine": lambda z: np.cos(z, out=z),
    "softmax": _softmax,
    "identity": lambda z: z,
}
HIDDEN = ("tanh", "sigmoid", "relu", "gelu", "cosine")


def with_derivatives(name: str, z: np.ndarray) -> Triple:
    """The activation of z, and its first and second derivative."""
    value = FUNCTIONS[name](z.copy())
    if name == "tanh":
        slope = 1 - value * value
        return value, slope, -2 * value * slope
    if name == "sigmoid":
        slope = value * (1 - value)
        return value, slope, slope * (1 - 2 * value)
    if name == "gelu":
        density = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        return value, _normal_cdf(z) + z * density, (2 - z * z) * density
    if name == "cosine":
        return value, -np.sin(z), -value
    if name == "identity":
        return value, np.ones_like(z), np.zeros_like(z)
    raise InputError(
        f"The activation {name} is not smooth, and derivatives are needed here. "
        "Use tanh, sigmoid, gelu or cosine."
    )
