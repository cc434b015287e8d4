"""Levels and states of a Schroedinger problem, beside the exact ones or a grid solver's."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from dvr import dvr_states
from ranndy.bases.automatic.basis import AutoBasis
from ranndy.errors import DataWarning, InputError
from ranndy.method.ensemble import alignment, degenerate_groups
from ranndy.method.random_network import RandomNetwork
from ranndy.model_files import save
from ranndy.quantum.potentials import COORDINATES
from ranndy.quantum.schrodinger import Schrodinger
from ranndy_app.launch.job import Job, run
from ranndy_app.reading.potentials import names_a_file, read_potential
from ranndy_app.states.slow_models import with_doubts
from ranndy_app.storage.records import save_arrays
from references import oscillator_states

_GRID_NODES = {1: 300, 2: 64}  # per axis, by dimension: smooth to draw, and quick to solve
_DEGENERACY = 1e-3  # exact levels as close as this share a space, in which any basis is right


def _unfitted(system: dict[str, Any], network: dict[str, Any], seed: int) -> Schrodinger:
    potential, domain = system["potential"], system["domain"]
    axes = [COORDINATES.index(name) for name in system["periodic"]]
    if max(axes, default=0) >= len(domain):
        raise InputError("`periodic` names y, and the domain has only x. Change either.")
    periodic = {axis: float(np.ptp(domain[axis])) for axis in axes}
    return Schrodinger(
        read_potential(potential, len(domain)) if names_a_file(potential) else potential,
        n_components=system["n_components"],
        basis=RandomNetwork(**network, periodic=periodic),
        domain=domain,
        mass=system["mass"],
        random_state=seed,
    )


def _fitted(model: Schrodinger, points: np.ndarray) -> list[str]:
    """Fits it, and gives the doubts. The paper's network is left only where it falls short."""
    basis = model.get_params()["basis"]
    papers = RandomNetwork(periodic=basis.periodic).get_params()
    is_papers = basis.get_params() | {"widths": tuple(basis.widths)} == papers
    _, doubts = with_doubts(lambda: model.fit(points))
    if is_papers and np.any(model.errors_ > model.tolerance_):
        model.set_params(basis=AutoBasis(periodic=basis.periodic))
        _, doubts = with_doubts(lambda: model.fit(points))
    return doubts


def fit_levels(
    system: dict[str, Any], network: dict[str, Any], seed: int, points_seed: Sequence[int]
) -> tuple[Schrodinger, dict[str, Any]]:
    """The model from uniform random points, and the numbers of its figure."""
    model = _unfitted(system, network, seed)
    count, box, rng = model.n_components, np.array(model.domain), np.random.default_rng(points_seed)
    points = rng.uniform(box[:, 0], box[:, 1], (system["points"], len(box)))
    doubts = _fitted(model, points)
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, stacklevel=1)

    periodic = model.basis_.periodic or {}
    levels, grid, states = dvr_states(
        model._energies, box, count, _GRID_NODES[len(box)], mass=model.mass, periodic=periodic
    )
    plain = len(box) == 1 and not periodic and np.all(np.equal(model.mass, 1))
    exact = plain and np.allclose(model._energies(grid), grid[:, 0] ** 2 / 2)
    if exact:
        levels, states = np.arange(count) + 0.5, oscillator_states(grid[:, 0], count)
    learned, groups = model.transform(grid), degenerate_groups(levels - levels[0], _DEGENERACY)
    return model, {
        "grid": grid,
        "levels": model.eigenvalues_,
        "errors": model.errors_,
        "doubts": np.array(doubts, str),
        "reference": "Exact" if exact else "Grid (DVR)",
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
