import numpy as np

from ranndy.io.arrays import Dataset
from ranndy.io.models import save
from ranndy.io.records import write_json
from ranndy.launch.job import Job, run
from ranndy.paper.timed_fits import timed_fit


def main(job: Job) -> None:
    job.say(f"Fitting {job.wildcards.dataset} with {job.wildcards.method}")
    model, record = timed_fit(
        Dataset.load(job.input["index"]),
        [np.load(path) for path in job.input.test],
        job.wildcards.method,
        job.params.basis,
        job.params.options["n_components"],
        job.params.seed,
    )
    save(model, job.output.model)
    write_json(job.output.record, record)


run(main)
