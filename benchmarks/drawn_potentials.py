"""Potentials drawn to be hard, with levels from closed forms or from grids that are converged.

Each kind is drawn with hbar = mass = 1, and is then moved, shifted and put in other units.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.stats import special_ortho_group

from dvr import dvr_states

Potential = Callable[[np.ndarray], np.ndarray]
Rng = np.random.Generator


class Problem(NamedTuple):
    potential: Potential
    domain: np.ndarray
    levels: np.ndarray
    doubt: float = 0
    """How far the reference levels may be off."""
    periodic: Sequence[int] = ()
    mass: float | Sequence[float] = 1.0
    hbar: float = 1.0
    tolerance: float = 1e-4


def _between(rng: Rng, low: float, high: float, size: Any = None) -> Any:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _count(rng: Rng) -> int:
    return int(rng.choice([1, 2, 4, 4, 6, 10, 25]))


def on_a_line(potential: Potential, edges: Any, count: int) -> Problem:
    """Finite differences with 1,000 to 4,000 steps between edges, and Richardson's extrapolation.

    The edges include every jump and kink, and bracket every narrow feature.
    """

    def levels(steps: int) -> np.ndarray:
        x = np.interp(
            np.arange((len(edges) - 1) * steps + 1) / steps,
            *np.array([*enumerate(sorted(edges))]).T,
        )
        h = np.diff(x)
        sides = h[:-1] * potential(x[1:-1] - 1e-7 * h[:-1]) + h[1:] * potential(
            x[1:-1] + 1e-7 * h[1:]
        )
        cells = (h[:-1] + h[1:]) / 2
        diagonal = (1 / h[:-1] + 1 / h[1:] + sides) / (2 * cells)
        beside = -0.5 / h[1:-1] / np.sqrt(cells[:-1] * cells[1:])
        _, vectors = eigh_tridiagonal(
            diagonal, beside, select="i", select_range=(0, count - 1), tol=1e-9
        )
        # The Rayleigh quotient in differences keeps the digits that short steps cost the matrix.
        states = vectors / np.sqrt(cells[:, None])
        return (0.5 / h) @ np.diff(states, axis=0, prepend=0, append=0) ** 2 + sides / 2 @ states**2

    coarse, middle, fine = map(levels, (1000, 2000, 4000))
    rough, good = (4 * middle - coarse) / 3, (4 * fine - middle) / 3
    domain = np.array([[min(edges), max(edges)]])
    return Problem(lambda x: potential(x[:, 0]), domain, good, np.abs(good - rough).max())


def _on_a_grid(
    potential: Potential, box: np.ndarray, count: int, size: int, periodic: Sequence[int] = ()
) -> Problem:
    rough, good = (
        dvr_states(potential, box, count, n, periodic=periodic)[0] for n in (size, size * 5 // 4)
    )
    return Problem(potential, box, good, np.abs(good - rough).max(), periodic)


def _lowest_sums(count: int, *ladders: np.ndarray) -> np.ndarray:
    return np.sort(np.ravel(sum(np.ix_(*ladders))))[:count]


def morse(rng: Rng) -> Problem:
    depth, end = _between(rng, 10, 2000), _between(rng, 15, 300)
    count = min(_count(rng), int((2 * depth) ** 0.5) - 1)
    return on_a_line(
        lambda x: depth * (1 - np.exp(-x)) ** 2, [-rng.uniform(2, 6), -1, 1, 4, 14, end], count
    )


def lennard_jones(rng: Rng) -> Problem:
    depth, start, end = _between(rng, 100, 1e4), rng.uniform(0.05, 0.7), _between(rng, 5, 100)
    count = min(_count(rng), int(depth**0.5 / 4))
    return on_a_line(lambda x: 4 * depth * (x**-12 - x**-6), [start, 0.8, 1.5, 4, end], count)


def double_well(rng: Rng) -> Problem:
    height, tilt, end = (
        _between(rng, 3, 500),
        rng.choice([0, _between(rng, 1e-4, 1)]),
        _between(rng, 3, 40),
    )
    return on_a_line(
        lambda x: height * (x * x - 1) ** 2 + tilt * x, [-end, -2.5, 0, 2.5, end], _count(rng)
    )


def _wells(
    rng: Rng, places: np.ndarray, widths: np.ndarray, depths: np.ndarray, end: float
) -> Problem:
    spring = _between(rng, 1, 30) / end**2

    def potential(x: np.ndarray) -> np.ndarray:
        return spring * x * x - np.exp(-(((x[:, None] - places) / widths) ** 2) / 2) @ depths

    brackets = np.clip(
        [places - 7 * widths, places + 7 * widths, places - 60 * widths, places + 60 * widths],
        -end,
        end,
    )
    return on_a_line(potential, np.unique([-end, *brackets.ravel(), end]), _count(rng))


def narrow_wells(rng: Rng, narrowest: float = 1e-4) -> Problem:
    """Gaussians, down to this share of half the domain. Some are spikes."""
    count, end = rng.integers(1, 6), _between(rng, 10, 100)
    widths = end * _between(rng, narrowest, 0.1, count)
    depths = _between(rng, 0.3, 5, count) / widths * rng.choice([1, 1, 1, -1], count)
    return _wells(rng, rng.uniform(-0.9, 0.9, count) * end, widths, depths, end)


def hidden_well(rng: Rng) -> Problem:
    """Beside a broad well, a narrow one in a high plateau. Its level lies among the lowest."""
    rate, place, level = _between(rng, 20, 1000), rng.uniform(20, 45), rng.uniform(0, 4)

    def potential(points: np.ndarray) -> np.ndarray:
        x = points[:, 0]
        well = rate**2 / np.cosh(np.minimum(rate * np.abs(x - place), 99)) ** 2  # Poeschl-Teller
        return np.where(x < 15, x * x / 2, rate**2 / 2 + level - well)

    levels = np.sort([level, *np.arange(5) + 0.5])[:5]
    return Problem(potential, np.array([[-rng.uniform(9, 50), 50]]), levels)


def lattice(rng: Rng) -> Problem:
    count, depth = rng.integers(3, 16), _between(rng, 5, 200)
    disorder = rng.choice([0, 0.05]) * rng.normal(size=2)

    def potential(x: np.ndarray) -> np.ndarray:
        return depth * np.cos(np.pi * x) ** 2 + disorder[0] * x + disorder[1] * np.sin(x)

    return on_a_line(potential, np.arange(count + 1.0), _count(rng))


def steps(rng: Rng) -> Problem:
    count, end = rng.integers(1, 5), _between(rng, 5, 60)
    starts = rng.uniform(-0.8, 0.6, count) * end
    stops, depths = starts + _between(rng, 0.002, 0.3, count) * end, _between(rng, 1, 300, count)

    def potential(x: np.ndarray) -> np.ndarray:
        return -1.0 * ((x[:, None] > starts) & (x[:, None] < stops)) @ depths

    near = np.clip([*(starts - 1), *(stops + 1)], -end, end)
    return on_a_line(potential, np.unique([-end, *starts, *stops, *near, end]), _count(rng))


def kinks(rng: Rng) -> Problem:
    places, slopes, end = rng.uniform(-4, 4, 3), _between(rng, 0.5, 30, 3), _between(rng, 15, 200)

    def potential(x: np.ndarray) -> np.ndarray:
        return np.min(slopes * np.abs(x[:, None] - places), axis=1)

    (a, b), (p, q) = np.meshgrid(slopes, slopes), np.meshgrid(places, places)
    crossings = [(a * p + b * q) / (a + b), (a * p - b * q) / (a - b + np.eye(3))]
    edges = np.clip([-end, -14, 14, end, *np.ravel(crossings)], -end, end)
    return on_a_line(potential, np.unique(edges.round(12)), _count(rng))


def soft_coulomb(rng: Rng) -> Problem:
    core, apart, end = (
        _between(rng, 0.02, 2),
        rng.choice([0, rng.uniform(1, 8)]),
        _between(rng, 40, 500),
    )

    def potential(x: np.ndarray) -> np.ndarray:
        return -1 / np.hypot(x, core) - 1 / np.hypot(x - apart, core)

    edges = np.unique([-end, -30, -3, -0.3, 0.3, 3, apart - 0.3, apart + 0.3, 12, 30, end])
    return on_a_line(potential, edges, _count(rng))


def radial_coulomb(rng: Rng) -> Problem:
    charge, spin, count = _between(rng, 1, 30), rng.integers(4), min(_count(rng), 10)
    n = np.arange(count) + spin + 1
    domain = np.array([[0, _between(rng, 1, 10) * (4 * n[-1] ** 2 + 40) / charge]])
    return Problem(
        lambda x: spin * (spin + 1) / (2 * x[:, 0] ** 2) - charge / x[:, 0],
        domain,
        -0.5 * (charge / n) ** 2,
    )


def rotor(rng: Rng) -> Problem:
    folds, heights, phases = rng.integers(1, 7, 2), _between(rng, 0.1, 300, 2), rng.uniform(0, 6, 2)
    box = np.array([[0, 2 * np.pi]])
    return _on_a_grid(lambda x: np.cos(x * folds + phases) @ heights, box, _count(rng), 256, [0])


def _oscillator(rng: Rng, dimension: int, ratio: float, reach: float) -> Problem:
    frequencies, count = _between(rng, 1, ratio, dimension), min(_count(rng), 10)
    turn = special_ortho_group.rvs(dimension, random_state=rng)
    ends = 7 + _between(rng, 0.1, reach, 2 * dimension).reshape(-1, 2)
    levels = _lowest_sums(count, *np.outer(frequencies, np.arange(count) + 0.5))
    return Problem(lambda x: (x @ turn) ** 2 @ frequencies**2 / 2, ends * [-1, 1], levels)


def turned_oscillator_2d(rng: Rng) -> Problem:
    return _oscillator(rng, 2, 12, 100)


def turned_oscillator_3d(rng: Rng) -> Problem:
    return _oscillator(rng, 3, 3, 20)


def two_lines_2d(rng: Rng) -> Problem:
    """The sum of two hard problems, one along each axis."""
    wells = partial(narrow_wells, narrowest=1e-3)
    kinds: list[Callable] = [morse, double_well, wells, steps, kinks, soft_coulomb]
    first, second = (kinds[index](rng) for index in rng.choice(len(kinds), 2))
    count = min(len(first.levels), len(second.levels), 6)
    return Problem(
        lambda x: first.potential(x[:, :1]) + second.potential(x[:, 1:]),
        np.vstack([first.domain, second.domain]),
        _lowest_sums(count, first.levels, second.levels),
        first.doubt + second.doubt,
    )


def coupled_wells_2d(rng: Rng) -> Problem:
    height, spring, (shear, bend) = (
        _between(rng, 2, 30),
        _between(rng, 1, 20),
        rng.uniform(-0.7, 0.7, 2),
    )

    def potential(points: np.ndarray) -> np.ndarray:
        x, y = points.T
        return height * (x * x - 1) ** 2 + spring * (y - shear * x - bend * x * x) ** 2

    return _on_a_grid(potential, np.array([[-3.0, 3], [-7, 7]]), min(_count(rng), 10), 64)


def _scattered_wells(rng: Rng, dimension: int, widths: tuple[float, float], size: int) -> Problem:
    count = int(rng.integers(1, 7 - dimension))
    places, width = rng.uniform(-2.5, 2.5, (count, dimension)), _between(rng, *widths, count)
    depths = _between(rng, 1, 6, count) / width**2

    def potential(x: np.ndarray) -> np.ndarray:
        squares = np.sum((x[:, None] - places) ** 2, axis=2)
        return np.sum(x * x, axis=1) / 2 - np.exp(-squares / (2 * width**2)) @ depths

    return _on_a_grid(potential, np.array([[-5.5, 5.5]] * dimension), min(_count(rng), 6), size)


def scattered_wells_2d(rng: Rng) -> Problem:
    return _scattered_wells(rng, 2, (0.2, 1), 96)


def scattered_wells_3d(rng: Rng) -> Problem:
    return _scattered_wells(rng, 3, (0.7, 1.5), 28)


def _well_on_a_plateau(rng: Rng, width: float, dimension: int) -> Problem:
    """On a plateau around a broad well is a narrow one, whose level lies among the lowest."""
    depth, level, frequencies = rng.uniform(3, 4), rng.uniform(1.5, 3), rng.uniform(1, 2, dimension)
    place = rng.choice([-1, 1], dimension) * rng.uniform(8, 11, dimension)

    def well(squares: np.ndarray) -> np.ndarray:
        return -depth * np.exp(-squares / 2)

    if dimension == 2:
        alone = _on_a_grid(lambda x: well(np.sum(x * x, axis=1)), np.array([[-9.0, 9]] * 2), 1, 64)
    else:
        alone = on_a_line(lambda r: well(r * r), [0, 5, 30], 1)
    plateau = level - alone.levels[0] / width**2

    def potential(x: np.ndarray) -> np.ndarray:
        broad = np.minimum(x**2 @ frequencies**2 / 2, plateau)
        return (
            np.where(np.abs(x).max(axis=1) < 7, broad, plateau)
            + well(np.sum((x - place) ** 2, axis=1) / width**2) / width**2
        )

    levels = np.sort([level, *_lowest_sums(4, *np.outer(frequencies, np.arange(4) + 0.5))])[:4]
    return Problem(potential, np.array([[-14.0, 14]] * dimension), levels, alone.doubt / width**2)


def hidden_well_2d(rng: Rng) -> Problem:
    return _well_on_a_plateau(rng, _between(rng, 0.02, 0.2), 2)


def hidden_well_3d(rng: Rng) -> Problem:
    return _well_on_a_plateau(rng, _between(rng, 0.12, 0.2), 3)


def rotor_and_spring_2d(rng: Rng) -> Problem:
    height, folds, coupling = _between(rng, 1, 30), rng.integers(1, 4), rng.uniform(0, 1)

    def potential(points: np.ndarray) -> np.ndarray:
        x, y = points.T
        return height * np.cos(folds * x) + 2 * (y - coupling * np.sin(x)) ** 2

    box = np.array([[0, 2 * np.pi], [-6, 6]])
    return _on_a_grid(potential, box, min(_count(rng), 10), 48, [0])


KINDS = (
    *(morse, lennard_jones, double_well, narrow_wells, hidden_well, lattice, steps, kinks),
    *(soft_coulomb, radial_coulomb, rotor, turned_oscillator_2d, two_lines_2d, coupled_wells_2d),
    *(scattered_wells_2d, hidden_well_2d, rotor_and_spring_2d),
    *(turned_oscillator_3d, scattered_wells_3d, hidden_well_3d),
)


def drawn(seed: int) -> tuple[str, Problem]:
    """The seed's kind, with units of length from 1e-10 to 1e3 and of energy from 1e-21 to 1e6."""
    kind, rng = KINDS[seed % len(KINDS)], np.random.default_rng(seed)
    plain = kind(rng)
    lengths = _between(rng, 1e-10, 1e3) * _between(rng, 0.1, 10, len(plain.domain))
    energy, hbar = _between(rng, 1e-21, 1e6), _between(rng, 1e-34, 1)
    origin = rng.choice([0, 100]) * rng.normal(size=len(lengths)) * (kind is not radial_coulomb)
    offset = rng.choice([0, 1e4]) * rng.normal()
    tolerance = rng.choice([1e-3, 1e-4, 1e-6] if len(lengths) == 1 else [1e-3, 1e-4])
    return kind.__name__, Problem(
        lambda x: energy * (plain.potential(x / lengths - origin) + offset),
        (plain.domain + origin[:, None]) * lengths[:, None],
        energy * (plain.levels + offset),
        energy * plain.doubt,
        plain.periodic,
        list(hbar**2 / (energy * lengths**2)),
        hbar,
        energy * tolerance,
    )
