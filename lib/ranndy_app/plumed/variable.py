"""A mode as a function of features, and the frames on which it is fitted and judged."""

from dataclasses import dataclass

import numpy as np

from ranndy.data.frames import take_rows
from ranndy.method.network import Network
from ranndy.parallel import slices
from ranndy_app.inputs.dataset import Dataset

_NUMBERS_PER_CHUNK = 2**20
_MOST_FRAMES, _MOST_NUMBERS = 500_000, 2**25
_PUSHES = 0.1, 0.2, 0.4, 0.8  # of the difference between two random frames


@dataclass(frozen=True)
class CollectiveVariable:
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
        counts = (int(np.count_nonzero(layer.weights)) for layer in self.network.layers)
        return len(self.readout) + sum(counts)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        chunks = slices(len(x), max(_NUMBERS_PER_CHUNK // self.network.widest, 1))
        functions = (self.network(x[rows, self.features], np.float64) for rows in chunks)
        return self.readout[0] + np.concatenate([chunk @ self.readout[1:] for chunk in functions])


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Zero if either is constant."""
    first, second = first - first.mean(), second - second.mean()
    size = np.linalg.norm(first) * np.linalg.norm(second)
    return float(first @ second / size) if size else 0.0


@dataclass(frozen=True)
class FeatureFrames:
    frames: np.ndarray  # counted through all runs
    features: np.ndarray
    in_plumed: np.ndarray
    smoothed: bool = False  # whether there are contacts
    cosines: tuple[int, ...] = ()  # of torsions; each sine comes next

    def pushed_out(self, rows: np.ndarray, rng: np.random.Generator) -> "FeatureFrames":
        """These frames, moved some way in directions in which the features can move together."""
        start, end = rng.choice(rows, (2, len(rows)))
        push = rng.choice(_PUSHES, (len(rows), 1))
        cosines = np.array(self.cosines, dtype=int)

        def pushed(x: np.ndarray) -> np.ndarray:
            moved = x[rows] + push * (x[end].astype(float) - x[start])
            lengths = np.hypot(moved[:, cosines], moved[:, cosines + 1])
            moved[:, np.r_[cosines, cosines + 1]] /= np.tile(lengths, 2)
            return moved

        return FeatureFrames(self.frames[rows], pushed(self.features), pushed(self.in_plumed))


def spread_frames(dataset: Dataset, most: int) -> np.ndarray:
    """The numbers of as many frames as fit in memory, counted through all runs."""
    total = sum(dataset.lengths)
    count = min(total, most, _MOST_FRAMES, _MOST_NUMBERS // dataset.n_features)
    return np.linspace(0, total - 1, count).round().astype(int)


def stored_sample(dataset: Dataset, most: int = _MOST_FRAMES) -> FeatureFrames:
    frames = spread_frames(dataset, most)
    features = take_rows(dataset.runs(), frames)
    return FeatureFrames(frames, features, features)
