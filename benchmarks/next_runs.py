"""Rounds of restarts against plain long runs and least-counts sampling, on a hidden well.

A particle diffuses among three Gaussian wells in a plane. The first runs start in the first well,
and never reach the third, which lies behind the second. Each round doubles the data, and all three
ways to sample are judged by the same analysis, against the exact answers from a grid.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context

import numba
import numpy as np
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from harness import Table, met
from ranndy.limits import available_cores
from ranndy_app.kinetics.adaptive_sampling import allocate, starting_frames
from ranndy_app.kinetics.states import States
from ranndy_app.states.plain import find_plain
from ranndy_app.states.slow_models import SlowModels
from references import diffusion_rates, grid_points

# Seeds below 100 are for development. After a change to the method, move on to unused ones.
SEEDS = range(1000, 1020)
CENTRES = np.array([[0, 0], [6, 0], [8.5, 6]])
WELLS = {"A rare hidden well": (0.9, 0.05, 0.05), "A deep hidden well": (0.6, 0.05, 0.35)}
BOX = np.array([[-6, 14.5], [-6, 12]])
FIRST_RUNS, FIRST_LENGTH, ROUNDS = 4, 500, 6
AMOUNTS = FIRST_RUNS * FIRST_LENGTH * 2 ** np.arange(ROUNDS + 1)
RESTART_LENGTH, CLUSTERS = 100, 30
GIVEN_ERROR = 0.25
_STEPS = 25  # per frame, which is the time in which a well relaxes

Weights = tuple[float, ...]
Runs = list[np.ndarray]


@numba.njit
def _diffuse(
    start: np.ndarray, length: int, weights: Weights, rng: np.random.Generator
) -> np.ndarray:
    """Overdamped Langevin dynamics at kT = 1, by the scheme of Leimkuhler and Matthews (2013)."""
    path, step = np.empty((length, 2)), 1 / _STEPS
    x, y, last_x, last_y = start[0], start[1], rng.standard_normal(), rng.standard_normal()
    for frame in range(length):
        for _ in range(_STEPS):
            total = pull_x = pull_y = 0.0
            for well in range(len(CENTRES)):
                to_x, to_y = CENTRES[well, 0] - x, CENTRES[well, 1] - y
                density = weights[well] * np.exp(-(to_x**2 + to_y**2) / 2)
                total += density
                pull_x += density * to_x
                pull_y += density * to_y
            kick_x, kick_y = rng.standard_normal(), rng.standard_normal()
            x += step * pull_x / total + np.sqrt(step / 2) * (last_x + kick_x)
            y += step * pull_y / total + np.sqrt(step / 2) * (last_y + kick_y)
            last_x, last_y = kick_x, kick_y
        path[frame] = x, y
    return path


def _densities(points: np.ndarray, weights: Weights) -> np.ndarray:
    return weights * np.exp(-np.sum((points[:, None] - CENTRES) ** 2, axis=2) / 2)


@cache
def exact(weights: Weights) -> np.ndarray:
    """The slowest timescale, and then the wells' populations."""
    rates = diffusion_rates(lambda at: -np.log(_densities(at, weights).sum(axis=1)), 1, BOX, 2, 150)
    densities = _densities(grid_points(BOX, 300), weights)
    masses = np.bincount(densities.argmax(axis=1), densities.sum(axis=1))
    return np.r_[1 / rates[1], masses / masses.sum()]


def _analyzed(runs: Runs) -> States:
    """At a lag of one frame, and as of trajectories, whose runs have no gain or offset."""
    states = find_plain(SlowModels([*runs]), 1, unequal_runs=False).states
    assert isinstance(states, States)
    return states


def _error(runs: Runs, states: States, weights: Weights) -> float:
    """The root mean square of the errors of the four logarithms, and at most 2."""
    wells = _densities(np.vstack(runs), weights).argmax(axis=1)
    masses = np.bincount(wells, states.weights, len(CENTRES))
    slowest = states.network.timescales().value.max(initial=0)
    with np.errstate(divide="ignore"):
        errors = np.log(np.r_[slowest, masses / masses.sum()] / exact(weights))
    return min(float(np.sqrt(np.mean(errors**2))), 2)


