"""The eigenvalues and eigenfunctions of fits to one run of a Langevin system."""

from typing import Any

import numpy as np

from ranndy.systems.langevin import Langevin
from ranndy.systems.references import ornstein_uhlenbeck_functions

Numbers = dict[str, Any]

_CURVE_POINTS = 300  # smooth at the printed size


def spectrum_numbers(system: Langevin, frames: np.ndarray, *models: Any) -> Numbers:
    """Each model's eigenvalues and eigenfunctions, signed alike."""
    planar = frames.shape[1] == 2
    points = frames if planar else np.linspace(frames.min(), frames.max(), _CURVE_POINTS)[:, None]
    functions, numbers = np.array([model.transform(points) for model in models]), {}
    reference = functions[0]
    if system.potential == "ornstein_uhlenbeck":
        count = reference.shape[1]
        reference = ornstein_uhlenbeck_functions(points[:, 0], count, system.alpha, system.beta)
        numbers["exact_functions"] = reference
    density = np.ones(len(points)) if planar else np.exp(-system.beta * system.energy(points))
    signs = np.sign(np.einsum("p,mpk,pk->mk", density, functions, reference))
    return numbers | {
        "points": points,
        "weights": density / density.sum(),
        "functions": functions * signs[:, None],
        "eigenvalues": [model.eigenvalues_ for model in models],
        "intervals": [model.eigenvalue_intervals() for model in models],
    }
