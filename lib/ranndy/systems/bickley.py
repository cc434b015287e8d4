"""The Bickley jet, by fourth-order Runge-Kutta.

The stream function is -U L tanh(y/L) + U L sech^2(y/L) sum_j eps_j cos(k_j (x - c_j t)).
"""

import math
from collections.abc import Sequence

import numba
import numpy as np

from ranndy.checks import positive_number
from ranndy.compiled import kernel
from ranndy.errors import InputError
from ranndy.parallel import parallel_map, slices

PERIOD = 20.0
HALF_HEIGHT = 3.0
SPEED = 5.4138
WIDTH = 1.77
AMPLITUDES = np.array([0.075, 0.15, 0.3])
WAVE_SPEEDS = np.array([0.1446, 0.205, 0.461]) * SPEED
WAVE_NUMBERS = np.array([2.0, 4.0, 6.0]) / 6.371

_K = float(WAVE_NUMBERS[0])
_COS_SERIES = tuple((-1) ** n / math.factorial(2 * n) for n in range(8, -1, -1))
_SIN_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8, -1, -1))
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(8, -1, -1))
_inlined = numba.njit(forceinline=True, fastmath=True, error_model="numpy")


@_inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    value = 0.0
    for coefficient in coefficients:
        value = value * x + coefficient
    return value


@_inlined
def _velocity(x: float, y: float, waves: tuple[float, ...]) -> tuple[float, float]:
    # Series, good to 1e-12, stand in for the maths library, whose calls do not vectorize.
    turns = x * (_K / (2 * math.pi))
    half = math.pi * (turns - np.rint(turns))
    half_cos = _polynomial(_COS_SERIES, half * half)
    half_sin = half * _polynomial(_SIN_SERIES, half * half)
    cos1, sin1 = 1 - 2 * half_sin * half_sin, 2 * half_sin * half_cos
    cos2, sin2 = 1 - 2 * sin1 * sin1, 2 * sin1 * cos1
    cos3, sin3 = cos1 * cos2 - sin1 * sin2, sin1 * cos2 + cos1 * sin2
    growth = _polynomial(_EXP_SERIES, y * (2 / WIDTH / 64)) ** 64
    tanh = (growth - 1) / (growth + 1)
    envelope = SPEED * (1 - tanh * tanh)
    a1, a2, a3, b1, b2, b3 = waves
    height = a1 * cos1 + b1 * sin1 + a2 * cos2 + b2 * sin2 + a3 * cos3 + b3 * sin3
    slope = b1 * cos1 - a1 * sin1 + 2 * (b2 * cos2 - a2 * sin2) + 3 * (b3 * cos3 - a3 * sin3)
    return envelope * (1 + 2 * tanh * height), envelope * (WIDTH * _K) * slope


@kernel(fastmath=True)
def _advance(x: np.ndarray, y: np.ndarray, waves: np.ndarray, step: float) -> None:
    """Move particles in place. `waves` has one row for every half step."""
    u, v = np.zeros_like(x), np.zeros_like(x)
    move_x, move_y = np.zeros_like(x), np.zeros_like(x)
    stages = ((0, 0.0, 1 / 6), (1, 0.5, 1 / 3), (1, 0.5, 1 / 3), (2, 1.0, 1 / 6))
    for row in range(0, len(waves) - 1, 2):
        for offset, ahead, weight in stages:
            w = waves[row + offset]
            now = (w[0], w[1], w[2], w[3], w[4], w[5])
            for i in range(len(x)):
                u[i], v[i] = _velocity(x[i] + ahead * step * u[i], y[i] + ahead * step * v[i], now)
            for i in range(len(x)):
                move_x[i] += weight * u[i]
                move_y[i] += weight * v[i]
        for i in range(len(x)):
            x[i] += step * move_x[i]
            y[i] += step * move_y[i]
            move_x[i] = move_y[i] = 0.0


def seed_particles(n_particles: int, seed: int | Sequence[int]) -> np.ndarray:
    """Uniform random points, (n_particles, 2)."""
    rng = np.random.default_rng(seed)
    return rng.uniform((0, -HALF_HEIGHT), (PERIOD, HALF_HEIGHT), size=(n_particles, 2))


def advect(particles: np.ndarray, times: Sequence[float], *, step: float = 0.01) -> np.ndarray:
    """Positions (times, particles, 2) of particles released at t = 0, with x in [0, 20)."""
    steps = np.rint(np.asarray(times) / positive_number("step", step)).astype(int)
    if not np.allclose(steps * step, times) or (np.diff(steps, prepend=0) < 0).any():
        raise InputError(f"The times are {list(times)}. Give rising multiples of the step, {step}.")
    phases = np.outer(np.arange(2 * steps[-1] + 1) * step / 2, WAVE_NUMBERS * WAVE_SPEEDS)
    waves = np.hstack([AMPLITUDES * np.cos(phases), AMPLITUDES * np.sin(phases)])

    def follow(batch: slice) -> np.ndarray:
        x, y = np.array(particles[batch].T, dtype=float, order="C")
        snapshots = []
        for start, stop in zip([0, *steps], steps, strict=False):
            _advance(x, y, waves[2 * start : 2 * stop + 1], float(step))
            snapshots.append(np.column_stack([x % PERIOD, y]))
        return np.array(snapshots)

    return np.concatenate(list(parallel_map(follow, slices(len(particles), 512))), axis=1)
