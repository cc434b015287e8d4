from ranndy.io.arrays import save_arrays
from ranndy.io.models import save
from ranndy.launch.job import Job, run
from ranndy.paper.quantum_levels import fit_levels


def main(job: Job) -> None:
    seeds = job.params.seed, job.seed(job.params.seed, "points")
    model, numbers = fit_levels(job.params.system, job.params.network, *seeds)
    save(model, job.output.model)
    save_arrays(job.output.numbers, **numbers)


run(main)
