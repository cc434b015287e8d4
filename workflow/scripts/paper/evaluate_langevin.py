from ranndy.io.arrays import Dataset, load_arrays, save_arrays
from ranndy.io.models import load
from ranndy.launch.job import Job, run
from ranndy.paper.langevin_numbers import figure_numbers


def main(job: Job) -> None:
    runs, models = Dataset.load(job.input["index"]).runs(), list(map(load, job.input.models))
    exact = load_arrays(job.input.reference)["eigenvalues"]
    further = list(map(load_arrays, job.input.further))
    numbers = figure_numbers(job.wildcards.kind, job.params.system, runs, models, exact, further)
    save_arrays(job.output[0], **numbers)


run(main)
