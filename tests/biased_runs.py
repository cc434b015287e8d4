"""Diffusion at kT = 1 under a bias along x, by Metropolis steps, so that populations are exact."""

import math
from typing import NamedTuple

import numba
import numpy as np

GRID = np.linspace(-3, 3, 301)
_SPACING, _STEP, _WIDTH = 0.02, 0.0012, 0.15


class Wells(NamedTuple):
    """The Boltzmann density is a mixture of Gaussians, so each well's population is its share."""

    centres: tuple
    shares: tuple
    width: float | tuple = 0.2
    """Of all wells, or of each."""

    @property
    def widths(self):
        return np.broadcast_to(self.width, len(self.shares)).astype(float)

    def free_energy(self):
        """Along x, on the GRID."""
        x, widths = np.array(self.centres)[:, :1], self.widths[:, None]
        return -np.log(self.shares @ (np.exp(-((GRID - x) ** 2) / (2 * widths**2)) * 0.2 / widths))

    def side(self, frames):
        squares = np.sum((frames[:, None, :2] - self.centres) ** 2, axis=2)
        return np.argmax(np.log(self.shares / self.widths**2) - squares / (2 * self.widths**2), 1)


ONE = Wells(((0.0, 0.0),), (1.0,), 0.3)
TWO = Wells(((-1.0, 0.0), (1.0, 0.0)), (0.9, 0.1))
RARE = Wells(((-1.0, 0.0), (1.0, 0.0)), (0.998, 0.002))
THREE = Wells(((-1.6, 0.0), (0.0, 0.6), (1.6, 0.0)), (0.6, 0.1, 0.3))
# The bias does not reach the barrier along y.
FOUR = Wells(((-0.9, -0.6), (-0.9, 0.6), (0.9, -0.6), (0.9, 0.6)), (0.5, 0.25, 0.15, 0.1))


@numba.njit
def _bias_at(x, bias):
    i = int((x + 3) / _SPACING)
    return bias[i] + (bias[i + 1] - bias[i]) * ((x + 3) / _SPACING - i)


@numba.njit
def _density(x, y, centres, shares, widths, bias):
    if abs(x) > 2.9:
        return 0.0
    total = 0.0
    for k in range(len(shares)):
        squared = ((centres[k, 0] - x) ** 2 + (centres[k, 1] - y) ** 2) / widths[k] ** 2
        total += shares[k] / widths[k] ** 2 * math.exp(-squared / 2)
    return total * math.exp(-_bias_at(x, bias))


@numba.njit
def _advance(x, y, centres, shares, widths, bias, kicks, chances):
    """Also gives the bias at the new place."""
    here = _density(x, y, centres, shares, widths, bias)
    for step in range(len(kicks)):
        new_x, new_y = x + kicks[step, 0], y + kicks[step, 1]
        there = _density(new_x, new_y, centres, shares, widths, bias)
        if there > chances[step] * here:
            x, y, here = new_x, new_y, there
    return x, y, _bias_at(x, bias)


def _run(wells, bias, height, n_frames, every, seed, start=None, barrier=0.0):
    """A `height` makes it well-tempered metadynamics and a `barrier` OPES, at a factor of 10."""
    system = np.array(wells.centres), np.array(wells.shares), wells.widths
    rng = np.random.default_rng(seed)
    kicks = rng.normal(0, np.sqrt(2 * _STEP), (n_frames, every, 2))
    chances = rng.random((n_frames, every))
    (x, y), out, offset = start or wells.centres[0], np.empty((n_frames, 4)), 0.0
    density, explored = np.zeros(len(GRID)), np.zeros(len(GRID), bool)
    for frame in range(n_frames):
        x, y, felt = _advance(x, y, *system, bias, kicks[frame], chances[frame])
        out[frame] = x, y, felt, felt - offset
        if height and frame % 4 == 0:
            bias += height * np.exp(-felt / 9 - (GRID - x) ** 2 / (2 * _WIDTH**2))
            offset = np.log(np.exp(bias * 10 / 9).sum() / np.exp(bias / 9).sum())
        if barrier and frame % 10 == 0:
            density += np.exp(felt - (GRID - x) ** 2 / (2 * (_WIDTH / 2) ** 2))
            explored[int((x + 3) / _SPACING)] = True
            bias = 0.9 * np.log(density / density[explored].mean() + np.exp(-barrier / 0.9))
    return out


def static(wells, seed, n_frames=20_000, every=25, strength=0.85):
    """The frames (x, y), and a fixed bias that fills the wells."""
    energy = wells.free_energy()
    out = _run(wells, -strength * np.minimum(energy, 14), 0.0, n_frames, every, seed)
    return out[:, :2], out[:, 2]


def metadynamics(wells, seed, n_frames=20_000, every=25):
    """The frames, the raw bias, and the bias less c(t), which PLUMED calls rbias."""
    out = _run(wells, np.zeros(len(GRID)), 0.3, n_frames, every, seed)
    return out[:, :2], out[:, 2], out[:, 3]


def opes(wells, seed, n_frames=20_000, every=25):
    out = _run(wells, np.full(len(GRID), -15.0), 0.0, n_frames, every, seed, barrier=15.0)
    return out[:, :2], out[:, 2]


def umbrella(wells, seed, centre, n_frames=2000, every=25, spring=100.0):
    """It starts level with the nearest well."""
    start = centre, min(wells.centres, key=lambda well: abs(well[0] - centre))[1]
    out = _run(wells, spring / 2 * (GRID - centre) ** 2, 0.0, n_frames, every, seed, start)
    return out[:, :2], out[:, 2]


def hidden_among_noise(frames, seed, n_noise=8):
    """The frames and fast noise, mixed so that no column shows a well."""
    rng = np.random.default_rng(seed)
    both = np.hstack([frames, rng.normal(0, 0.5, (len(frames), n_noise))])
    return both @ np.linalg.qr(np.random.default_rng(0).normal(size=(n_noise + 2,) * 2))[0]
