"""The simulated data that stands in for a protein."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ranndy.systems.folding import native_fraction, simulate_folding
from ranndy.systems.stand_in_files import write_desres


def deliver_run(
    parent: Path, model: str, run: int, settings: dict[str, Any], seed: Sequence[int]
) -> np.ndarray:
    """Simulate one run into a DESRES folder, and return each frame's native fraction."""
    trajectory = simulate_folding(
        model,
        n_frames=settings["frames"],
        steps_per_frame=settings["steps_per_frame"],
        temperature=settings["temperature"],
        seed=seed,
    )
    pieces = settings["frames_per_piece"], settings["spacing_ps"]
    write_desres(parent, f"{model}_stand_in", run, trajectory, *pieces)
    return native_fraction(model, trajectory.xyz)
