"""Real umbrella windows along a valine's torsion, beside pymbar on the same frames."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import pymbar_script
import ranndy
from cases import ALANINE
from harness import Table, command, in_turns, met, timed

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


def tables() -> Iterator[Table]:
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
