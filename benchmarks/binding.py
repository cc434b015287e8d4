"""Binding constants of a simulated ligand with known rates, in two boxes."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import ranndy
from harness import Table, met

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import ligand_runs

SEEDS, EDGES, N_FRAMES = range(984256, 984261), (5, 8), 20_000
SCHEMES = {
    "one step": (ligand_runs.ONE_STEP, ligand_runs.ONE_STEP_TRUTH),
    "two steps and a decoy": (ligand_runs.TWO_STEPS, ligand_runs.TWO_STEPS_TRUTH),
}
NAMES = ligand_runs.Constants._fields

Binding = dict[str, Any]


def measure(scheme: str, edge: int, seed: int) -> Binding:
    rng = np.random.default_rng([seed, edge, len(scheme)])
    run, _ = ligand_runs.simulate(SCHEMES[scheme][0], edge, N_FRAMES, rng)
    summary = ranndy.analyze(run, ligand="resname LIG", temperature=300, progress=False).summary
    return summary["binding"] | {"doubted": bool(summary["verdict"] or summary["warnings"])}


def _values(found: list[Binding], key: str) -> np.ndarray:
    return np.array([own[key] for own in found], float)


def _covered(found: list[Binding], name: str, truth: float) -> int:
    low, high = _values(found, f"{name}_interval").T
    return int(np.count_nonzero((low <= truth) & (truth <= high)))


def _agreeing(small: list[Binding], large: list[Binding]) -> int:
    """Pairs of runs whose k_on differ by less than the interval of their difference."""
    gaps = np.log(_values(small, "k_on") / _values(large, "k_on"))
    widths = (np.ptp(np.log(_values(own, "k_on_interval")), axis=1) for own in (small, large))
    return int(np.count_nonzero(np.abs(gaps) <= np.hypot(*widths) / 2))


def tables(seeds: Sequence[int] = SEEDS) -> Iterator[Table]:
    rows: list[list[object]] = []
    boxes: list[list[object]] = []
    for scheme, (_, truth) in SCHEMES.items():
        by_edge = [[measure(scheme, edge, seed) for seed in seeds] for edge in EDGES]
        rows.append([scheme, "exact", *(f"{value:.3g}" for value in truth), ""])
        for edge, found in zip(EDGES, by_edge, strict=True):
            cells = (
                f"{np.median(_values(found, name)):.3g} ({_covered(found, name, exact)})"
                for name, exact in zip(NAMES, truth, strict=True)
            )
            rows.append([scheme, f"{edge} nm", *cells, sum(own["doubted"] for own in found)])
        small, large = (np.median(_values(found, "k_on")) for found in by_edge)
        agreeing = _agreeing(*by_edge)
        boxes.append([scheme, f"{small / large:.2f}", agreeing, met(agreeing >= 0.8 * len(seeds))])
    header = ["scheme", "box", "k_on, 1/(M s)", "k_off, 1/s", "free energy, kJ/mol", "doubted"]
    title = f"Binding: the median of {len(seeds)} runs (and how many intervals hold the truth)"
    yield title, header, rows
    yield "k_on in the two boxes", ["scheme", "small over large", "pairs that agree", ""], boxes
