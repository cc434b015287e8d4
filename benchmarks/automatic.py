"""The automatic basis against TICA and the paper's network, by held-out VAMP-2."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import ranndy
from cases import (
    ALANINE,
    LANGEVIN,
    Case,
    alanine,
    langevin,
    linear_processes,
    rare_states,
    stand_in,
)
from harness import Table, met

SEEDS = range(5)
CYLINDER = ALANINE.parent / "tables" / "cylinder.csv"
_CYLINDER_PERIOD = 5.585  # from its zero crossings


def _score(case: Case, basis: Any, seed: int) -> float:
    model = ranndy.Koopman(
        lag=case.lag, n_components=case.n_components, basis=basis, random_state=seed
    )
    return model.fit(case.train).score(case.test)


def _changed(case: Case, change: Callable[[np.ndarray], np.ndarray]) -> Case:
    return replace(case, train=list(map(change, case.train)), test=list(map(change, case.test)))


def _scores(case: Case, seed: int) -> list[float]:
    rng = np.random.default_rng(seed + 1000)
    linear = replace(case, n_components=min(case.n_components, case.train[0].shape[1] + 1))
    noisy = _changed(case, lambda run: np.hstack([run, rng.normal(size=(len(run), 20))]))
    return [
        _score(linear, ranndy.RandomNetwork((), direct_link=True), seed),
        _score(case, ranndy.RandomNetwork(), seed),
        *(
            _score(own, "auto", seed)
            for own in (case, _changed(case, lambda run: 1000 * run), noisy)
        ),
    ]


def _row(name: str, cases: list[Case]) -> list[Any]:
    scores = np.array([_scores(case, seed) for seed, case in zip(SEEDS, cases, strict=True)])
    tica, paper, auto, scaled, noisy = scores.T
    worst = [np.max(loss) for loss in (np.maximum(tica, paper) - auto, auto - scaled, auto - noisy)]
    numbers = [f"{value:.4f}" for value in (*np.median(scores[:, :3], axis=0), *worst)]
    return [name, *numbers, met(np.all(np.array(worst) <= [0.005, 0.01, 0.01]))]


def _short_data() -> list[list[Any]]:
    """How well mode 1 follows the slower of two linear processes, on 3,000 frames."""
    runs, rows = [linear_processes((0.9, 0.5), 3000, seed) for seed in range(1000, 1020)], []
    for count in (None, 24):
        models = [ranndy.analyze(run, components=count, progress=False).model for run in runs]
        both = zip(models, runs, strict=True)
        found = np.abs([np.corrcoef(m.transform(run)[:, 1], run[:, 0])[0, 1] for m, run in both])
        name, good = (
            f"Mode 1 correlates at 0.95, with {count or 'default'} components",
            sum(found >= 0.95),
        )
        rows.append([name, f"{good} of 20", f"{found.min():.2f}", met(good >= 19)])
    return rows


def _cylinder() -> list[Any]:
    table = np.loadtxt(CYLINDER, delimiter=",", skiprows=1)
    models = (
        ranndy.Koopman(n_components=3, reversible=False, random_state=s) for s in range(1000, 1010)
    )
    turns = np.abs(np.angle([model.fit(table[:, 1:]).eigenvalues_[1] for model in models]))
    errors = np.abs(2 * np.pi * np.diff(table[:, 0]).mean() / turns / _CYLINDER_PERIOD - 1)
    good = sum(errors < 0.01)
    return [
        "The cylinder's period is within 1%",
        f"{good} of 10",
        f"{errors.max():.2%}",
        met(good >= 9),
    ]


def tables() -> Iterator[Table]:
    rows = [_row(name, [langevin(name, seed) for seed in SEEDS]) for name in LANGEVIN]
    rows += [_row(f"{m} stand-in", [stand_in(m)] * len(SEEDS)) for m in ("hairpin", "fold")]
    for features in ("torsions", "distances") if ALANINE.is_dir() else ():
        rows.append(_row(f"alanine dipeptide, {features}", [alanine(features)] * len(SEEDS)))
    header = [
        "data",
        "TICA",
        "paper's",
        "auto",
        "worst deficit",
        "cost of x1000",
        "cost of noise",
        "",
    ]
    yield "Automatic basis", header, rows
    if not ALANINE.is_dir():
        print(f"Alanine dipeptide was skipped: {ALANINE} is missing.")
    case = rare_states()
    scores = [_score(case, "auto", seed) for seed in range(20)]
    median, worst = np.median(scores), min(scores)
    row = [f"{median:.4f}", f"{worst:.4f}", met(median - worst <= 0.03)]
    yield "Rare states", ["median of 20 seeds", "worst (target: within 0.03)", ""], [row]
    rows = _short_data() + ([_cylinder()] if CYLINDER.exists() else [])
    yield "Short data and cycles", ["check", "measured", "worst", ""], rows
