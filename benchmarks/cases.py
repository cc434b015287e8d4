"""The data of the benchmarks: the paper's systems as config.yaml has them, and real molecules."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from ranndy.systems.langevin import Langevin
from ranndy_app.launch.settings import load_settings
from ranndy_app.molecules.native import silenced
from references import diffusion_rates

ALANINE = Path(__file__).resolve().parents[2] / "shared" / "data" / "alanine-dipeptide"
SHORT_RUNS = ALANINE.with_name("alanine-short-runs")
LANGEVIN = ("ornstein_uhlenbeck", "lemon_slice", "triple_well")
MILLION = "Lemon slice, a million frames"
SETTINGS = load_settings({})


@dataclass(frozen=True)
class Case:
    train: list[np.ndarray]
    test: list[np.ndarray]
    lag: int
    n_components: int


def system(name: str) -> Langevin:
    entry = SETTINGS["langevin"][name]
    return Langevin(entry["potential"], entry["beta"], entry["alpha"], entry["wells"])


def simulate(name: str, seed: int, pairs: int | None = None) -> np.ndarray:
    entry = SETTINGS["langevin"][name]
    return system(name).simulate((pairs or entry["pairs"]) + 1, entry["lag"], seed=seed)


@cache
def exact_eigenvalues(name: str) -> np.ndarray:
    entry, own = SETTINGS["langevin"][name], system(name)
    rates = diffusion_rates(own.energy, own.beta, own.box, entry["n_components"])
    return np.exp(-entry["lag"] * rates)


@cache
def _test_run(name: str) -> np.ndarray:
    return simulate(name, 10_000, 100_000)


def langevin(name: str, seed: int = 0) -> Case:
    count = SETTINGS["langevin"][name]["n_components"]
    return Case([simulate(name, seed)], [_test_run(name)], 1, count)


@cache
def stand_in(model: str) -> Case:
    """Two runs to fit and two to score, sampled at the lag as in the workflow."""
    from ranndy.parallel import parallel_map
    from ranndy_app.molecules.contacts import contact_distances
    from stand_ins.folding import simulate_folding

    settings = SETTINGS["stand_ins"][model]

    def run(seed: int) -> np.ndarray:
        trajectory = simulate_folding(
            model,
            n_frames=settings["frames"] // 5,
            steps_per_frame=5 * settings["steps_per_frame"],
            temperature=settings["temperature"],
            seed=seed,
        )
        return contact_distances(trajectory)[0]

    runs = list(parallel_map(run, range(4)))
    return Case(runs[:2], runs[2:], 1, 2)


def _alanine_runs(files: list[Path], topology: Path, features: str) -> list[np.ndarray]:
    import mdtraj

    runs, atoms = [], mdtraj.load_topology(str(topology))
    for file in files:
        with silenced():
            run = mdtraj.load(str(file), top=atoms)
        if features == "distances":
            heavy = list(combinations(atoms.select("mass > 2"), 2))
            runs.append(mdtraj.compute_distances(run, heavy))
        else:
            angles = np.hstack([mdtraj.compute_phi(run)[1], mdtraj.compute_psi(run)[1]])
            runs.append(np.hstack([np.cos(angles), np.sin(angles)]))
    return runs


def alanine(features: str) -> Case:
    """Even files to fit and odd files to score, at lag 10, with the constant and one mode."""
    runs = _alanine_runs(sorted(ALANINE.glob("*.dcd")), ALANINE / "ala2.pdb", features)
    return Case(runs[::2], runs[1::2], 10, 2)


def short_runs() -> Case:
    """Even runs to fit and odd runs to score, at lag 5. One of the two modes is a rare state."""
    runs = _alanine_runs(sorted(SHORT_RUNS.glob("*/*.xtc")), SHORT_RUNS / "native.pdb", "distances")
    return Case(runs[::2], runs[1::2], 5, 3)


def rare_states() -> Case:
    """Four switches, three of them on under 2% of the time, and ten fast processes.

    Each of 300 noisy features is a bent mixture of a few of these.
    """
    n_frames, n_features, rng = 40_000, 300, np.random.default_rng(0)
    mixing = 0.7 * rng.normal(size=(14, n_features)) * (rng.random((14, n_features)) < 0.15)
    offsets = rng.normal(size=n_features)

    def switch(share: float, relaxation: float) -> np.ndarray:
        stays = rng.geometric(np.array([share, 1 - share]) / relaxation, (n_frames // 10, 2))
        return np.searchsorted(stays.cumsum(), np.arange(n_frames), side="right") % 2

    def run() -> np.ndarray:
        slow = [3 * switch(*own) for own in ((0.3, 60), (0.015, 40), (0.01, 30), (0.018, 20))]
        fast = lfilter([np.sqrt(1 - 0.7**2)], [1, -0.7], rng.normal(size=(10, n_frames)))
        features = np.logaddexp(0, np.vstack([slow, fast]).T @ mixing + offsets)
        return (features + rng.normal(0, 0.5, features.shape)).astype(np.float32)

    return Case([run()], [run()], 5, 5)


def linear_processes(decays: tuple[float, ...], n_frames: int, seed: int) -> np.ndarray:
    """Independent and of unit variance. Their eigenvalues are products of the decays."""
    kicks = np.random.default_rng(seed).normal(size=(len(decays), 200 + n_frames))
    runs = [
        lfilter([np.sqrt(1 - a * a)], [1, -a], own) for a, own in zip(decays, kicks, strict=True)
    ]
    return np.transpose(runs)[200:]


def peer_cases() -> dict[str, Callable[[], Case]]:
    cases: dict[str, Callable[[], Case]] = {
        "Triple well": partial(langevin, "triple_well"),
        "Lemon slice": partial(langevin, "lemon_slice"),
    }
    if ALANINE.is_dir() and SHORT_RUNS.is_dir():
        cases |= {
            "Alanine, long runs": partial(alanine, "distances"),
            "Alanine, short runs": short_runs,
        }
    else:
        print(f"Alanine dipeptide was skipped: {ALANINE.parent} lacks it.")
    return cases | {
        "Stand-in, 1,431 features": partial(stand_in, "fold"),
        MILLION: lambda: Case(
            [simulate("lemon_slice", 0, 10**6)], [_test_run("lemon_slice")], 1, 5
        ),
    }
