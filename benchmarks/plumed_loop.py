"""The loop: OPES along y, analyze, export, and OPES along the result.

The runs are simulated by PLUMED, on a model potential with three wells at kT = 1.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harness import Table, met

STEPS, SEEDS, BARRIER = 4_000_000, (0, 1, 2), 15
# A variant of Mueller and Brown's potential, between walls at x = -1.3 and 1.2.
POTENTIAL = (
    "0.15*(146.7-280*exp(-15*(x-1)^2-10*y^2)-170*exp(-(x-0.2)^2-10*(y-0.5)^2)"
    "-170*exp(-6.5*(x+0.5)^2+11*(x+0.5)*(y-1.5)-6.5*(y-1.5)^2)"
    "+15*exp(0.7*(x+1)^2+0.6*(x+1)*(y-1)+0.7*(y-1)^2))"
    "+1000*(max(0,-1.3-x)^2+max(0,x-1.2)^2)"
)
ALONG_Y = f"opes: OPES_METAD ARG=p.y PACE=200 BARRIER={BARRIER} TEMP=1"
_WELLS, _WELL_RADIUS = np.array([[-0.55, 1.45], [0.2, 0.5], [0.95, 0]]), 0.2
_ROOT = Path(__file__).resolve().parents[1]


def simulate(folder: Path, bias: str, steps: int, seed: int) -> Path:
    """Langevin dynamics under the `bias`, which is PLUMED input. Gives the COLVAR file."""
    folder.mkdir(parents=True, exist_ok=True)
    lines = [
        "UNITS NATURAL",
        "p: DISTANCE ATOMS=1,2 COMPONENTS NOPBC",
        f"energy: CUSTOM ARG=p.x,p.y FUNC={POTENTIAL} PERIODIC=NO",
        "BIASVALUE ARG=energy",
        bias,
        "PRINT ARG=p.x,p.y,opes.bias STRIDE=200 FILE=COLVAR",
    ]
    (folder / "plumed.dat").write_text("\n".join(lines) + "\n")
    settings = {
        "nstep": steps,
        "tstep": 0.005,
        "temperature": 1,
        "friction": 0.1,  # pesmd takes the relaxation time: this is a friction of 10
        "dimension": 2,
        "ipos": "-0.75,1.5",
        "idum": seed + 1,  # PLUMED draws the same numbers for 0 as for 1
        # Without a box, a warning is logged at every step. This one is never reached.
        "periodic": "true",
        "min": "-50,-50",
        "max": "50,50",
    }
    (folder / "stats.out").unlink(missing_ok=True)
    (folder / "stats.out").symlink_to(os.devnull)  # a line for every step
    program = subprocess.check_output([_ROOT / "tests/plumed/install", "opes"], text=True).strip()
    subprocess.run(
        [program, "pesmd"],
        input="".join(f"{key} {value}\n" for key, value in settings.items()),
        text=True,
        cwd=folder,
        env=os.environ | {"OMP_NUM_THREADS": "1", "PLUMED_USE_ASMJIT": "yes"},
        stdout=subprocess.DEVNULL,
        check=True,
    )
    return folder / "COLVAR"


def _wells() -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
    """A function that gives the well that each point slides into, and the exact populations."""
    spacing, corner = 0.005, np.array([-1.6, -0.8])
    x, y = corner[:, None, None] + spacing * np.mgrid[:620, :680]
    energy = eval(POTENTIAL.replace("^", "**"), {"exp": np.exp, "max": np.maximum, "x": x, "y": y})
    cells = np.arange(energy.size).reshape(energy.shape)
    near = (sliding_window_view(np.pad(a, 1, mode="edge"), (3, 3)) for a in (energy, cells))
    heights, neighbours = (own.reshape(-1, 9) for own in near)
    bottom = neighbours[cells.ravel(), heights.argmin(axis=1)]
    while (bottom[bottom] != bottom).any():
        bottom = bottom[bottom]
    ends = np.column_stack([x.ravel(), y.ravel()])[bottom]
    wells = np.linalg.norm(ends[:, None] - _WELLS, axis=2).argmin(axis=1)

    def well_of(points: np.ndarray) -> np.ndarray:
        places = np.rint((points - corner) / spacing).astype(int)
        return wells[np.ravel_multi_index(tuple(places.T), energy.shape, mode="clip")]

    weights = np.bincount(wells, np.exp(-energy.ravel()))
    return well_of, weights / weights.sum()


class Outcome(NamedTuple):
    crossings: int  # between the outer wells, either way
    populations: np.ndarray  # reweighted, after the first tenth
    error: float  # the largest of theirs


def judge(colvar: Path) -> Outcome:
    table, fields = np.loadtxt(colvar), colvar.read_text().partition("\n")[0].split()[2:]
    points, bias = table[:, 1:3], table[:, fields.index("opes.bias")]
    settled = slice(len(table) // 10, None)
    _, visited = np.nonzero(np.linalg.norm(points[:, None] - _WELLS[::2], axis=2) < _WELL_RADIUS)
    well_of, exact = _wells()
    weights = np.bincount(well_of(points[settled]), np.exp(bias[settled]), minlength=len(exact))
    populations = weights / weights.sum()
    error = float(np.abs(populations - exact).max())
    return Outcome(int(np.count_nonzero(np.diff(visited))), populations, error)


def learn(colvar: Path, folder: Path, seed: int) -> Path:
    """Analyze and export as a user does. Gives the exported file."""
    ranndy, results, modes = (
        [sys.executable, "-m", "ranndy"],
        folder / "results",
        folder / "modes.dat",
    )
    options = f"--bias opes.bias --kT 1 --columns p.x,p.y --seed {seed} --cores 1".split()
    options += ["--keep-bias", "pot,*wall"]
    subprocess.run([*ranndy, "analyze", colvar, "--out", results, *options], check=True, stdout=2)
    subprocess.run([*ranndy, "export", results, "--plumed", modes], check=True, stdout=2)
    return modes


def along_mode(exported: Path) -> str:
    return f"INCLUDE FILE={exported}\n{ALONG_Y.replace('p.y', 'mode1')}"


def _loop(folder: Path, seed: int) -> tuple[Outcome, Outcome]:
    first = simulate(folder / "first", ALONG_Y, STEPS, seed)
    second = simulate(folder / "second", along_mode(learn(first, folder, seed)), STEPS, seed)
    return judge(first), judge(second)


def _listed(shares: np.ndarray) -> str:
    return ", ".join(f"{share:.3f}" for share in shares)


def tables() -> Iterator[Table]:
    with tempfile.TemporaryDirectory() as scratch:
        loops = [_loop(Path(scratch, str(seed)), seed) for seed in SEEDS]
    rows: list[list[object]] = [
        [f"{name}, seed {seed}", own.crossings, _listed(own.populations), f"{own.error:.3f}", ""]
        for name, found in zip(("y", "mode1"), zip(*loops, strict=True), strict=True)
        for seed, own in zip(SEEDS, found, strict=True)
    ]
    crossings, error = np.median([(own.crossings, own.error) for _, own in loops], axis=0)
    verdict = met(crossings >= 25 and error <= 0.06)
    rows.append(["mode1, median", f"{crossings:.0f}", "", f"{error:.3f}", verdict])
    rows.append(["exact", "", _listed(_wells()[1]), "", ""])
    header = ["OPES along", "crossings", "populations", "largest error", ""]
    yield f"The loop through PLUMED, {STEPS:,} steps a run", header, rows
