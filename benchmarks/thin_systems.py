"""Systems with few transitions, as published protein simulations are. Times are in frames.

The slowest border is crossed one to ten times. Passages take a few frames, the states differ in
width, and the noise has memory. Half of the kinds add motion that is as slow as a run is long.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import mdtraj
import numpy as np
from scipy.ndimage import uniform_filter1d

from cases import SETTINGS
from drawn_systems import (
    Generator,
    bending,
    coloured,
    embedded,
    log_uniform,
    spaced,
    timescales_of,
    walk,
    with_diagonal,
)
from stand_ins.folding import native_fraction, simulate_folding

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
_PLANS = ("few crossings", "late trap", "departures", "adaptive restarts")
_CROWDED = ", amid slow motion"
THIN_KINDS = (*_PLANS, *(plan + _CROWDED for plan in _PLANS))
RECORDS = ("alanine", "RNase H", "hairpin", "fold")
_MOST_CROSSINGS = 10
_LEAST_SHARE = 0.02  # of the frames, on each side of the slowest border
_ROUNDS = 4  # of adaptive restarts


class Thin(NamedTuple):
    runs: list[np.ndarray]
    beyond: list[np.ndarray]
    """Whether each frame is beyond the slowest border."""
    timescale: float
    """The slowest of the generator, or of the whole record."""


def crossings(beyond: list[np.ndarray]) -> tuple[int, int]:
    """Outward, and back."""
    steps = np.concatenate([np.diff(run.astype(int)) for run in beyond])
    return int(np.sum(steps > 0)), int(np.sum(steps < 0))


def _is_thin(beyond: list[np.ndarray]) -> bool:
    share = np.concatenate(beyond).mean()
    return 0 < sum(crossings(beyond)) <= _MOST_CROSSINGS and min(share, 1 - share) > _LEAST_SHARE


def _rates(rng: Generator, plan: str, total: int) -> np.ndarray:
    """States in a line. The last lies beyond the slowest border."""
    count = int(rng.choice([2, 2, 3, 4]))
    onward, back = 1 / log_uniform(rng, 20, 120, 2 * (count - 1)).reshape(2, -1)
    events = 1 if plan == "late trap" else log_uniform(rng, 1, _MOST_CROSSINGS)
    onward[-1] = events * (count - 1) / total
    returns = plan in ("few crossings", "adaptive restarts")
    back[-1] = returns * events / total * log_uniform(rng, 0.5, 2)
    return with_diagonal(np.diag(onward, 1) + np.diag(back, -1))


def _paths(rng: Generator, rates: np.ndarray, plan: str, total: int) -> list[np.ndarray]:
    """All runs start in the first state, or else in the one that has the fewest frames so far."""
    count, is_long = len(rates), plan in ("few crossings", "late trap")
    n_runs = int(rng.choice([1, 1, 2, 4]) if is_long else _ROUNDS * rng.integers(3, 9))
    jumps, dwell, start, paths = np.zeros((count, count)), np.zeros(count), 0, []
    for run in range(n_runs):
        if plan == "adaptive restarts" and run % (n_runs // _ROUNDS) == 0:
            start = int(np.argmin(np.where(dwell > 0, dwell, np.inf)))
        paths.append(walk(rng, rates, start, total // n_runs, jumps, dwell)[:, 0])
    return paths


def _slow_motion(rng: Generator, length: int, times: np.ndarray) -> np.ndarray:
    """Side chains that wander, and flip about once in a run by little more than their noise."""
    wandering = np.column_stack([coloured(rng, (length,), np.exp(-1 / time)) for time in times])
    flips = np.cumsum(rng.random(wandering.shape) < 1 / length, axis=0)
    return 3 * wandering + 1.5 * ((flips + rng.integers(2, size=len(times))) % 2)


def _observed(
    rng: Generator, paths: list[np.ndarray], count: int, *, crowded: bool
) -> list[np.ndarray]:
    width, extra = int(rng.integers(2, 9)), crowded * int(rng.integers(2, 7))
    spreads = log_uniform(rng, 1, 2, count)
    spreads[-1] *= log_uniform(rng, 0.5, 4)  # as an unfolded chain, or a free ligand
    levels = spaced(rng, count, width) * np.sort(spreads)[-2:].mean() * log_uniform(rng, 5, 10)
    levels = np.hstack([levels, rng.normal(0, 2, (count, extra))])
    memories = np.exp(-1 / log_uniform(rng, 0.5, 20, width + extra))
    slow_times = len(paths[0]) * log_uniform(rng, 0.2, 2, width + extra)
    slow_sizes = crowded * np.r_[np.full(width, 1 / 3), np.ones(extra)]  # also within the states
    passage, runs = int(rng.integers(1, 7)), []
    for path in paths:
        x = np.column_stack([coloured(rng, path.shape, memory) for memory in memories])
        x[:, :width] *= spreads[path, None]
        x += uniform_filter1d(levels[path], passage, axis=0, mode="nearest")
        runs.append(x + slow_sizes * _slow_motion(rng, len(path), slow_times))
    x = np.vstack(runs)
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    x = bending(rng, width + extra)(x / 2) if rng.random() < 1 / 3 else x
    return np.split(x @ rng.normal(size=(width + extra,) * 2), len(paths))


def draw_thin(kind: str, seed: int) -> Thin:
    rng, plan = np.random.default_rng([THIN_KINDS.index(kind), seed]), kind.removesuffix(_CROWDED)
    total = int(log_uniform(rng, 2500, 6000))
    while True:
        rates = _rates(rng, plan, total)
        paths = _paths(rng, rates, plan, total)
        beyond = [path == len(rates) - 1 for path in paths]
        is_late = np.concatenate(beyond).mean() < 0.25 and sum(crossings(beyond)) == 1
        if _is_thin(beyond) and (is_late or plan != "late trap"):
            runs = _observed(rng, paths, len(rates), crowded=plan != kind)
            return Thin(runs, beyond, timescales_of(rates)[0])


def draw_wandering(seed: int) -> list[np.ndarray]:
    """No barrier, in wells or between walls, for only two to ten relaxation times in all."""
    rng = np.random.default_rng([len(THIN_KINDS), seed])
    n_runs, width = int(rng.choice([1, 1, 4, 20])), int(rng.integers(1, 7))
    length = int(log_uniform(rng, 2500, 6000)) // n_runs
    times = n_runs * length / log_uniform(rng, 2, 10, width)
    if rng.random() < 0.5:
        x = np.stack([coloured(rng, (length, n_runs), np.exp(-1 / time)).T for time in times], -1)
    else:
        steps = rng.normal(size=(n_runs, length, width)) * np.sqrt(2 / times)
        x = np.arccos(np.cos(steps.cumsum(axis=1) + rng.uniform(0, np.pi, (n_runs, 1, width))))
    return np.split(embedded(rng, x.reshape(-1, width), rng.choice([0, 0.1, 0.5])), n_runs)


def _last_core(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Whether the core that was last reached is the high one."""
    reached = low | high
    return high[np.maximum.accumulate(np.where(reached, np.arange(len(low)), reached.argmax()))]


