"""The numbers behind the figures of a Langevin system."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from langevin_spectra import spectrum_numbers
from mode_clusters import agreement, k_means
from ranndy.data.frames import spread_rows
from ranndy.errors import InputError
from ranndy.model_files import load
from ranndy.systems.langevin import Langevin
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.launch.job import Job, run
from ranndy_app.storage.records import load_arrays, save_arrays
from references import grid_points

Numbers = dict[str, Any]

_MOST_FRAMES = 50_000  # more dots than these only cover each other
_GRID_NODES = 200  # smooth at the printed size
_MARGIN = 0.08  # of the visited range, so that the walls show
_VISITED_SHARE = 0.9999  # the colours end below the rare frames that climb a wall
_NEIGHBOUR = 20  # the distance to this neighbour tells sparseness, with little noise


def _potential(system: Langevin, frames: np.ndarray) -> Numbers:
    box = np.column_stack([frames.min(axis=0), frames.max(axis=0)])
    grid = grid_points(box + _MARGIN * np.ptp(box, axis=1, keepdims=True) * [-1, 1], _GRID_NODES)
    ceiling = np.quantile(system.energy(frames), _VISITED_SHARE)
    return {"grid": grid, "energy": system.energy(grid), "highest_visited": ceiling}


def _clusters(system: Langevin, frames: np.ndarray, model: Any) -> Numbers:
    labels = k_means(model.transform(frames), model.n_components).labels_
    numbers = {"points": frames, "labels": labels, "eigenvalues": model.eigenvalues_}
    if system.potential == "lemon_slice":  # its barriers lie at multiples of 2 pi / wells
        turns = np.arctan2(frames[:, 1], frames[:, 0]) / (2 * np.pi) % 1
        numbers["agreement"] = agreement(labels, (turns * system.wells).astype(int))
    return numbers


def _ensemble(system: Langevin, frames: np.ndarray, ensemble: Any, single: Any) -> Numbers:
    members = ensemble.transform_members(frames)
    return {
        "points": frames,
        "mean": members.mean(axis=1),
        "spread": members.std(axis=1, ddof=1),
        "sparseness": KDTree(frames).query(frames, k=[min(_NEIGHBOUR, len(frames))])[0][:, 0],
        "member_eigenvalues": ensemble.member_eigenvalues_,
        "eigenvalues": single.eigenvalues_,
        "intervals": single.eigenvalue_intervals(),
    }


def _spectrum(
    system: Langevin, frames: np.ndarray, ranndy: Any, vampnet: Any, further: list[Numbers]
) -> Numbers:
    """Arrays that are named after a method have a row for each data set that it was fitted to."""
    drawn, kept = spectrum_numbers(system, frames, {"ranndy": ranndy, "vampnet": vampnet})
    drawn["intervals"] = [model.eigenvalue_intervals() for model in (ranndy, vampnet)]
    return drawn | {
        name: np.concatenate([[first], *(others[name] for others in further if name in others)])
        for name, first in kept.items()
    }


def main(job: Job) -> None:
    kind, frames = (
        job.wildcards.kind,
        spread_rows(Dataset.load(job.input["index"]).runs(), _MOST_FRAMES),
    )
    if kind in ("clusters", "ensemble") and frames.shape[1] != 2:
        raise InputError(f"The figure {kind} needs two dimensions. Take it out of `figures`.")
    figures: dict[str, Callable[..., Numbers]] = {
        "potential": _potential,
        "spectrum": partial(_spectrum, further=list(map(load_arrays, job.input.further))),
        "clusters": _clusters,
        "ensemble": _ensemble,
    }
    numbers = figures[kind](Langevin(**job.params.system), frames, *map(load, job.input.models))
    exact = load_arrays(job.input.reference)["eigenvalues"]
    save_arrays(job.output[0], exact_eigenvalues=exact, **numbers)


if __name__ == "__main__":
    run(main)
