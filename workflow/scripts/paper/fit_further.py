"""The figure `spectrum` over again on independent runs, so that no verdict hangs on one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from langevin_spectra import spectrum_numbers
from paper_estimators import paper_basis, paper_koopman
from ranndy.systems.langevin import Langevin
from ranndy_app.launch.job import Job, run
from ranndy_app.storage.records import save_arrays


def fit_further_data_set(
    settings: dict[str, Any],
    options: dict[str, Any],
    network: dict[str, Any],
    trainings: dict[str, dict[str, Any]],
    seed: Sequence[int],
) -> dict[str, Any]:
    """Simulate a run, and fit each method of `trainings` to it, with networks drawn afresh."""
    system = Langevin(**settings)
    frames = system.simulate(options["pairs"] + 1, options["lag"], step=options["step"], seed=seed)
    network_seed = int(np.random.default_rng([*seed, 1]).integers(2**63))
    models = {
        method: paper_koopman(
            paper_basis(method, network, training), 1, options["n_components"], network_seed
        ).fit(frames)
        for method, training in trainings.items()
    }
    return spectrum_numbers(system, frames, models)[1]


def main(job: Job) -> None:
    params, runs = job.params, range(*map(int, job.wildcards.runs.split("-")))
    seeds = (job.seed(params.seed, "train", [job.wildcards.dataset, str(run)]) for run in runs)
    found = [
        fit_further_data_set(params.system, params.options, params.network, params.trainings, seed)
        for seed in seeds
    ]
    save_arrays(job.output[0], **{name: [own[name] for own in found] for name in found[0]})


if __name__ == "__main__":
    run(main)
