from ranndy.io.arrays import Dataset, load_arrays, save_arrays
from ranndy.io.models import load
from ranndy.launch.job import Job, run
from ranndy.paper.folding_spread import spread_along_time


def main(job: Job) -> None:
    trace, runs = load_arrays(job.input.trace), Dataset.load(job.input["index"]).runs()
    save_arrays(job.output[0], **spread_along_time(load(job.input.ensemble), runs, trace))


run(main)
