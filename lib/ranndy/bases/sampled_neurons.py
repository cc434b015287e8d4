"""Neurons whose weights are drawn to suit the data."""

from dataclasses import dataclass

import numpy as np

from ranndy.bases.network import Layer
from ranndy.core.pairs import Sample
from ranndy.parallel import slices


@dataclass(frozen=True)
class Neurons:
    """A recipe for one layer. A larger `scale` gives neurons that vary faster.

    "smooth": tanh neurons with normal weights and biases.
    "sampled": each tanh neuron rises between two data points (Bolager et al., 2023).
    "fourier": cosines with normal frequencies (Rahimi and Recht, 2007).
    """

    kind: str
    scale: float
    count: int

    def draw(self, inputs: np.ndarray, emphasis: np.ndarray, link: np.ndarray, seed: int) -> Layer:
        """A layer on `inputs` (m, d), whose distances weigh each input by its `emphasis` (d,).

        The columns of `link` (d, k) come first, as linear neurons.
        """
        rng = np.random.default_rng(seed)
        if self.kind == "sampled":
            start, end = inputs[rng.integers(len(inputs), size=(2, self.count))] * emphasis
            lengths = np.sum((end - start) ** 2, axis=1, keepdims=True)
            directions = 2 * self.scale * (end - start) / np.where(lengths > 1e-10, lengths, np.inf)
            weights, biases = directions.T, -np.sum(directions * (start + end) / 2, axis=1)
        else:
            weights = rng.standard_normal((len(emphasis), self.count)) * self.scale
            weights /= np.linalg.norm(emphasis)
            phases = rng.uniform(0, 2 * np.pi, self.count)
            biases = phases if self.kind == "fourier" else rng.standard_normal(self.count)
        return Layer(
            np.hstack([link, weights * emphasis[:, None]]).astype(np.float32),
            np.r_[np.zeros(link.shape[1]), biases].astype(np.float32),
            "cosine" if self.kind == "fourier" else "tanh",
            n_linear=link.shape[1],
        )


def input_memory(sample: Sample) -> np.ndarray:
    """From 0 to 1 per input: how well it, or its size, predicts itself one lag later.

    What chance alone would give counts as 0. Where no input has any memory, all count as 1.
    """
    n_pairs, n_inputs = len(sample.first), sample.frames.shape[1]
    sums = np.zeros((2, 5, n_inputs))
    for rows in slices(n_pairs, 1024):
        x, y = sample.frames[sample.first[rows]], sample.frames[sample.second[rows]]
        for total, (a, b) in zip(sums, ((x, y), (np.abs(x), np.abs(y))), strict=True):
            total += [part.sum(axis=0) for part in (a, b, a * a, b * b, a * b)]
    a, b, aa, bb, ab = sums.transpose(1, 0, 2) / n_pairs
    spread = np.sqrt(np.maximum(aa - a * a, 1e-4) * np.maximum(bb - b * b, 1e-4))
    correlation = np.abs((ab - a * b) / spread).max(axis=0)
    chance = (2 * np.log(2 * n_inputs) + 9) / n_pairs
    memory = np.sqrt(np.maximum(correlation**2 - chance, 0))
    return memory / memory.max() if memory.any() else np.ones(n_inputs)
