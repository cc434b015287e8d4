from ranndy.io.arrays import save_arrays
from ranndy.launch.job import Job, run
from ranndy.paper.bickley_particles import carry_particles


def main(job: Job) -> None:
    seed, test_seed = (job.seed(job.params.seed, purpose) for purpose in ("particles", "test"))
    particles, flow = carry_particles(**job.params.flow, seed=seed, test_seed=test_seed)
    save_arrays(job.output.particles, **particles)
    save_arrays(job.output.flow, **flow)


run(main)
