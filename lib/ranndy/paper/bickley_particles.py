"""The simulated data of the Bickley jet."""

from collections.abc import Sequence
from typing import Any

from ranndy.systems.bickley import advect, seed_particles


def carry_particles(
    particles: int, step: float, lag: float, snapshots: list[float], seed: Sequence[int]
) -> dict[str, Any]:
    """Uniform particles at the start, one lag later, and at the times to draw."""
    start, times = seed_particles(particles, seed), sorted({lag, *snapshots})
    positions = advect(start, times, step=step)
    return {
        "start": start,
        "end": positions[times.index(lag)],
        "times": snapshots,
        "snapshots": positions[[times.index(time) for time in snapshots]],
    }
