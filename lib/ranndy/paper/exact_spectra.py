"""The spectrum that a fit to a Langevin system should find."""

from typing import Any

import numpy as np

from ranndy.systems.langevin import Langevin
from ranndy.systems.references import diffusion_rates


def exact_spectrum(
    settings: dict[str, Any], lag: float, grid: int, n_components: int
) -> dict[str, np.ndarray]:
    """Rates and eigenvalues, in closed form where there is one and otherwise on a grid."""
    system = Langevin(**settings)
    if system.potential == "ornstein_uhlenbeck":
        rates = system.alpha * np.arange(n_components)
    else:
        rates = diffusion_rates(system.energy, system.beta, system.box, n_components, grid)
    return {"rates": rates, "eigenvalues": np.exp(-lag * rates)}
