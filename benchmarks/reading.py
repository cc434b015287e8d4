"""Reading a long CSV file against pandas, and trajectory files against an earlier release.

For trajectories, each side runs in a process of its own, with its library first on the path.
That needs the git history.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import mdtraj
import numpy as np
import pandas as pd

from harness import Table, met
from ranndy_app.inputs.extraction import extract
from ranndy_app.inputs.survey import survey
from ranndy_app.molecules.native import silenced
from ranndy_app.options import Options
from ranndy_app.reading.tables.opening import forget_tables
from stand_ins.folding import simulate_folding

RELEASE = "031b0ad"
ROOT = Path(__file__).resolve().parents[1]
ROUNDS = 3
SLOWEST_RATIO = 1.1
CSV_ROWS, SLOWEST_CSV_RATIO = 1_000_000, 2

# What a workflow does with the input: the first pass compiles and imports, the others are timed.
_READ = """
import json, sys, time
from pathlib import Path
from ranndy_app.options import Options
from ranndy_app.inputs.extraction import extract
from ranndy_app.inputs.survey import survey

folder, seconds = Path(sys.argv[1]), []
for _ in range(3):
    (folder / "top.pdb").touch()  # so that no pass finds the topology loaded
    start = time.perf_counter(), time.process_time()
    found = survey(Options((str(folder),), features="contacts"))
    for index in range(len(found.files)):
        extract(found, index, folder.parent / "features.npy")
    seconds.append([time.perf_counter() - start[0], time.process_time() - start[1]])
print(json.dumps(seconds[1:]))
"""


def _seconds(library: Path, folder: Path) -> list[list[float]]:
    """Seconds on the clock and on the processor, for each timed pass."""
    environment = os.environ | {"PYTHONPATH": str(library)}
    command = [sys.executable, "-c", _READ, str(folder)]
    return json.loads(subprocess.check_output(command, env=environment))


def _write(folder: Path, molecule: str, n_frames: int, n_files: int, kind: str) -> mdtraj.Topology:
    run = simulate_folding(molecule, n_frames=500, steps_per_frame=20, temperature=1, seed=0)
    run = run[np.arange(n_frames) % len(run)]
    run.time = 10.0 * np.arange(n_frames)
    run.unitcell_vectors = np.tile(20 * np.eye(3), (n_frames, 1, 1))
    folder.mkdir()
    with silenced():
        run[0].save(str(folder / "top.pdb"))
        for number in range(n_files):
            run.save(str(folder / f"run{number}.{kind}"))
    return run.topology


def _read_csv(path: Path) -> None:
    forget_tables()
    extract(survey(Options((str(path),))), 0, path.with_suffix(".npy"))


def csv_table() -> Table:
    """Checking the file and storing its features, against `pandas.read_csv` alone."""
    rng, rows = np.random.default_rng(0), []
    values = pd.DataFrame(rng.normal(size=(CSV_ROWS, 3)).round(5), columns=["x", "y", "z"])
    timed = values.assign(time=np.arange(CSV_ROWS) / 2)
    cases = {
        "four columns of numbers": timed,
        "and one of text": timed.assign(note=rng.choice(["folded", "open"], CSV_ROWS)),
        "dates as the time": values.assign(
            date=pd.date_range("2001", periods=CSV_ROWS, freq="min")
        ),
    }
    with tempfile.TemporaryDirectory() as scratch:
        for name, table in cases.items():
            table.to_csv(path := Path(scratch, "table.csv"), index=False)
            seconds = []
            for read in [pd.read_csv, _read_csv] * 5:
                start = time.process_time()
                read(path)
                seconds.append(time.process_time() - start)
                path.with_suffix(".npy").unlink(missing_ok=True)
            theirs, ours = np.median(np.reshape(seconds, (-1, 2)), axis=0)
            figures = (f"{value:.2f}" for value in (theirs, ours, ours / theirs))
            rows.append([name, *figures, met(ours <= SLOWEST_CSV_RATIO * theirs)])
    header = ["columns", "pandas, processor seconds", "RaNNDy", "ratio", ""]
    return f"A CSV of {CSV_ROWS:,} rows", header, rows


def tables() -> Iterator[Table]:
    yield csv_table()
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        archive = subprocess.check_output(["git", "archive", RELEASE, "lib"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as packed:
            packed.extractall(scratch, filter="data")
        libraries = Path(scratch, "lib"), ROOT / "lib"
        cases = ("hairpin", 100_000, 1), ("fold", 10_000, 1), ("hairpin", 500, 100)
        for molecule, n_frames, n_files in cases:
            for kind in ("xtc", "dcd"):
                folder = Path(scratch, f"{molecule}-{n_files}-{kind}")
                n_atoms = _write(folder, molecule, n_frames, n_files, kind).n_atoms
                turns = [[_seconds(own, folder) for own in libraries] for _ in range(ROUNDS)]
                before, now = np.median(turns, axis=(0, 2))
                wall, processor = now / before
                rows.append(
                    [
                        f"{n_files} {kind} of {n_frames:,} frames, {n_atoms} atoms",
                        *(f"{value:.2f}" for value in (before[0], now[0], wall, processor)),
                        met(wall <= SLOWEST_RATIO),
                    ]
                )
    header = ["input", f"seconds at {RELEASE}", "seconds now", "ratio", "in processor time", ""]
    yield "Reading and featurizing", header, rows
