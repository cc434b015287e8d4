"""Quantum levels against closed forms and converged grids, and a plain DVR beside them."""

import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import mathieu_a, mathieu_b

import ranndy
from drawn_potentials import drawn
from dvr import dvr_states
from harness import Table, met
from ranndy.quantum.potentials import potential_from_formula
from ranndy_app.states.slow_models import with_doubts

SEEDS, DRAWS = range(7100, 7110), range(8000, 8060)
_TURN = 2 * np.pi


class Case(NamedTuple):
    potential: Any
    box: list[tuple[float, float]]
    exact: np.ndarray
    grid: int
    """Nodes per axis of the DVR."""
    options: dict[str, Any] | None = None


def _cases() -> dict[str, Case]:
    n, well = np.arange(4), "40 * (x**2 - 1)**2"
    # The twofold rotor's equation is Mathieu's.
    mathieu = np.sort([*mathieu_a(n, 5.0), *mathieu_b(n + 1, 5.0)])[:5] / 2
    ring = {"basis": ranndy.AutoBasis(periodic={0: _TURN})}
    split = dvr_states(potential_from_formula(well, 1), np.array([[-2.5, 2.5]]), 2, 150)[0]
    return {
        "radial hydrogen": Case("-1 / x", [(0, 100)], -0.5 / (n + 1) ** 2, 1000),
        "Morse": Case("18 * (1 - exp(-x))**2", [(-2, 12)], 6 * (n + 0.5) - (n + 0.5) ** 2 / 2, 128),
        "double well's splitting": Case(well, [(-2.5, 2.5)], split, 64),
        "hindered rotor": Case("5 * cos(2 * x)", [(0, _TURN)], mathieu, 64, options=ring),
        "oscillator, 2D": Case(
            "(x**2 + 2 * y**2) / 2",
            [(-6, 6)] * 2,
            (1 + 2**0.5) / 2 + np.r_[0, 1, 2**0.5, 2],
            32,
        ),
        "oscillator, 3D": Case("(x**2 + y**2 + z**2) / 2", [(-6, 6)] * 3, 1.5 + (n > 0), 20),
    }


def _fit(case: Case, seed: int) -> tuple[ranndy.Schrodinger, list[str]]:
    low, high = np.transpose(case.box)
    points = np.random.default_rng(seed).uniform(low, high, (100, len(low)))
    settings: Any = {"n_components": len(case.exact), "domain": case.box, "random_state": seed}
    model = ranndy.Schrodinger(case.potential, **settings, **case.options or {})
    return with_doubts(lambda: model.fit(points))


def _grid_levels(case: Case) -> np.ndarray:
    potential, periodic = potential_from_formula(case.potential, len(case.box)), case.options
    box, count = np.array(case.box, float), len(case.exact)
    return dvr_states(potential, box, count, case.grid, periodic=[0] if periodic else [])[0]


def _timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def _known(name: str, case: Case) -> list[Any]:
    def error(levels: np.ndarray) -> float:
        if "splitting" in name:
            return float(abs(np.ptp(levels) / np.ptp(case.exact) - 1))
        return float(np.abs(levels - case.exact).max())

    seeds = SEEDS if len(case.box) == 1 else SEEDS[:1]
    fits, seconds = zip(*(_timed(_fit, case, seed) for seed in seeds), strict=True)
    worst, (grid, grid_seconds) = (
        max(error(m.eigenvalues_) for m, _ in fits),
        _timed(_grid_levels, case),
    )
    ours = [f"{worst:.0e}", sum(bool(doubts) for _, doubts in fits), f"{np.median(seconds):.2g}"]
    return [
        name,
        len(seeds),
        *ours,
        f"{error(grid):.0e}",
        f"{grid_seconds:.1g}",
        met(worst <= 1e-4),
    ]


def _attempt(seed: int) -> tuple[str, str, float, float, float]:
    """The kind, the outcome, the error and the reference's doubt in tolerances, and CPU seconds."""
    kind, problem = drawn(seed)
    periods = {axis: float(np.ptp(problem.domain[axis])) for axis in problem.periodic}
    model = ranndy.Schrodinger(
        problem.potential,
        n_components=len(problem.levels),
        basis=ranndy.AutoBasis(periodic=periods),
        domain=problem.domain.tolist(),
        hbar=problem.hbar,
        mass=problem.mass,
        tolerance=problem.tolerance,
        random_state=seed,
    )
    start = time.process_time()
    try:
        with_doubts(lambda: model.fit(problem.domain.T))
        error = np.abs(model.eigenvalues_ - problem.levels).max() / problem.tolerance
        outcome = "right" if error <= 1 else "wrong"
    except ranndy.InputError:
        outcome, error = "refused", 0
    return kind, outcome, error, problem.doubt / problem.tolerance, time.process_time() - start


def _tally(name: str, attempts: list[tuple]) -> list[Any]:
    _, outcomes, errors, doubts, seconds = zip(*attempts, strict=True)
    counts = [outcomes.count(outcome) for outcome in ("right", "refused", "wrong")]
    return [name, *counts, f"{max(errors):.1g}", f"{max(doubts):.1g}", f"{np.median(seconds):.1f}"]


def tables() -> Iterator[Table]:
    header = ["system", "seeds", "largest error", "warned", "CPU seconds", "DVR's error"]
    rows = [_known(name, case) for name, case in _cases().items()]
    yield "Quantum levels", [*header, "DVR's CPU seconds", ""], rows
    attempts = [_attempt(seed) for seed in DRAWS]
    kinds = dict.fromkeys(attempt[0] for attempt in attempts)
    rows = [[*_tally(kind, [a for a in attempts if a[0] == kind]), ""] for kind in kinds]
    total = _tally("all", attempts)
    rows.append([*total, met(total[1] >= 0.9 * len(DRAWS) and total[3] == 0)])
    header = ["kind", "right", "refused", "wrong", "largest error / tolerance"]
    yield "Drawn potentials", [*header, "reference's doubt / tolerance", "CPU seconds", ""], rows
