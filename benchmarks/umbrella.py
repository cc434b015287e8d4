"""Real umbrella windows beside pymbar, and how often the intervals of many drawn ones cover."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import pymbar_script
import ranndy
from cases import ALANINE
from harness import Table, command, in_turns, met, timed
from ranndy_app.biased.mbar import Restraints
from ranndy_app.biased.states import weights_of
from ranndy_app.biased.umbrella import Windows

# Seeds below 100 are for development. After a change to the method, move on to unused ones.
SEEDS = range(1000, 1040)
_WINDOWS, _FRAMES, _SPRING = 200, 4000, 90.0

METADATA = ALANINE.parent / "biased" / "valine-umbrella" / "metadata.dat"
_OPTIONS: dict[str, Any] = {
    "windows": METADATA,
    "temperature": 300,
    "energy_unit": "kcal/mol",
    "progress": False,
}


def _ours() -> Any:
    return timed(
        lambda: ranndy.analyze(**_OPTIONS),
        lambda result: (result.states.populations, result.numbers["profiles"][0]),
    )


def _theirs() -> Any:
    return timed(lambda: pymbar_script.profile(METADATA), np.asarray)


def _our_command() -> Any:
    options = ["--windows", METADATA, "--temperature", 300, "--energy-unit", "kcal/mol"]
    with tempfile.TemporaryDirectory() as folder:
        return command(["-m", "ranndy", "analyze", *options, "--out", Path(folder, "out")])


def covers(seed: int) -> bool:
    """Whether the interval holds a tilted double well's exact population, from independent frames.

    The wells are parted at the barrier, so no states are sought and no files are read.
    """
    grid, rng = np.linspace(-2.2, 2.2, 8801), np.random.default_rng(seed)
    energy, centres = 4.5 * (grid**2 - 1) ** 2 + 0.9 * grid, np.linspace(-1.5, 1.5, _WINDOWS)
    totals = np.exp(-energy - _SPRING / 2 * (grid - centres[:, None]) ** 2).cumsum(axis=1)
    edges = grid + (grid[1] - grid[0]) / 2
    points = np.concatenate(
        [np.interp(rng.random(_FRAMES) * own[-1], own, edges) for own in totals]
    )
    restraints = Restraints(centres[:, None], np.full((_WINDOWS, 1), _SPRING), np.zeros(1))
    members = np.split(np.arange(len(points)), _WINDOWS)
    logs, resampling = Windows(restraints, points[:, None], members).relaxed().combined()
    equilibrium = replace(resampling, weights=weights_of(logs))
    low, high = equilibrium.estimate(equilibrium.shares((points > 0).astype(int), 2)).interval[0]
    return bool(low <= np.exp(-energy)[grid < 0].sum() / np.exp(-energy).sum() <= high)


def tables() -> Iterator[Table]:
    share = float(np.mean(list(map(covers, SEEDS))))
    title = f"{_WINDOWS} windows of {_FRAMES:,} frames, drawn {len(SEEDS)} times"
    yield title, ["intervals that cover", ""], [[f"{share:.1%}", met(share >= 0.9)]]
    if not METADATA.is_file():
        print(f"The umbrella windows were skipped: {METADATA} is missing.")
        return
    script = command, [pymbar_script.__file__, METADATA]
    ours, theirs, ours_whole, theirs_whole = in_turns((_ours,), (_theirs,), (_our_command,), script)
    populations, miss = ours.result[0], np.abs(ours.result[1] - theirs.result).max()
    rows = [
        ["Populations", populations.round(4), "", ""],
        ["Largest difference of the profiles, in kT", f"{miss:.4f}", "", met(miss <= 0.5)],
    ]
    for name, (one, other) in {
        "Seconds in Python, from the files": (ours, theirs),
        "Seconds as a command, ours with its report": (ours_whole, theirs_whole),
    }.items():
        ratio = one.seconds / other.seconds
        rows.append(
            [name, f"{one.seconds:.2f}", f"{other.seconds:.2f}", f"{ratio:.2f}, {met(ratio <= 2)}"]
        )
    yield "Valine, 26 windows", ["", "ours", "pymbar", ""], rows
