"""One batch of an ensemble of the paper's random networks, not yet aligned."""

from paper_estimators import paper_basis, paper_koopman
from ranndy.io.arrays import Dataset
from ranndy.io.models import save
from ranndy.launch.job import Job, run
from ranndy.operators.ensemble import Ensemble


def main(job: Job) -> None:
    dataset, count = Dataset.load(job.input["index"]), job.params.options["n_components"]
    members = range(*map(int, job.wildcards.members.split("-")))
    basis = paper_basis("ranndy", job.params.network, {})
    batch = Ensemble(paper_koopman(basis, dataset.lag, count, job.params.seed), len(members))
    batch.members_ = batch.fit_members(dataset.runs(), None, members)
    save(batch, job.output[0])


if __name__ == "__main__":
    run(main)
