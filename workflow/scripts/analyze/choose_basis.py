from ranndy.bases.automatic import AutoBasis
from ranndy.bases.random_network import RandomNetwork
from ranndy.core.moments import block_count
from ranndy.core.pairs import make_pairs
from ranndy.io.arrays import Dataset
from ranndy.io.models import save
from ranndy.io.records import write_json
from ranndy.kinetics.lags import suggest_lag
from ranndy.launch.job import Job, run
from ranndy.operators.koopman import Koopman

DEFAULT_COMPONENTS = 6


def main(job: Job) -> None:
    dataset, options = Dataset.load(job.input["index"]), job.params.options
    runs, periodic, lag = dataset.runs(), dataset.periods, dataset.lag
    if lag is None:
        job.say("Choosing a lag")
        lag = suggest_lag(runs, periodic=periodic, random_state=job.params.seed)
        job.warnings.clear()  # the fit below repeats those that apply at its lag
    automatic = options["basis"] == "auto"
    model = Koopman(
        lag=lag,
        n_components=options["n_components"] or DEFAULT_COMPONENTS,
        basis=AutoBasis(periodic=periodic)
        if automatic
        else RandomNetwork(**job.params.basis["network"], periodic=periodic),
        random_state=job.params.seed,
    )
    job.say("Choosing a basis")
    pairs = make_pairs(runs, None, lag)
    model.fit_basis(pairs)
    block_count(pairs.n_pairs, model.basis_.network_.width, reversible=True)  # refuses too wide
    save(model, job.output.model)
    write_json(job.output.warnings, job.warnings)


run(main)
