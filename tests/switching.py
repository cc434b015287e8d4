"""Random Markov chains in equilibrium behind coloured noise, whose every average is exact."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.special import ndtr

from processes import autoregressive, markov_chain


class Switching(NamedTuple):
    """The quantity that is asked about is the first feature."""

    populations: np.ndarray
    generator: np.ndarray
    centres: np.ndarray
    noise: float
    memory: float

    def simulate(self, seed, n_frames=10_000, n_runs=3):
        """The hidden paths and the features. Runs start in the first state."""
        seeds = np.random.default_rng(seed).integers(2**31, size=(n_runs, 2))
        paths = [markov_chain(expm(self.generator), n_frames, own) for own in seeds[:, 0]]
        noises = (autoregressive(n_frames, self.memory, own, 2) for own in seeds[:, 1])
        pairs = zip(paths, noises, strict=True)
        return paths, [self.centres[path] + self.noise * own for path, own in pairs]

    def correlation(self, lags):
        levels = self.centres[:, 0]
        between = [self.populations * levels @ expm(self.generator * lag) @ levels for lag in lags]
        return between + self.noise**2 * self.memory ** np.asarray(lags)

    def relaxation(self, lags, start):
        return np.array([expm(self.generator * lag)[start] @ self.centres[:, 0] for lag in lags])

    def free_energy(self, edges):
        below = self.populations @ ndtr((edges - self.centres[:, :1]) / self.noise)
        return np.log(np.diff(below).max() / np.diff(below))

    def stabilized(self, state, energy):
        """With one state lower by so many kT, and so left more slowly."""
        factors = np.exp(energy * (np.arange(len(self.populations)) == state))
        populations = self.populations * factors
        generator = self.generator / factors[:, None]
        return self._replace(populations=populations / populations.sum(), generator=generator)

    def states_of(self, paths, labels):
        """The hidden state behind each found one."""
        path, found = np.concatenate(paths), np.concatenate(labels)
        return np.array([np.bincount(path[found == s]).argmax() for s in range(found.max() + 1)])


def draw(seed, count=None):
    rng = np.random.default_rng(seed)
    count = count or rng.integers(2, 5)
    populations = np.exp(-rng.uniform(0, 2, count))
    populations /= populations.sum()
    flux = np.triu(np.exp(rng.uniform(-7.5, -6, (count, count))), 1)
    generator = (flux + flux.T) / populations[:, None]
    angles = rng.uniform(0, 7) + 2 * np.pi * np.arange(count) / count
    centres = np.column_stack([np.cos(angles), np.sin(angles)]) + rng.normal(0, 0.5, 2)
    generator -= np.diag(generator.sum(axis=1))
    return Switching(populations, generator, centres, rng.uniform(0.1, 0.2), rng.uniform(0, 0.7))
