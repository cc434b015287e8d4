"""The simulated data of a Langevin system."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ranndy.systems.langevin import Langevin


def simulate_runs(
    settings: dict[str, Any], sampling: dict[str, Any], seeds: Mapping[str, Sequence[int]]
) -> dict[str, np.ndarray]:
    """By the name of its seed, a run to fit ("train") or an independent one to score ("test")."""
    system = Langevin(**settings)
    pairs = {"train": sampling["pairs"], "test": sampling["test_pairs"]}
    return {
        name: system.simulate(pairs[name] + 1, sampling["lag"], step=sampling["step"], seed=seed)
        for name, seed in seeds.items()
    }
