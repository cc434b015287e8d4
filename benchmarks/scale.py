"""`ranndy analyze` on many frames, runs, features and states, simulated. Needs 8 GB of disk."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import mdtraj
import numpy as np

from drawn_systems import timescales_of, walk, with_diagonal
from harness import Table, command, met
from ranndy.parallel import parallel_map
from stand_ins.desres_files import write_desres
from stand_ins.folding import simulate_folding

FRAMES_PER_RUN = 100_000
_SMALL = {"runs": 200, "features": 20, "states": 2}


def _analyze(folders: list[Path], out: Path, *options: str) -> tuple[float, float]:
    """Seconds, and the most memory that any one process held."""
    return command(["-m", "ranndy", "analyze", *folders, "--out", out, *options])[:2]


def _wide() -> list[list[str]]:
    def simulate(run: int) -> mdtraj.Trajectory:
        return simulate_folding(
            "fold", n_frames=FRAMES_PER_RUN, steps_per_frame=20, temperature=1, seed=run
        )

    with tempfile.TemporaryDirectory() as scratch:
        folders = [
            write_desres(Path(scratch), "fold_stand_in", run, frames, FRAMES_PER_RUN, 200)
            for run, frames in enumerate(parallel_map(simulate, range(10)))
        ]
        small, large = (
            _analyze(folders[:n], Path(scratch, f"out{n}"), "--features", "contacts")
            for n in (1, 10)
        )
        summary = json.loads(Path(scratch, "out10", "summary.json").read_text())
    assert (summary["n_frames"], summary["n_features"]) == (1_000_000, 1431)
    return _rows("1,431", 100_000, small, large, 900)


def _long() -> list[list[str]]:
    """Three states behind 45 noisy features, in runs of a million frames."""
    rates = with_diagonal(np.array([[0, 1e-3, 0], [2e-3, 0, 1e-4], [0, 4e-4, 0]]))
    levels = np.random.default_rng(0).normal(size=(3, 45))
    with tempfile.TemporaryDirectory() as scratch:
        files = [Path(scratch, f"run{number}.npy") for number in range(10)]
        for seed, file in enumerate(files):
            rng = np.random.default_rng(seed)
            states = walk(rng, rates, 0, 1_000_000, np.zeros((3, 3)), np.zeros(3))[:, 0]
            np.save(file, rng.normal(levels[states], 2).astype(np.float32))
        small, large = (_analyze(files[:n], Path(scratch, f"out{n}")) for n in (1, 10))
        summary = json.loads(Path(scratch, "out10", "summary.json").read_text())
    assert (summary["n_frames"], summary["n_states"]) == (10_000_000, 3)
    assert np.allclose(summary["timescales"][:2], timescales_of(rates), rtol=0.2)
    return _rows("45", 1_000_000, small, large, 600)


def _rows(
    features: str, frames: int, small: tuple[float, float], large: tuple[float, float], most_mb: int
) -> list[list[str]]:
    ratio = large[0] / small[0]
    verdict = met(ratio <= 12 and large[1] < most_mb)
    return [
        [features, f"{frames:,}", f"{small[0]:.0f}", "1", f"{small[1]:.0f}", ""],
        [
            features,
            f"{10 * frames:,}",
            f"{large[0]:.0f}",
            f"{ratio:.1f}",
            f"{large[1]:.0f}",
            verdict,
        ],
    ]


def _seconds(runs: int, features: int, states: int) -> float:
    """On runs of 500 frames, in which a state lasts about 100."""
    rng = np.random.default_rng(0)
    levels = rng.normal(0, 1.5, (states, features))
    jumps = rng.integers(1, states, (runs, 500)) * (rng.random((runs, 500)) < 0.01)
    paths = (jumps.cumsum(axis=1) + rng.integers(states, size=(runs, 1))) % states
    with tempfile.TemporaryDirectory() as scratch:
        files = [Path(scratch, f"run{number}.npy") for number in range(runs)]
        for file, path in zip(files, paths, strict=True):
            np.save(file, rng.normal(levels[path]).astype(np.float32))
        seconds, _ = _analyze(files, Path(scratch, "out"))
        summary = json.loads(Path(scratch, "out", "summary.json").read_text())
    assert max(summary["state_levels"]) == states
    return seconds


def _tenfold() -> Iterator[list[str]]:
    small = _seconds(**_SMALL)
    for name, count in _SMALL.items():
        ratio = _seconds(**_SMALL | {name: 10 * count}) / small
        yield [f"{10 * count:,} {name}", f"{small * ratio:.0f}", f"{ratio:.1f}", met(ratio <= 12)]


def tables() -> Iterator[Table]:
    header = ["features", "frames", "seconds", "ratio", "peak MB of any process", ""]
    yield "Scale", header, [*_long(), *_wide()]
    yield "Ten times as many", ["with", "seconds", "ratio", ""], list(_tenfold())
