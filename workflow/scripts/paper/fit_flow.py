from ranndy.io.arrays import load_arrays, save_arrays
from ranndy.io.models import save
from ranndy.launch.job import Job, run
from ranndy.paper.bickley_fit import find_coherent_sets


def main(job: Job) -> None:
    particles, count = load_arrays(job.input[0]), job.params.options["n_components"]
    model, sets = find_coherent_sets(particles, job.params.network, count, job.params.seed)
    save(model, job.output.model)
    save_arrays(job.output.sets, **sets)


run(main)
