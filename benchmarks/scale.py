"""`ranndy analyze` on 100,000 and 1,000,000 frames of a 56-residue protein. Needs 8 GB of disk."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import mdtraj
import psutil

from harness import Table, met, peak_mb
from ranndy.parallel import parallel_map
from ranndy.systems.folding import simulate_folding
from ranndy.systems.stand_in_files import write_desres

FRAMES_PER_RUN = 100_000


def _analyze(folders: list[Path], out: Path) -> tuple[float, float]:
    """Seconds, and the most memory that any one process held."""
    command = [sys.executable, "-m", "ranndy", "analyze", *map(str, folders), "--out", str(out)]
    start, peak = time.perf_counter(), 0.0
    process = psutil.Popen([*command, "--lag", "50"], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(OSError, psutil.Error):  # a job may end at any moment
            peak = max(
                peak, *(peak_mb(p.pid) for p in (process, *process.children(recursive=True)))
            )
        time.sleep(0.1)
    if process.returncode:
        raise RuntimeError(f"The analysis in {out} failed.")
    return time.perf_counter() - start, peak


def tables() -> Iterator[Table]:
    def simulate(run: int) -> mdtraj.Trajectory:
        return simulate_folding(
            "fold", n_frames=FRAMES_PER_RUN, steps_per_frame=20, temperature=1, seed=run
        )

    with tempfile.TemporaryDirectory() as scratch:
        folders = [
            write_desres(Path(scratch), "fold_stand_in", run, frames, FRAMES_PER_RUN, 200)
            for run, frames in enumerate(parallel_map(simulate, range(10)))
        ]
        small, large = (_analyze(folders[:n], Path(scratch, f"out{n}")) for n in (1, 10))
        summary = json.loads(Path(scratch, "out10", "summary.json").read_text())
    assert (summary["n_frames"], summary["n_features"]) == (1_000_000, 1431)
    ratio = large[0] / small[0]
    rows = [
        ["100,000", f"{small[0]:.0f}", "1", f"{small[1]:.0f}", ""],
        [
            "1,000,000",
            f"{large[0]:.0f}",
            f"{ratio:.1f}",
            f"{large[1]:.0f}",
            met(ratio <= 12 and large[1] < 2000),
        ],
    ]
    yield "Scale", ["frames", "seconds", "ratio", "peak MB of any process", ""], rows
