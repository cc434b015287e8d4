"""Many differences tested at once, by the largest of them (Westfall and Young 1993)."""

import numpy as np


def joint_threshold(deviations: np.ndarray, level: float) -> float:
    """What all of (replicates, ...) stay below together."""
    largest = np.abs(deviations).max(axis=tuple(range(1, deviations.ndim)), initial=0)
    return float(np.quantile(largest, level))
