from paper_models import paper_koopman

from ranndy.io.arrays import Dataset
from ranndy.io.models import save
from ranndy.launch.job import Job, run
from ranndy.operators.ensemble import Ensemble


def main(job: Job) -> None:
    dataset = Dataset.load(job.input["index"])
    members = range(*map(int, job.wildcards.members.split("-")))
    batch = Ensemble(paper_koopman(job, dataset), len(members))
    batch.members_ = batch.fit_members(dataset.runs(), None, members)
    save(batch, job.output[0])


run(main)
