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
from ranndy_app.biased.bias import Bias
from ranndy_app.biased.mbar import Restraints
from ranndy_app.biased.states import weights_of
from ranndy_app.biased.umbrella import Windows
from ranndy_app.biased.weights import frame_weights
from ranndy_app.inputs.row_matching import Paired
from ranndy_app.reading.tables.array_tables import of_array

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


def _with_a_wrong_line(seed: int, n_frames: int, shift: float, factor: float) -> bool | None:
    """Whether the interval holds the exact free energy of one well. None if it is refused."""
    rng, grid = np.random.default_rng([seed, n_frames]), np.linspace(-2, 2, 4001)
    energy, centres = 5 * (grid**2 - 1) ** 2 + 0.8 * grid, np.linspace(-1.5, 1.5, 21)
    springs, paired = np.full(len(centres), 80.0), []
    for centre, spring in zip(centres, springs, strict=True):
        density = np.exp(-energy - spring / 2 * (grid - centre) ** 2)
        series = rng.choice(grid, (n_frames, 1), p=density / density.sum())
        paired.append(Paired("", of_array(str(centre), series), series, np.arange(n_frames)))
    wrong = rng.integers(4, 17)
    centres[wrong] += shift * rng.choice([-1, 1])
    springs[wrong] *= factor
    restraints = Restraints(centres[:, None], springs[:, None], np.zeros(1))
    bias = Bias(paired, np.zeros(0), ["x"], 1, restraints=restraints)
    try:
        found = frame_weights(bias, [], {})
    except ranndy.InputError:
        return None
    assert found.resampling
    wells = np.concatenate([1 * (own.values[:, 0] >= 0) for own in paired])
    sides = replace(found.resampling, weights=np.exp(found.logs)).sums(wells, 2)
    low, high = np.quantile(sides[1:, 0] / sides[1:, 1], [0.025, 0.975])
    return bool(low <= np.exp(-energy)[grid < 0].sum() / np.exp(-energy)[grid >= 0].sum() <= high)


def wrong_lines() -> Table:
    errors = {
        "no error": (0, 1),
        "a centre off by 0.45 widths": (0.05, 1),
        "by 1.3 widths": (0.15, 1),
        "a spring doubled": (0, 2),
        "halved": (0, 0.5),
    }
    rows = []
    for n_frames in (30, 100, 400):
        rows.append([str(n_frames)])
        for error in errors.values():
            found = [_with_a_wrong_line(seed, n_frames, *error) for seed in range(40)]
            rows[-1].append(f"{len(found) - found.count(None)}, {found.count(True)}")
    return "One wrong line of 21: draws of 40 that pass, and that cover", ["frames", *errors], rows


def tables() -> Iterator[Table]:
    share = float(np.mean(list(map(covers, SEEDS))))
    title = f"{_WINDOWS} windows of {_FRAMES:,} frames, drawn {len(SEEDS)} times"
    yield title, ["intervals that cover", ""], [[f"{share:.1%}", met(share >= 0.9)]]
    yield wrong_lines()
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
