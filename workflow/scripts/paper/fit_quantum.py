"""Levels and states of a Schroedinger problem, beside the exact ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ranndy.bases.random_network import RandomNetwork
from ranndy.io.arrays import save_arrays
from ranndy.io.models import save
from ranndy.launch.job import Job, run
from ranndy.operators.ensemble import alignment, degenerate_groups
from ranndy.operators.formulas import potential_from_formula
from ranndy.operators.schrodinger import Schrodinger
from ranndy.systems.references import grid_points, oscillator_states, quantum_states

_GRID_NODES = {1: 300, 2: 64}  # per axis, by dimension: smooth to draw, and quick to solve
_DEGENERACY = 1e-3  # exact levels as close as this share a space, in which any basis is right


def fit_levels(
    system: dict[str, Any], network: dict[str, Any], seed: int, points_seed: Sequence[int]
) -> tuple[Schrodinger, dict[str, np.ndarray]]:
    """The model from uniform random points, and the numbers of its figure."""
    formula, count, box = system["potential"], system["n_components"], np.array(system["domain"])
    basis, rng = RandomNetwork(**network), np.random.default_rng(points_seed)
    model = Schrodinger(
        formula, n_components=count, basis=basis, domain=system["domain"], random_state=seed
    )
    model.fit(rng.uniform(box[:, 0], box[:, 1], (system["points"], len(box))))

    size, potential = _GRID_NODES[len(box)], potential_from_formula(formula, len(box))
    grid = grid_points(box, size)
    if len(box) == 1 and np.allclose(potential(grid), grid[:, 0] ** 2 / 2):
        levels, states = np.arange(count) + 0.5, oscillator_states(grid[:, 0], count)
    else:
        levels, states = quantum_states(potential, box, count, size)
    learned, groups = model.transform(grid), degenerate_groups(levels - levels[0], _DEGENERACY)
    return model, {
        "grid": grid,
        "levels": model.eigenvalues_,
        "exact_levels": levels,
        "states": learned @ alignment(learned, states, groups),
        "exact_states": states,
    }


def main(job: Job) -> None:
    seeds = job.params.seed, job.seed(job.params.seed, "points")
    model, numbers = fit_levels(job.params.system, job.params.network, *seeds)
    save(model, job.output.model)
    save_arrays(job.output.numbers, **numbers)


if __name__ == "__main__":
    run(main)
