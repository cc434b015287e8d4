"""Flows drawn at random, whose vortices have members that are known without any search.

Each returns tracks (particles, times, 2), and the members (particles, vortices).
"""

import numpy as np
from scipy.optimize import fsolve

from flow_cases import bickley_tracks
from ranndy.systems.bickley import PERIOD, seed_particles
from simulate_flow import stagnation_point

Flow = tuple[np.ndarray, np.ndarray]
_TIMES = 21


def _centres(count: int, apart: float, margin: float, rng: np.random.Generator) -> np.ndarray:
    while True:
        centres = rng.uniform(margin, 1 - margin, (count, 2)) @ [1, 1j]
        if (abs(centres - centres[:, None]) + np.eye(count)).min() > apart:
            return centres


def _bent(tracks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """From complex (times, particles). Travelling waves bend all shapes, and keep their areas."""
    x, y = tracks.real, tracks.imag
    time = np.linspace(0, 1, len(tracks))[:, None]
    heights, speeds = rng.uniform(0.02, 0.06, 2), rng.uniform(-2, 2, 2)
    x = x + heights[0] * np.sin(2 * np.pi * (y + speeds[0] * time + rng.random()))
    y = y + heights[1] * np.sin(2 * np.pi * (x + speeds[1] * time + rng.random()))
    return np.stack([x.T % 1, y.T % 1], axis=-1)


def amid_chaos(count: int, seed: int) -> Flow:
    """Two to four elliptic vortices with sharp rims, from rigid to sheared, amid random shears."""
    rng = np.random.default_rng(seed)
    n_vortices = int(rng.integers(2, 5))
    centres, radii = _centres(n_vortices, 0.36, 0.2, rng), rng.uniform(0.09, 0.14, n_vortices)
    stretch = rng.uniform(1, 1.25, n_vortices)
    spins, shears = rng.uniform(-1, 1, n_vortices), rng.uniform(0, 1, n_vortices)

    def in_discs(z: np.ndarray) -> np.ndarray:
        """(particles, vortices), where each vortex is the unit disc."""
        offsets = (z[:, None] - centres) / radii
        return offsets.real / stretch + 1j * offsets.imag * stretch

    z = rng.random((count, 2)) @ [1, 1j]
    members, saved = abs(in_discs(z)) < 1, [z]
    for first, second in rng.random((_TIMES - 1, 2)):
        turned = in_discs(z) * np.exp(1j * (spins + shears * abs(in_discs(z)) ** 2))
        turned = centres + radii * (turned.real * stretch + 1j * turned.imag / stretch)
        z, moving = z.copy(), ~members.any(axis=1)
        while moving.any():  # a particle that lands in a vortex is sheared again
            x = (z[moving].real + 0.3 * np.sin(2 * np.pi * (z[moving].imag + first))) % 1
            z[moving] = x + 1j * ((z[moving].imag + 0.3 * np.sin(2 * np.pi * (x + second))) % 1)
            moving &= (abs(in_discs(z)) < 1).any(axis=1)
        z[members.any(axis=1)] = turned[members]
        saved.append(z)
    return _bent(np.array(saved), rng), members


def in_a_current(count: int, seed: int) -> Flow:
    """Two or three Gaussian eddies in a steady current. Members lie within the separatrix."""
    rng = np.random.default_rng(seed)
    n_eddies = int(rng.integers(2, 4))
    centres, widths = _centres(n_eddies, 0.45, 0.22, rng), rng.uniform(0.055, 0.075, n_eddies)
    strengths = widths * rng.uniform(5, 12, n_eddies) * rng.choice([-1, 1], n_eddies)
    current = np.exp(2j * np.pi * rng.random())

    def bumps(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        offsets = z[:, None] - centres
        offsets -= offsets.round()
        return offsets, strengths * np.exp(-(abs(offsets / widths) ** 2) / 2)

    def stream(z: np.ndarray) -> np.ndarray:
        return bumps(z)[1].sum(axis=1) + (z / current).imag

    def velocity(z: np.ndarray) -> np.ndarray:
        offsets, heights = bumps(z)
        return current + 1j * (offsets * heights / widths**2).sum(axis=1)

    z = rng.random((count, 2)) @ [1, 1j]
    members = np.zeros((count, n_eddies), dtype=bool)
    for eddy, (centre, sign) in enumerate(zip(centres, np.sign(strengths), strict=True)):
        across = sign * 1j * current  # the saddle lies on the side that runs against the current
        guess = np.array([centre + 2.4 * widths[eddy] * across])
        saddle = fsolve(lambda p: velocity(p.view(complex)).view(float), guess.view(float))
        saddle = saddle.view(complex)
        near = abs(z - centre) < abs(saddle - centre)
        members[:, eddy] = near & (sign * (stream(z) - stream(saddle)) > 0)
    steps, saved = 30, [z]
    dt = rng.uniform(0.6, 1.2) / (steps * (_TIMES - 1))
    for step in range(1, steps * (_TIMES - 1) + 1):
        a = velocity(z)
        b = velocity(z + dt / 2 * a)
        c = velocity(z + dt / 2 * b)
        z = z + dt / 6 * (a + 2 * b + 2 * c + velocity(z + dt * c))
        if step % steps == 0:
            saved.append(z)
    return _bent(np.array(saved), rng), members


def bickley_jet(count: int, seed: int) -> Flow:
    """Members never pass the saddles beside their vortex, as seen at 201 times."""
    points = [stagnation_point((n * 10 / 3, 1.3 if n % 2 else -1.3)) for n in range(6)]
    tracks = bickley_tracks(np.vstack([*points, seed_particles(count, seed)]), n_times=201)
    centres, tracks = np.split(tracks, [6])
    along = (tracks[:, None, :, 0] - centres[..., 0] + PERIOD / 2) % PERIOD - PERIOD / 2
    same_side = np.outer(tracks[..., 1].mean(axis=1), centres[:, 0, 1]) > 0
    return tracks[:, ::10], same_side & (abs(along) < PERIOD / 6).all(axis=-1)
