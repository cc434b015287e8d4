"""The simulated data of the Bickley jet, and two discs of dye that owe nothing to a fit."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import fsolve

from bickley_sets import distances_from_centre
from ranndy.systems.bickley import (
    AMPLITUDES,
    PERIOD,
    SPEED,
    WAVE_NUMBERS,
    WAVE_SPEEDS,
    WIDTH,
    advect,
    seed_particles,
)
from ranndy_app.launch.job import Job, run
from ranndy_app.storage.records import save_arrays

Numbers = dict[str, Any]

# The strongest wave alone has a vortex here, and a saddle between it and the one before.
_NEAR_VORTEX, _NEAR_SADDLE = (PERIOD / 2, 1.1), (PERIOD / 3, 2.1)
_DISC_RADIUS = 0.5  # half the way from the vortex's centre to the jet's axis
_DISC_PARTICLES = 400  # enough to look filled
_HELD_SHARE = 0.9  # a disc's radius holds this share. A median would hide a half that leaves.


def stagnation_point(near: tuple[float, float]) -> np.ndarray:
    """Where the Bickley jet at t = 0 keeps pace with its strongest wave: a vortex or a saddle."""

    def relative_velocity(point: np.ndarray) -> list[float]:
        phases, tanh = WAVE_NUMBERS * point[0], math.tanh(point[1] / WIDTH)
        envelope = SPEED * (1 - tanh**2)
        along = envelope * (1 + 2 * tanh * AMPLITUDES @ np.cos(phases))
        across = -envelope * WIDTH * (AMPLITUDES * WAVE_NUMBERS) @ np.sin(phases)
        return [along - WAVE_SPEEDS[AMPLITUDES.argmax()], across]

    return fsolve(relative_velocity, near)


def discs() -> np.ndarray:
    """(2, particles, 2): evenly filled discs on a vortex and on a saddle of the stream function."""
    index = np.arange(_DISC_PARTICLES) + 0.5
    angles = np.pi * (3 - np.sqrt(5)) * index  # as the seeds of a sunflower
    disc = np.sqrt(index / _DISC_PARTICLES) * [np.cos(angles), np.sin(angles)]
    centres = np.array([stagnation_point(_NEAR_VORTEX), stagnation_point(_NEAR_SADDLE)])
    return centres[:, None] + _DISC_RADIUS * disc.T


def _radius(points: np.ndarray) -> float:
    return float(np.quantile(distances_from_centre(points), _HELD_SHARE))


def carry_particles(
    particles: int,
    step: float,
    lag: float,
    snapshots: list[float],
    seed: Sequence[int],
    test_seed: Sequence[int],
) -> tuple[Numbers, Numbers]:
    """Uniform particles to fit and as many to test, one lag apart, and the figure of the flow."""
    start, test_start = seed_particles(particles, seed), seed_particles(particles, test_seed)
    times = sorted({lag, *snapshots})
    positions = advect(start, times, step=step)
    drawn = [times.index(time) for time in snapshots]
    dye = [(disc, advect(disc, times, step=step)[drawn]) for disc in discs()]
    pairs = {
        "start": start,
        "end": positions[times.index(lag)],
        "test_start": test_start,
        "test_end": advect(test_start, [lag], step=step)[0],
    }
    return pairs, {
        "times": snapshots,
        "start": start,
        "positions": positions[drawn],
        "discs": np.array([path for _, path in dye]),
        "disc_growth": np.array([[_radius(p) / _radius(disc) for p in path] for disc, path in dye]),
    }


def main(job: Job) -> None:
    seed, test_seed = (job.seed(job.params.seed, purpose) for purpose in ("particles", "test"))
    particles, flow = carry_particles(**job.params.flow, seed=seed, test_seed=test_seed)
    save_arrays(job.output.particles, **particles)
    save_arrays(job.output.flow, **flow)


if __name__ == "__main__":
    run(main)