@cache
def _record(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Features, and the side of each frame by a coordinate that is known to part the states."""
    if name == "alanine":
        folder = DATA / "alanine-dipeptide"
        files = [folder / f"trajectory-{run}.dcd" for run in range(10)]
        frames = mdtraj.load(files, top=folder / "ala2.pdb")
        phi, psi = mdtraj.compute_phi(frames)[1], mdtraj.compute_psi(frames)[1]
        features = np.hstack([np.cos(phi), np.sin(phi), np.cos(psi), np.sin(psi)])
        return features, _last_core(np.abs(psi[:, 0] + 0.6) < 0.4, np.abs(psi[:, 0] - 2.6) < 0.4)
    if name == "RNase H":
        force = np.loadtxt(DATA / "tables" / "rnase-h-force.txt", skiprows=1)
        steady = uniform_filter1d(force, 31)
        return force[:, None], _last_core(steady < -11.1, steady > -10.6)
    settings = SETTINGS["stand_ins"][name]
    length = {"n_frames": settings["frames"], "steps_per_frame": settings["steps_per_frame"]}
    frames = simulate_folding(name, **length, temperature=settings["temperature"], seed=0)
    formed = uniform_filter1d(native_fraction(name, frames.xyz), 3)
    folded = _last_core(formed < settings["clearly_unfolded"], formed > settings["clearly_folded"])
    residues = np.linspace(0, frames.n_atoms - 1, 6).astype(int)
    pairs = residues[np.column_stack(np.triu_indices(len(residues), 1))]
    return mdtraj.compute_distances(frames, pairs), folded


def cut_record(name: str, seed: int) -> Thin:
    """A stretch of a well-sampled record, a few times as long as a stay."""
    rng, (features, beyond) = np.random.default_rng([RECORDS.index(name), seed]), _record(name)
    onward, back = crossings([beyond])
    timescale = 1 / (onward / np.sum(~beyond) + back / np.sum(beyond))
    while True:
        length = int(len(beyond) / (onward + back) * log_uniform(rng, 3, _MOST_CROSSINGS))
        start = rng.integers(len(beyond) - length)
        frames = slice(start, start + length)
        if _is_thin([beyond[frames]]):
            return Thin([features[frames]], [beyond[frames]], timescale)
