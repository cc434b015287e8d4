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
from harness import Measured, Table, command, met
from peptide import simulate_peptide
from ranndy.parallel import parallel_map
from stand_ins.folding import simulate_folding

SCRIPT = Path(__file__).with_name("deeptime_script.py")
TURNS = 3


class Input(NamedTuple):
    features: str
    lag: int
    n_states: int
    files: list[Path]
    """The topology, and then the trajectories."""


def _saved(runs: list[mdtraj.Trajectory], stem: Path, suffix: str) -> list[Path]:
    files = [stem.with_suffix(".pdb"), *(Path(f"{stem}{k}.{suffix}") for k in range(len(runs)))]
    for frames, file in zip([runs[0][0], *runs], files, strict=True):
        frames.save(str(file))
    return files


def _inputs(scratch: Path) -> Iterator[tuple[str, Input]]:
    if ALANINE.is_dir() and SHORT_RUNS.is_dir():
        long = [ALANINE / "ala2.pdb", *sorted(ALANINE.glob("*.dcd"))]
        yield "Alanine, long runs", Input("torsions", 10, 2, long)
        short = [SHORT_RUNS / "native.pdb", *sorted(SHORT_RUNS.glob("*/*.xtc"))]
        yield "Alanine, short runs", Input("torsions", 5, 3, short)
    else:
        print(f"Alanine dipeptide was skipped: {ALANINE.parent} lacks it.")
    runs = [simulate_peptide(5000, seed) for seed in range(2000, 2025)]
    yield "Made-up peptide", Input("torsions", 5, 8, _saved(runs, scratch / "peptide", "xtc"))

    def fold(seed: int) -> mdtraj.Trajectory:
        return simulate_folding(
            "fold", n_frames=50_000, steps_per_frame=20, temperature=1, seed=seed
        )

    runs = list(parallel_map(fold, (2000, 2001)))
    yield (
        "Stand-in, 1,431 contacts",
        Input("contacts", 10, 2, _saved(runs, scratch / "fold", "dcd")),
    )


def _row(name: str, data: Input, out: Path, *, first: bool) -> list[str]:
    def ours() -> Measured:
        shutil.rmtree(out, ignore_errors=True)
        return command(["-m", "ranndy", "analyze", "--out", out, "--top", *data.files])

    def script(n_states: int) -> Measured:
        return command([SCRIPT, data.features, data.lag, n_states, *data.files])

    if first:
        ours()  # compiles the kernels, as the first run after an install does
    turns = [[own[:2] for own in (ours(), script(data.n_states), script(0))] for _ in range(TURNS)]
    (seconds, peak), (peer, peer_peak), (reading, _) = np.median(turns, axis=0)
    summary = json.loads((out / "summary.json").read_text())
    return [
        name,
        f"{summary['n_features']:,} {summary['features']}, {summary['n_states']} states",
        f"{seconds:.1f} s, {peak:.0f} MB",
        f"{peer:.1f} s, {peer_peak:.0f} MB",
        f"{reading:.1f} s",
        f"{seconds / peer:.2f}",
        met(seconds <= 0.7 * peer and peak < 900),
    ]


def tables() -> Iterator[Table]:
    with tempfile.TemporaryDirectory() as scratch:
        inputs = enumerate(_inputs(Path(scratch)))
        rows = [_row(*own, Path(scratch, "out"), first=not place) for place, own in inputs]
    header = [
        "data",
        "we choose",
        "ours",
        "the script",
        "reading alone",
        "ours over the script",
        "",
    ]
    yield "Files to report", header, rows