def _restarts(runs: Runs, states: States, count: int, _: np.random.Generator) -> Runs:
    plan = allocate(states.network, count, RESTART_LENGTH)
    frames = starting_frames(states.labels, plan.states, states.network.step)
    return [runs[run][frame] for run, frame in frames]


def _least_counts(runs: Runs, _: States, count: int, rng: np.random.Generator) -> Runs:
    """From k-means clusters, with chances inverse to their counts."""
    points = np.vstack(runs)
    fitted = KMeans(CLUSTERS, n_init=1, random_state=int(rng.integers(2**31)))
    clusters = fitted.fit(points[:: -(-len(points) // 10_000)]).predict(points)
    chances = 1 / np.bincount(clusters)[clusters] ** 2  # a cluster's frames share its chance
    return list(rng.choice(points, count, p=chances / chances.sum()))


Chooser = Callable[[Runs, States, int, np.random.Generator], Runs]
WAYS: dict[str, Chooser | None] = {
    "plain long runs": None,
    "least counts": _least_counts,
    "restarts": _restarts,
}


def _first_runs(weights: Weights, rng: np.random.Generator) -> Runs:
    while True:
        runs = [_diffuse(rng.normal(size=2), FIRST_LENGTH, weights, rng) for _ in range(FIRST_RUNS)]
        if _densities(np.vstack(runs), weights).argmax(axis=1).max() < 2:
            return runs


def trial(weights: Weights, seed: int) -> np.ndarray:
    """(ways, 1 + rounds): the errors, from the same first runs."""
    rng, errors = np.random.default_rng(seed), np.empty((len(WAYS), 1 + ROUNDS))
    with threadpool_limits(1):
        first = _first_runs(weights, rng)
        errors[:, 0] = _error(first, first_states := _analyzed(first), weights)
        for way, choose in enumerate(WAYS.values()):
            runs, states = first, first_states
            for done, amount in enumerate(AMOUNTS[:-1], start=1):
                if choose is None:
                    runs = [np.vstack([r, _diffuse(r[-1], len(r), weights, rng)]) for r in runs]
                else:
                    starts = choose(runs, states, amount // RESTART_LENGTH, rng)
                    runs = runs + [_diffuse(at, RESTART_LENGTH, weights, rng) for at in starts]
                errors[way, done] = _error(runs, states := _analyzed(runs), weights)
    return errors


def needed(errors: np.ndarray) -> float:
    """The frames from which on the error stays under the given one, interpolated in logarithms."""
    last = np.flatnonzero(errors > GIVEN_ERROR)[-1]
    if last == ROUNDS:
        return np.inf
    before, after = np.log(errors[last : last + 2] / GIVEN_ERROR)
    return AMOUNTS[last] * 2 ** (before / (before - after))


def _frames(amount: float) -> str:
    return f"{round(amount, -2):,.0f}" if np.isfinite(amount) else f"over {AMOUNTS[-1]:,}"


def _rows(errors: np.ndarray) -> Iterator[list[str]]:
    amounts = np.median(np.apply_along_axis(needed, 2, errors), axis=0)
    ratios = amounts / min(amounts[0], AMOUNTS[-1])
    bound = "" if np.isfinite(amounts[0]) else "under "
    medians = np.median(errors, axis=0)[:, 2:]
    for way, own, amount, ratio in zip(WAYS, medians, amounts, ratios, strict=True):
        share = f"{bound}{ratio:.2f}" if WAYS[way] and np.isfinite(ratio) else ""
        verdict = met(ratio <= 0.5) if way == "restarts" else ""
        yield [way, *(f"{error:.2f}" for error in own), _frames(amount), share, verdict]


def tables() -> Iterator[Table]:
    header = ["sampling", *(f"error at {amount:,}" for amount in AMOUNTS[2:])]
    header += [f"frames for {GIVEN_ERROR}", "over plain long runs", "at most 0.5"]
    with ProcessPoolExecutor(available_cores(), get_context("spawn")) as pool:
        for name, weights in WELLS.items():
            errors = np.array(list(pool.map(trial, [weights] * len(SEEDS), SEEDS)))
            title = f"{name}, with {weights[2]:.0%} of the population: medians of {len(SEEDS)}"
            yield title, header, list(_rows(errors))
