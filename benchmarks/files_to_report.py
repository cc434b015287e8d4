"""`ranndy analyze` on 100 short runs, against a deeptime script and the same frames in 4 files."""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import mdtraj
import numpy as np

from harness import Table, met

RUNS = Path(__file__).resolve().parents[2] / "shared" / "data" / "alanine-short-runs"
TURNS = 3


def _seconds(command: list[object], out: Path) -> float:
    shutil.rmtree(out, ignore_errors=True)
    start = time.perf_counter()
    subprocess.run([sys.executable, *map(str, command)], check=True, capture_output=True)
    return time.perf_counter() - start


def _join(files: list[Path], topology: Path, folder: Path) -> None:
    """Four files, whose time stamps start again with each run."""
    for number in range(4):
        runs = [mdtraj.load(file, top=topology) for file in files[number::4]]
        mdtraj.join(runs).save(str(folder / f"runs{number}.xtc"))


def tables() -> Iterator[Table]:
    if not RUNS.is_dir():
        print(f"Files to report was skipped: {RUNS} is missing.")
        return
    files, topology = sorted(RUNS.glob("*/*.xtc")), RUNS / "native.pdb"
    script: list[object] = [Path(__file__).with_name("deeptime_script.py"), topology, *files]
    with tempfile.TemporaryDirectory() as scratch:
        _join(files, topology, Path(scratch))
        out = Path(scratch, "out")
        analyze = ["-m", "ranndy", "analyze", "--top", topology, "--out", out]
        commands: list[list[object]] = [
            [*analyze, *files],
            [*analyze, *sorted(Path(scratch).glob("*.xtc"))],
            script,
        ]
        _seconds(commands[0], out)  # compiles the kernels, as the first run after an install does
        turns = [[_seconds(command, out) for command in commands] for _ in range(TURNS)]
    many, few, peer = np.median(turns, axis=0)
    rows = [
        ["ranndy analyze, 100 files", f"{many:.1f}", "", ""],
        ["The same frames in 4 files", f"{few:.1f}", f"{many / few:.2f}", met(many <= 1.3 * few)],
        ["The deeptime script", f"{peer:.1f}", f"{many / peer:.2f}", met(many <= 1.5 * peer)],
    ]
    yield "Files to report", ["command", "seconds", "100 files over it", ""], rows
