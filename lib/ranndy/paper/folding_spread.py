"""How much a protein's slowest eigenfunction depends on the random network."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ranndy.core.frames import Run
from ranndy.operators.ensemble import Ensemble


def spread_along_time(
    ensemble: Ensemble, runs: Sequence[Run], trace: dict[str, Any]
) -> dict[str, Any]:
    """The members' mean and spread, with the times, the states and the sign of `trace`."""
    members = np.concatenate(ensemble.transform_members(runs))[:, :, 1]
    mean = members.mean(axis=1)
    return {name: trace[name] for name in ("microseconds", "nominal_time", "run_starts")} | {
        "folded": trace["folded"][0],
        "mean": mean * np.sign(mean @ trace["functions"][0]),
        "spread": members.std(axis=1, ddof=1),
    }
