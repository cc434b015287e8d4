"""One ensemble from its batches, with the members' signs and orders aligned."""

from ranndy.model_files import load, save
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.launch.job import Job, run


def main(job: Job) -> None:
    batches = [load(path) for path in job.input.batches]
    members = [member for batch in batches for member in batch.members_]
    ensemble = batches[0].set_params(n_members=len(members))
    ensemble.gather(members, Dataset.load(job.input["index"]).runs())
    save(ensemble, job.output[0])


if __name__ == "__main__":
    run(main)
