"""Simulated data whose kinetics are known exactly: hidden Markov chains and diffusions."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
from scipy.signal import lfilter

from ranndy.systems.langevin import Langevin
from ranndy.systems.references import diffusion_rates, grid_points


@dataclass(frozen=True)
class Known:
    """Runs, their slow timescales in frames, and their states' populations, the largest first."""

    runs: list[np.ndarray]
    timescales: np.ndarray
    populations: np.ndarray
    labels: list[np.ndarray] = field(default_factory=list)


def with_diagonal(jumps: np.ndarray) -> np.ndarray:
    jumps = jumps - np.diag(np.diag(jumps))
    return jumps + np.diag(1 - jumps.sum(axis=1))


def spectrum(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A chain's timescales, and its stationary distribution."""
    values, vectors = np.linalg.eig(matrix.T)
    order = np.argsort(-values.real)
    stationary = vectors[:, order[0]].real
    return -1 / np.log(values.real[order[1:]]), stationary / stationary.sum()


def walk(matrix: np.ndarray, length: int, start: int, rng: np.random.Generator) -> np.ndarray:
    labels, time, state = np.empty(length, int), 0, start
    while time < length:
        exits = matrix[state] * (np.arange(len(matrix)) != state)
        stay = rng.geometric(exits.sum())
        labels[time : time + stay] = state
        time, state = time + stay, rng.choice(len(matrix), p=exits / exits.sum())
    return labels


def hidden_chain(
    seed: int,
    jumps: np.ndarray,
    noise: float,
    length: int,
    *,
    levels: np.ndarray | None = None,
    starts: np.ndarray | None = None,
    n_runs: int = 1,
) -> Known:
    """States at `levels`, by default one-hot, seen through Gaussian noise."""
    rng, matrix = np.random.default_rng(seed), with_diagonal(jumps)
    timescales, stationary = spectrum(matrix)
    levels = np.eye(len(matrix)) if levels is None else levels
    starts = rng.choice(len(matrix), n_runs, p=stationary) if starts is None else starts
    labels = [walk(matrix, length, start, rng) for start in starts]
    runs = [levels[own] + rng.normal(0, noise, (length, levels.shape[1])) for own in labels]
    return Known(runs, timescales, np.sort(stationary)[::-1], labels)


def two_levels(up: float, down: float, noise: float, length: int, **runs: object) -> "Maker":
    jumps, levels = np.array([[0, up], [down, 0]]), np.array([[0.0], [1.0]])
    return partial(hidden_chain, jumps=jumps, noise=noise, length=length, levels=levels, **runs)  # type: ignore[arg-type]


def slow_among_fast(seed: int) -> Known:
    slow = two_levels(0.001, 0.001, 0.3, 50_000)(seed)
    kicks = np.random.default_rng([seed, 1]).normal(size=(50_200, 12))
    fast = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], kicks, axis=0)[200:]
    return Known([np.hstack([slow.runs[0], fast])], slow.timescales, slow.populations, slow.labels)


def rare_switches(seed: int) -> Known:
    """Two switches are on together in about one frame in 700, which counts as no state."""
    shares, times = np.array([0.004, 0.02, 0.015, 0.02]), np.array([100.0, 60, 50, 25])
    rates, seeds = 1 - np.exp(-1 / times), np.random.default_rng(seed).integers(2**31, size=4)
    switches = [
        two_levels(rate * share, rate * (1 - share), 0.15, 125_000)(own)
        for rate, share, own in zip(rates, shares, seeds, strict=True)
    ]
    on = np.column_stack([switch.labels[0] for switch in switches])
    populations = np.r_[1 - shares.sum(), np.sort(shares)[::-1]]
    labels = np.where(on.any(axis=1), on.argmax(axis=1) + 1, 0)
    return Known([np.hstack([s.runs[0] for s in switches])], times, populations, [labels])


def exact_chain(count: int, transitions: int) -> "Maker":
    """Clear states that all reach each other, with this many transitions expected."""
    jumps = np.full((count, count), transitions / 50_000 / (count - 1))
    return partial(hidden_chain, jumps=jumps, noise=0.05, length=50_000)


@cache
def _diffusion_truth(name: str, beta: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    system = Langevin(name, beta)
    rates = diffusion_rates(system.energy, beta, system.box, count, 200)[1:]
    if name == "lemon_slice":
        return rates, np.full(count, 1 / count)
    # A well is all that slides down into it.
    points = grid_points(system.box, 150)
    weights = np.exp(-beta * system.energy(points))
    for _ in range(600):
        slopes = [system.energy(points + h) - system.energy(points - h) for h in 1e-4 * np.eye(2)]
        points = points - 0.02 * np.column_stack(slopes) / 2e-4
    wells = np.where(points[:, 1] > 1, 2, points[:, 0] > 0)
    return rates, np.sort(np.bincount(wells, weights) / weights.sum())[::-1]


def diffusion(seed: int, name: str, beta: float, spacing: float, count: int) -> Known:
    rates, populations = _diffusion_truth(name, beta, count)
    run = Langevin(name, beta).simulate(20_001, spacing, seed=seed)
    return Known([run], 1 / (rates * spacing), populations)


def white_noise(seed: int) -> Known:
    return Known([np.random.default_rng(seed).normal(size=(20_000, 5))], np.zeros(0), np.ones(1))


Maker = Callable[[int], Known]
CASES: dict[str, Maker] = {
    "Blurred short runs": two_levels(0.002, 0.002, 0.35, 100, n_runs=500),
    "Off equilibrium": two_levels(0.001, 0.004, 0.1, 400, starts=np.arange(100) % 2),
    "Slow among fast": slow_among_fast,
    "Two timescales": partial(
        hidden_chain,
        jumps=np.array([[0, 0.05, 0], [0.05, 0, 0.0007], [0, 0.00065, 0]]),
        noise=0.25,
        length=100_000,
        levels=np.array([[0.0, 0], [1, 0], [1, 1]]),
    ),
    "Eight states": partial(hidden_chain, jumps=np.full((8, 8), 0.001), noise=0.1, length=50_000),
    "Ten in a line": partial(
        hidden_chain, jumps=0.005 * (np.eye(10, k=1) + np.eye(10, k=-1)), noise=0.1, length=100_000
    ),
    "Rare switches": rare_switches,
    "Exact chain of 3": exact_chain(3, 84),
    "Exact chain of 5": exact_chain(5, 196),
    "Exact chain of 8": exact_chain(8, 346),
    "Triple well": partial(diffusion, name="triple_well", beta=2 / 1.09**2, spacing=0.5, count=3),
    "Lemon slice": partial(diffusion, name="lemon_slice", beta=2, spacing=0.2, count=5),
    "White noise": white_noise,
}
# Three states in a line, of which two look the same: what is seen has memory.
MERGED: dict[str, Maker] = {
    f"Merged {which}": partial(
        hidden_chain,
        jumps=np.array([[0, 0.01, 0], [0.01, 0, 0.002], [0, 0.002, 0]]),
        noise=0.1,
        length=50_000,
        levels=np.array(levels, float)[:, None],
    )
    for which, levels in (("neighbours", [0, 1, 1]), ("ends", [0, 1, 0]))
}
