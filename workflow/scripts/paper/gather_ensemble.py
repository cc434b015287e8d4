from ranndy.io.arrays import Dataset
from ranndy.io.models import load, save
from ranndy.launch.job import Job, run
from ranndy.paper.ensemble_batches import gather_batches


def main(job: Job) -> None:
    batches = [load(path) for path in job.input.batches]
    save(gather_batches(Dataset.load(job.input["index"]), batches), job.output[0])


run(main)
