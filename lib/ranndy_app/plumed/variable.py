"""A mode as a function of features, in the form that gets written out."""

from dataclasses import dataclass

import numpy as np

from ranndy.method.network import Network
from ranndy.parallel import slices

_NUMBERS_PER_CHUNK = 2**20


@dataclass(frozen=True)
class Variable:
    """readout[0] + network(x[:, features]) @ readout[1:], in double precision, as in PLUMED."""

    features: np.ndarray
    network: Network
    readout: np.ndarray

    @property
    def n_neurons(self) -> int:
        layers = (layer for layer in self.network.layers if layer.activation != "identity")
        return sum(len(layer.biases) - layer.n_linear for layer in layers)

    @property
    def n_weights(self) -> int:
        counts = (int(np.count_nonzero(own.weights)) for own in self.network.layers)
        return len(self.readout) + sum(counts)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        chunks = slices(len(x), max(_NUMBERS_PER_CHUNK // self.network.widest, 1))
        functions = (self.network(x[rows, self.features], np.float64) for rows in chunks)
        return self.readout[0] + np.concatenate([own @ self.readout[1:] for own in functions])


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Zero if either is constant."""
    first, second = first - first.mean(), second - second.mean()
    size = np.linalg.norm(first) * np.linalg.norm(second)
    return float(first @ second / size) if size else 0.0
