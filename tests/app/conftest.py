import mdtraj
import numpy as np
import pandas as pd
import pytest

import ranndy
from shared_data import shared


@pytest.fixture(scope="session")
def wells():
    """A table of three states in a row, and each frame's true state. Only `noise` is the same."""
    rng = np.random.default_rng(0)
    steps = np.where(rng.random(6000) < 0.03, rng.choice([-1, 1], 6000), 0)
    truth = np.array([0, 1, 2, 1])[steps.cumsum() % 4]
    columns = {
        "noise": rng.normal(0, 50, 6000),
        "<b>x</b> $_{$": np.array([0, 0, 4])[truth] + rng.normal(0, 0.3, 6000),
        "turn": (np.array([178, -60, -60])[truth] + rng.normal(0, 10, 6000) + 180) % 360 - 180,
    }
    return pd.DataFrame(columns), truth


@pytest.fixture(scope="session")
def table_result(wells):
    return ranndy.analyze(wells[0], lag=2, dt="1ps", periodic={"turn": 360}, progress=False)


@pytest.fixture(scope="session")
def alanine_runs():
    folder = shared("alanine-dipeptide")
    return [mdtraj.load(folder / f"trajectory-{n}.dcd", top=folder / "ala2.pdb") for n in range(2)]


@pytest.fixture(scope="session")
def alanine_result(alanine_runs):
    return ranndy.analyze(alanine_runs[0], features="torsions", lag=5, dt="1ps", states=2)
