"""Simulated flows, and a finite-element dynamic Laplacian to compare with."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import map_coordinates, spline_filter
from scipy.sparse.linalg import eigsh
from scipy.spatial import Delaunay, KDTree

from ranndy.systems import bickley

AGULHAS_REGION = (-4, 6, -34, -28)


def bickley_tracks(starts: np.ndarray, n_times: int = 21) -> np.ndarray:
    step = 40 / (n_times - 1) / round(800 / (n_times - 1))
    return bickley.advect(starts, np.linspace(0, 40, n_times).tolist(), step=step).swapaxes(0, 1)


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


def laplacian_memberships(
    tracks: np.ndarray, fixed: np.ndarray, count: int, period: float | None = None
) -> np.ndarray:
    """(particles, count), each with a largest value of 1: the eigenvectors, rotated by varimax."""
    vectors = np.linalg.qr(dynamic_laplacian(tracks, fixed, count, period))[0]
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(count, count)))[0]
    for _ in range(200):
        left, _, right = np.linalg.svd(vectors.T @ (vectors @ rotation) ** 3)
        rotation = left @ right
    rotated = vectors @ rotation
    return rotated / rotated[np.abs(rotated).argmax(axis=0), range(count)]


class Reference(NamedTuple):
    starts: np.ndarray
    memberships: np.ndarray

    def at(self, starts: np.ndarray) -> np.ndarray:
        """(particles, sets): whether each of other particles starts in each set."""
        return self.memberships[KDTree(self.starts).query(starts, 3)[1]].mean(axis=1) > 0.5


def overlaps(labels: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Per true set, the intersection over the union with the found set that fits it best."""
    found = labels[:, None] == np.arange(1, labels.max() + 1)
    shared = truth.T.astype(float) @ found
    return (shared / (truth.sum(axis=0)[:, None] + found.sum(axis=0) - shared)).max(1, initial=0)


def agulhas_reference(path: Path, count: int) -> Reference:
    """The two rings of the first 90 days, with an advection of its own through B-splines."""
    import xarray

    field = xarray.load_dataset(path)
    axes = [field[name].values for name in ("time", "lat", "lon")]
    splines = [spline_filter(field[name].values) for name in "uv"]

    def velocity(day: float, points: np.ndarray) -> np.ndarray:
        places = zip((np.full(len(points), day), *points.T[::-1]), axes, strict=True)
        nodes = [(place - axis[0]) / (axis[1] - axis[0]) for place, axis in places]
        return np.column_stack([map_coordinates(own, nodes, prefilter=False) for own in splines])

    west, east, south, north = AGULHAS_REGION
    rows = round((count * (north - south) / (east - west)) ** 0.5)
    grid = np.meshgrid(np.linspace(west, east, count // rows), np.linspace(south, north, rows))
    saved = [points := np.reshape(grid, (2, -1)).T]
    for day in range(90):
        a = velocity(day, points)
        b = velocity(day + 0.5, points + a / 2)
        c = velocity(day + 0.5, points + b / 2)
        saved.append(points := points + (a + 2 * b + 2 * c + velocity(day + 1, points + c)) / 6)
    starts, tracks = saved[0], np.stack(saved[::6], axis=1) * [np.cos(np.radians(31)), 1]
    edge = np.isin(starts[:, 0], (west, east)) | np.isin(starts[:, 1], (south, north))
    memberships = laplacian_memberships(tracks, edge, 3)
    centres = KDTree(starts).query([(-2.5, -30.9), (2.9, -32.1)])[1]
    return Reference(starts, memberships[:, memberships[centres].argmax(axis=1)])
