from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ranndy.core.frames import spread_rows
from ranndy.errors import InputError
from ranndy.io.arrays import Dataset, load_arrays, save_arrays
from ranndy.io.models import load
from ranndy.kinetics.clusters import k_means
from ranndy.launch.job import Job, run
from ranndy.paper.clusters import agreement
from ranndy.systems.langevin import Langevin
from ranndy.systems.references import grid_points, ornstein_uhlenbeck_functions

Numbers = dict[str, Any]


def potential(system: Langevin, frames: np.ndarray) -> Numbers:
    box = np.column_stack([frames.min(axis=0), frames.max(axis=0)])
    grid = grid_points(box + 0.08 * np.ptp(box, axis=1, keepdims=True) * [-1, 1], 200)
    ceiling = np.quantile(system.energy(frames), 0.9999)
    return {"grid": grid, "energy": system.energy(grid), "highest_visited": ceiling}


def spectrum(system: Langevin, frames: np.ndarray, *models: Any) -> Numbers:
    planar = frames.shape[1] == 2
    points = frames if planar else np.linspace(frames.min(), frames.max(), 300)[:, None]
    functions, numbers = np.array([model.transform(points) for model in models]), {}
    reference = functions[0]
    if system.potential == "ornstein_uhlenbeck":
        count = reference.shape[1]
        reference = ornstein_uhlenbeck_functions(points[:, 0], count, system.alpha, system.beta)
        numbers["exact_functions"] = reference
    density = np.ones(len(points)) if planar else np.exp(-system.beta * system.energy(points))
    signs = np.sign(np.einsum("p,mpk,pk->mk", density, functions, reference))
    return numbers | {
        "points": points,
        "weights": density / density.sum(),
        "functions": functions * signs[:, None],
        "eigenvalues": [model.eigenvalues_ for model in models],
        "intervals": [model.eigenvalue_intervals() for model in models],
    }


def clusters(system: Langevin, frames: np.ndarray, model: Any) -> Numbers:
    labels = k_means(model.transform(frames), model.n_components).labels_
    numbers = {"points": frames, "labels": labels, "eigenvalues": model.eigenvalues_}
    if system.potential == "lemon_slice":  # its barriers lie at multiples of 2 pi / wells
        turns = np.arctan2(frames[:, 1], frames[:, 0]) / (2 * np.pi) % 1
        numbers["agreement"] = agreement(labels, (turns * system.wells).astype(int))
    return numbers


def ensemble(system: Langevin, frames: np.ndarray, ensemble: Any, single: Any) -> Numbers:
    members = ensemble.transform_members(frames)
    return {
        "points": frames,
        "mean": members.mean(axis=1),
        "spread": members.std(axis=1, ddof=1),
        "sparseness": KDTree(frames).query(frames, k=[min(20, len(frames))])[0][:, 0],
        "member_eigenvalues": ensemble.member_eigenvalues_,
        "eigenvalues": single.eigenvalues_,
        "intervals": single.eigenvalue_intervals(),
    }


def main(job: Job) -> None:
    kind, frames = job.wildcards.kind, spread_rows(Dataset.load(job.input["index"]).runs(), 50_000)
    if kind in ("clusters", "ensemble") and frames.shape[1] != 2:
        raise InputError(f"The figure {kind} needs two dimensions. Take it out of `figures`.")
    evaluate: Any = {f.__name__: f for f in (potential, spectrum, clusters, ensemble)}[kind]
    numbers = evaluate(Langevin(**job.params.system), frames, *map(load, job.input.models))
    exact = load_arrays(job.input.reference)["eigenvalues"]
    save_arrays(job.output[0], exact_eigenvalues=exact, **numbers)


run(main)
