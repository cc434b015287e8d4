"""The spectrum that a fit to a Langevin system should find."""

import numpy as np

from ranndy.systems.langevin import Langevin
from ranndy_app.launch.job import Job, run
from ranndy_app.storage.records import save_arrays
from references import diffusion_rates


def main(job: Job) -> None:
    """Rates and eigenvalues, in closed form where there is one and otherwise on a grid."""
    system, solver = Langevin(**job.params.system), job.params.solver
    count = solver["n_components"]
    if system.potential == "ornstein_uhlenbeck":
        rates = system.alpha * np.arange(count)
    else:
        rates = diffusion_rates(system.energy, system.beta, system.box, count, solver["grid"])
    save_arrays(job.output[0], rates=rates, eigenvalues=np.exp(-solver["lag"] * rates))


if __name__ == "__main__":
    run(main)
