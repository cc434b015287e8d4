from ranndy.io.arrays import Dataset
from ranndy.io.models import save
from ranndy.launch.job import Job, run
from ranndy.paper.ensemble_batches import fit_batch


def main(job: Job) -> None:
    dataset, count = Dataset.load(job.input["index"]), job.params.options["n_components"]
    members = range(*map(int, job.wildcards.members.split("-")))
    save(fit_batch(dataset, members, job.params.network, count, job.params.seed), job.output[0])


run(main)
