"""One batch of an ensemble of the paper's random networks, not yet aligned."""

from paper_estimators import paper_basis, paper_koopman
from ranndy.method.ensemble import Ensemble
from ranndy.model_files import save
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.launch.job import Job, run


def main(job: Job) -> None:
    dataset, count = Dataset.load(job.input["index"]), job.params.options["n_components"]
    members = range(*map(int, job.wildcards.members.split("-")))
    basis = paper_basis("ranndy", job.params.network, {})
    batch = Ensemble(paper_koopman(basis, dataset.lag, count, job.params.seed), len(members))
    batch.members_ = batch.fit_members(dataset.runs(), None, members)
    save(batch, job.output[0])


if __name__ == "__main__":
    run(main)
