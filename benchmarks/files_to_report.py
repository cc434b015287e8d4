"""`ranndy analyze` with no options, against a deeptime script that is told what to use."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import mdtraj
import numpy as np

from cases import ALANINE, SHORT_RUNS
from drawn_systems import coloured
from harness import Measured, Table, command, met
from peptide import simulate_peptide
from ranndy.parallel import parallel_map
from ranndy_app.kinetics.clusters import k_means, nearest
from stand_ins.folding import simulate_folding

SCRIPT = Path(__file__).with_name("deeptime_script.py")
TURNS = 3


class Input(NamedTuple):
    features: str
    lag: int
    n_states: int
    files: list[Path]
    """Arrays, or the topology and then the trajectories."""


def _saved(runs: list[mdtraj.Trajectory], stem: Path, suffix: str) -> list[Path]:
    files = [stem.with_suffix(".pdb"), *(Path(f"{stem}{k}.{suffix}") for k in range(len(runs)))]
    for frames, file in zip([runs[0][0], *runs], files, strict=True):
        frames.save(str(file))
    return files


def _as_arrays(runs: list[np.ndarray], stem: Path) -> list[Path]:
    files = [Path(f"{stem}{number}.npy") for number in range(len(runs))]
    for file, run in zip(files, runs, strict=True):
        np.save(file, run)
    return files


def _three_wells(n_runs: int, n_frames: int, seed: int) -> list[np.ndarray]:
    """Ten features, in which three states are left about every 200 frames."""
    rng = np.random.default_rng(seed)
    levels = rng.normal(0, 1.5, (3, 10))
    jumps = rng.choice([1, 2], (n_runs, n_frames)) * (rng.random((n_runs, n_frames)) < 1 / 200)
    paths = (jumps.cumsum(axis=1) + rng.integers(3, size=(n_runs, 1))) % 3
    return [levels[path] + coloured(rng, (n_frames, 10), 0.7) for path in paths]


def _inputs(scratch: Path) -> Iterator[tuple[str, Input]]:
    if ALANINE.is_dir() and SHORT_RUNS.is_dir():
        long = [ALANINE / "ala2.pdb", *sorted(ALANINE.glob("*.dcd"))]
        yield "Alanine, long runs", Input("torsions", 10, 2, long)
        short = [SHORT_RUNS / "native.pdb", *sorted(SHORT_RUNS.glob("*/*.xtc"))]
        yield "Alanine, short runs", Input("torsions", 5, 3, short)
    else:
        print(f"Alanine dipeptide was skipped: {ALANINE.parent} lacks it.")
    for name, lysine in (("Made-up peptide", False), ("With side chains and rare states", True)):
        runs = [simulate_peptide(5000, seed, lysine=lysine) for seed in range(2000, 2025)]
        yield name, Input("torsions", 5, 8, _saved(runs, scratch / f"peptide{lysine:d}-", "xtc"))

    short_runs = _three_wells(2000, 100, 2000)
    yield "2,000 short runs", Input("arrays", 5, 3, _as_arrays(short_runs, scratch / "short"))
    (run,) = _three_wells(1, 400_000, 2001)
    yield "400,000 frames", Input("arrays", 5, 3, _as_arrays([run], scratch / "long"))
    centres = k_means(run[::20], 50, rounds=20)
    clustered = _as_arrays([centres[nearest(run, centres)]], scratch / "clustered")
    yield "The same on 50 centres", Input("arrays", 5, 3, clustered)

    def fold(seed: int) -> mdtraj.Trajectory:
        return simulate_folding(
            "fold", n_frames=50_000, steps_per_frame=20, temperature=1, seed=seed
        )

    files = _saved(list(parallel_map(fold, (2000, 2001))), scratch / "fold", "dcd")
    yield "Stand-in, 1,431 contacts", Input("contacts", 10, 2, files)


def _row(name: str, data: Input, out: Path, *, first: bool) -> list[str]:
    def ours() -> Measured:
        shutil.rmtree(out, ignore_errors=True)
        top = [] if data.features == "arrays" else ["--top"]
        return command(["-m", "ranndy", "analyze", "--out", out, *top, *data.files])

    def script() -> Measured:
        return command([SCRIPT, data.features, data.lag, data.n_states, *data.files])

    if first:
        ours()  # compiles the kernels, as the first run after an install does
    turns = [[own[:2] for own in (ours(), script())] for _ in range(TURNS)]
    (seconds, peak), (peer, peer_peak) = np.median(turns, axis=0)
    summary = json.loads((out / "summary.json").read_text())
    return [
        name,
        f"{summary['n_features']:,} {summary['features']}, {summary['n_states']} states",
        f"{seconds:.1f} s, {peak:.0f} MB",
        f"{peer:.1f} s, {peer_peak:.0f} MB",
        f"{seconds / peer:.2f}",
        met(seconds <= (0.3 if data.features == "contacts" else 0.5) * peer and peak < 900),
    ]


def tables() -> Iterator[Table]:
    with tempfile.TemporaryDirectory() as scratch:
        inputs = enumerate(_inputs(Path(scratch)))
        rows = [_row(*own, Path(scratch, "out"), first=not place) for place, own in inputs]
    header = ["data", "we choose", "ours", "the script", "ours over the script", ""]
    yield "Files to report", header, rows
