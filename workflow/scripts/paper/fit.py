import numpy as np

from ranndy.io.arrays import Dataset
from ranndy.io.models import save
from ranndy.io.records import write_json
from ranndy.launch.job import Job, run
from ranndy.paper.timed_fits import fit_in_turns


def main(job: Job) -> None:
    job.say(f"Fitting {job.wildcards.dataset} with {' and '.join(job.params.trainings)}")
    fits = fit_in_turns(
        Dataset.load(job.input["index"]),
        [np.load(path) for path in job.input.test],
        job.params.network,
        job.params.trainings,
        n_components=job.params.options["n_components"],
        turns=job.params.turns,
        seed=job.params.seed,
    )
    paths = zip(job.output.models, job.output.records, strict=True)
    for (model, record), (model_path, record_path) in zip(fits, paths, strict=True):
        save(model, model_path)
        write_json(record_path, record)


run(main)
