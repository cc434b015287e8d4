from ranndy.io.arrays import save_arrays
from ranndy.launch.job import Job, run
from ranndy.paper.bickley_particles import carry_particles


def main(job: Job) -> None:
    seed = job.seed(job.params.seed, "particles")
    save_arrays(job.output[0], **carry_particles(**job.params.flow, seed=seed))


run(main)
