"""The paper's estimators, built from a job's settings."""

from typing import Any

from ranndy.bases.base import Basis
from ranndy.bases.optimal import OptimalBasis
from ranndy.bases.random_network import RandomNetwork
from ranndy.bases.vampnet import VAMPnet
from ranndy.io.arrays import Dataset
from ranndy.launch.job import Job
from ranndy.operators.koopman import Koopman


def paper_basis(job: Job, method: str = "ranndy", **options: Any) -> Basis:
    network, training = job.params.basis["network"], job.params.basis["training"]
    if method == "ranndy":
        return RandomNetwork(**network, **options)
    trained = OptimalBasis if method == "optimal" else VAMPnet
    return trained(network["widths"], activation=network["activation"], **training, **options)


def paper_koopman(job: Job, dataset: Dataset, method: str = "ranndy") -> Koopman:
    assert dataset.lag is not None
    return Koopman(
        lag=dataset.lag,
        n_components=job.params.options["n_components"],
        basis=paper_basis(job, method),
        random_state=job.params.seed,
    )
