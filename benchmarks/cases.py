"""The data of the benchmarks: the paper's systems as config.yaml has them, and real molecules."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np

from ranndy.io.molecular.native import silenced
from ranndy.launch.settings import load_settings
from ranndy.systems.langevin import Langevin
from ranndy.systems.references import diffusion_rates

ALANINE = Path(__file__).resolve().parents[2] / "shared" / "data" / "alanine-dipeptide"
LANGEVIN = ("ornstein_uhlenbeck", "lemon_slice", "triple_well")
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


def stand_in(model: str) -> Case:
    """Two runs to fit and two to score, sampled at the lag as in the workflow."""
    from ranndy.molecules.contacts import contact_distances
    from ranndy.parallel import parallel_map
    from ranndy.systems.folding import simulate_folding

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


def alanine(features: str) -> Case:
    """Even files to fit and odd files to score, at lag 10, with the constant and one mode."""
    import mdtraj

    runs = []
    for number in range(10):
        with silenced():
            run = mdtraj.load(
                str(ALANINE / f"trajectory-{number}.dcd"), top=str(ALANINE / "ala2.pdb")
            )
        if features == "distances":
            runs.append(
                mdtraj.compute_distances(run, list(combinations(run.top.select("mass > 2"), 2)))
            )
        else:
            angles = np.hstack([mdtraj.compute_phi(run)[1], mdtraj.compute_psi(run)[1]])
            runs.append(np.hstack([np.cos(angles), np.sin(angles)]))
    return Case(runs[::2], runs[1::2], 10, 2)
