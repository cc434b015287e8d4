"""The eigenvalues and eigenfunctions of fits to one run of a Langevin system."""

from typing import Any

import numpy as np

from ranndy.method.moments import moments_of
from ranndy.method.solves import Truncation, symmetric_spectrum
from ranndy.systems.langevin import Langevin
from references import ornstein_uhlenbeck_functions

Numbers = dict[str, Any]

_CURVE_POINTS = 300  # smooth at the printed size


class _ExactBasis:
    """The fit whose basis is the exact eigenfunctions. Only the finite data keeps it from them."""

    def __init__(self, system: Langevin, frames: np.ndarray, count: int) -> None:
        self.system, self.count = system, count
        values = self.exact(frames)[:, 1:]
        moments = moments_of(values[:-1], values[1:], reversible=True)
        self.eigenvalues_, self.weights, _ = symmetric_spectrum(moments, Truncation(1e-12))

    def exact(self, points: np.ndarray) -> np.ndarray:
        alpha, beta = self.system.alpha, self.system.beta
        return ornstein_uhlenbeck_functions(points[:, 0], self.count, alpha, beta)

    def transform(self, points: np.ndarray) -> np.ndarray:
        return self.exact(points) @ self.weights


def spectrum_numbers(
    system: Langevin, frames: np.ndarray, models: dict[str, Any]
) -> tuple[Numbers, Numbers]:
    """The models' functions, signed alike, and what is kept of each data set for the claims.

    Where the exact functions are known, the method "floor" is the fit that has them as its basis.
    """
    planar, fits = frames.shape[1] == 2, dict(models)
    points = frames if planar else np.linspace(frames.min(), frames.max(), _CURVE_POINTS)[:, None]
    density = np.ones(len(points)) if planar else np.exp(-system.beta * system.energy(points))
    drawn, kept = {"points": points}, {}
    if system.potential == "ornstein_uhlenbeck":
        fits["floor"] = _ExactBasis(system, frames, models["ranndy"].n_components)
        drawn["exact_functions"] = fits["floor"].exact(points)
    functions = np.array([fit.transform(points) for fit in fits.values()])
    reference = drawn.get("exact_functions", functions[0])
    functions *= np.sign(np.einsum("p,mpk,pk->mk", density, functions, reference))[:, None]
    if "floor" in fits:
        kept = {
            f"{name}_errors": own - reference for name, own in zip(fits, functions, strict=True)
        }
        kept["weights"] = density / density.sum()
    kept |= {f"{name}_eigenvalues": fit.eigenvalues_ for name, fit in fits.items()}
    return drawn | {"functions": functions[: len(models)]}, kept
