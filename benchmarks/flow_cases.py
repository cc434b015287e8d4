"""Simulated flows, and a finite-element dynamic Laplacian that shares no code with the library."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh
from scipy.spatial import Delaunay

from ranndy.systems import bickley


def bickley_tracks(starts: np.ndarray, n_times: int = 21) -> np.ndarray:
    return bickley.advect(starts, np.linspace(0, 40, n_times).tolist(), step=0.05).swapaxes(0, 1)


def double_gyre_tracks(starts: np.ndarray, n_times: int = 11) -> np.ndarray:
    """The rotating double gyre of Mosovsky and Meiss, in the unit square from time 0 to 1."""

    def velocity(t: float, z: np.ndarray) -> np.ndarray:
        x, y, s = np.pi * z.real, np.pi * z.imag, t * t * (3 - 2 * t)
        u = -(1 - s) * np.sin(2 * x) * np.cos(y) - 2 * s * np.sin(x) * np.cos(2 * y)
        v = 2 * (1 - s) * np.cos(2 * x) * np.sin(y) + s * np.cos(x) * np.sin(2 * y)
        return np.pi * (u + 1j * v)

    z, steps = starts @ [1, 1j], -(-100 // (n_times - 1))
    saved, dt = [z], 1 / (steps * (n_times - 1))
    for step in range(steps * (n_times - 1)):
        a = velocity(step * dt, z)
        b = velocity((step + 0.5) * dt, z + dt / 2 * a)
        c = velocity((step + 0.5) * dt, z + dt / 2 * b)
        z = z + dt / 6 * (a + 2 * b + 2 * c + velocity((step + 1) * dt, z + dt * c))
        if (step + 1) % steps == 0:
            saved.append(z)
    return np.stack([np.real(saved).T, np.imag(saved).T], axis=-1)


def mixing_tracks(
    starts: np.ndarray, rng: np.random.Generator, n_times: int = 21, amplitude: float = 0.5
) -> np.ndarray:
    """Sine shears along x and y in turn, with random phases, on the unit torus."""
    x, y = starts.T
    saved = [starts]
    for first, second in rng.random((n_times - 1, 2)):
        x = (x + amplitude * np.sin(2 * np.pi * (y + first))) % 1
        y = (y + amplitude * np.sin(2 * np.pi * (x + second))) % 1
        saved.append(np.column_stack([x, y]))
    return np.stack(saved, axis=1)


def dynamic_laplacian(
    tracks: np.ndarray, fixed: np.ndarray, count: int, period: float | None = None
) -> np.ndarray:
    """The leading eigenvectors, zero at the `fixed` particles (Froyland and Junge 2018).

    The tracks are triangulated anew at each time. `period` is that of the first axis.
    """
    n = len(tracks)
    stiffness, mass = sparse.csr_array((n, n)), np.zeros(n)
    for index, points in enumerate(tracks.swapaxes(0, 1)):
        owners = np.arange(n)
        if period:
            x = points[:, 0] % period
            left, right = owners[x > 0.85 * period], owners[x < 0.15 * period]
            owners = np.r_[owners, left, right]
            points = np.column_stack(
                [np.r_[x, x[left] - period, x[right] + period], points[owners, 1]]
            )
        triangles = Delaunay(points).simplices
        if period:
            middles = points[triangles, 0].mean(axis=1)
            triangles = triangles[(middles >= 0) & (middles < period)]
        corners, nodes = points[triangles], owners[triangles]
        sides = np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1)
        areas = np.abs(np.linalg.det(sides[:, :2])) / 2
        real = areas > 1e-9 * np.median(areas)
        sides, areas, nodes = sides[real], areas[real], nodes[real]
        entries = sides @ sides.swapaxes(1, 2) / (4 * areas[:, None, None])
        places = np.repeat(nodes, 3, axis=1).ravel(), np.tile(nodes, 3).ravel()
        stiffness += sparse.csr_array((entries.ravel(), places), shape=(n, n))
        if index == 0:
            mass += np.bincount(nodes.ravel(), np.repeat(areas / 3, 3), n)
    free, vectors = np.flatnonzero(~fixed), np.zeros((n, count))
    pencil = stiffness[free][:, free].tocsc(), count, sparse.diags_array(mass[free]).tocsc()
    vectors[free] = eigsh(*pencil, sigma=-1e-6, v0=np.ones(len(free)))[1]
    return vectors
