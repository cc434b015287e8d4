"""Errors against exact spectra, at the paper's sizes, over ten seeds."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

import ranndy
from bickley_sets import classify_sets
from cases import LANGEVIN, exact_eigenvalues, simulate, system
from harness import Table, met
from mode_clusters import agreement, coherent_sets, k_means
from ranndy.systems import bickley

SEEDS = range(10)
TOLERANCES = dict(zip(LANGEVIN, (0.02, 0.005, 0.02), strict=True))
BASES: dict[str, Any] = {
    "paper's network": ranndy.RandomNetwork(),
    "optimal basis": ranndy.OptimalBasis(),
    "auto": "auto",
}


def _langevin(name: str) -> Iterator[list[Any]]:
    exact, runs = exact_eigenvalues(name), [simulate(name, seed) for seed in SEEDS]
    for label, basis in BASES.items():
        models = [
            ranndy.Koopman(n_components=len(exact), basis=basis, random_state=seed).fit(run)
            for seed, run in zip(SEEDS, runs, strict=True)
        ]
        errors = np.median([np.abs(model.eigenvalues_ - exact)[1:] for model in models], axis=0)
        shown, limit = ", ".join(f"{error:.4f}" for error in errors), TOLERANCES[name]
        yield [f"{name}, {label}: median errors", shown, limit, met(errors.max() <= limit)]
        if name == "lemon_slice" and label == "paper's network":
            wells = [(np.arctan2(*run.T[::-1]) / (2 * np.pi) % 1 * 5).astype(int) for run in runs]
            found = [
                k_means(m.transform(run), 5).labels_ for m, run in zip(models, runs, strict=True)
            ]
            share = min(map(agreement, found, wells))
            yield [f"{name}: least share in its own well", f"{share:.3f}", 0.97, met(share >= 0.97)]


def _oscillator() -> Iterator[list[Any]]:
    for label, limit in (("paper's network", 1e-5), ("optimal basis", 0.01)):
        errors = []
        for seed in SEEDS:
            model = ranndy.Schrodinger("x**2 / 2", basis=BASES[label], random_state=seed)
            model.fit(np.random.default_rng(seed).uniform(-5, 5, 1000))
            errors.append(np.abs(model.eigenvalues_ - np.arange(4) - 0.5).max())
        worst = max(errors)
        yield [f"oscillator, {label}: largest error", f"{worst:.1e}", limit, met(worst <= limit)]


def _bickley(label: str, basis: Any) -> list[Any]:
    right = 0
    for seed in SEEDS:
        start = bickley.seed_particles(15_000, seed)
        model = ranndy.ForwardBackward(n_components=9, basis=basis, random_state=seed)
        labels = coherent_sets(
            model.fit_transform(start, bickley.advect(start, [40])[0]), model.singular_values_
        )
        right += Counter(classify_sets(start, labels)) == {"vortex": 6, "jet": 1, "outer": 2}
    return [
        f"Bickley jet, {label}: seeds with the nine expected sets",
        right,
        len(SEEDS),
        met(right == len(SEEDS)),
    ]


def _generator() -> list[Any]:
    rates, errors = -np.log(exact_eigenvalues("lemon_slice")[1:]) / 0.2, []
    for seed in SEEDS:
        model = ranndy.Generator(
            diffusion=1 / system("lemon_slice").beta, n_components=5, random_state=seed
        )
        model.fit(simulate("lemon_slice", seed, 100_000 - 1))
        errors.append(np.abs(model.rates_[1:] / rates - 1).max())
    shown = f"{np.median(errors):.3f}, {max(errors):.3f}"
    name = "Generator, lemon slice: median and largest relative error of the worst rate"
    return [name, shown, 0.1, met(max(errors) <= 0.1)]


def tables() -> Iterator[Table]:
    rows = [row for name in LANGEVIN for row in _langevin(name)]
    around = {0: bickley.PERIOD}
    rows += [
        *_oscillator(),
        _bickley("paper's network", ranndy.RandomNetwork(periodic=around)),
        _bickley("auto", ranndy.AutoBasis(periodic=around)),
        _generator(),
    ]
    yield "Accuracy", ["check", "measured", "target", ""], rows
