"""Analyses to export, made in this process, and made-up data for them."""

import numpy as np

from peptides import boxed, broken, folded, switching
from ranndy_app.options import Options
from ranndy_app.pipeline import run
from ranndy_app.storage.store import Store


def analyzed(folder, files, options=None, **request):
    """The folder of results, and the model's modes in all frames."""
    asked = Options.of({"files": files, "lag": 1} | request | (options or {}))
    results = run(asked, folder, Store(folder / "data", temporary=True), report=False)
    features = np.concatenate([np.load(path) for path in results.stored.dataset.files])
    return folder, results.kinetics.model.transform(features)[:, 1:]


def two_wells(n_frames=3000, seed=0):
    """(frames, 3): two noisy positions, and an angle that wraps in one of the two states."""
    rng = np.random.default_rng(seed)
    state = np.cumsum(rng.random(n_frames) < 0.02) % 2
    frames = np.array([[0, 100, 1], [1, 99.5, 3]])[state] + rng.normal(0, 0.3, (n_frames, 3))
    frames[:, 2] = (frames[:, 2] + np.pi) % (2 * np.pi) - np.pi
    return frames


def colvar(path, frames, names=("p.x", "p.y", "phi")):
    header = f"#! FIELDS time {' '.join(names)}\n#! SET min_phi -pi\n#! SET max_phi pi"
    np.savetxt(path, np.column_stack([np.arange(len(frames)), frames]), header=header, comments="")
    return path


def folding(n_frames=1500, length=8, seed=0):
    """A peptide that switches between a helix and a strand."""
    rng = np.random.default_rng(seed)
    state = switching(n_frames, 0.03, seed)
    angles = np.array([[-1.1, -0.8, 1], [-2.1, 2.3, 1]])[state, None]
    return folded(angles + rng.normal(0, 0.15, (n_frames, length, 3)))


def in_a_tight_box(trajectory, folder):
    """Torn across a triclinic box that is under twice the molecule's length. Gives the files."""
    torn = broken(boxed(trajectory, (3.4, 3.4, 3.4), (70, 80, 75)))
    torn.time = np.arange(len(torn)) * 2.0
    boxed(trajectory[0], (30, 30, 30)).save(folder / "top.pdb")
    torn.save(folder / "run.trr")
    return folder / "run.trr", folder / "top.pdb"
