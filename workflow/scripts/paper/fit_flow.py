"""Singular functions and coherent sets of the Bickley jet."""

from bickley_sets import classify_sets, kept_shares
from mode_clusters import coherent_sets, k_means
from ranndy.estimators.transfer_operators import ForwardBackward
from ranndy.method.random_network import RandomNetwork
from ranndy.model_files import save
from ranndy.systems.bickley import PERIOD
from ranndy_app.launch.job import Job, run
from ranndy_app.storage.records import load_arrays, save_arrays


def main(job: Job) -> None:
    particles, count = load_arrays(job.input[0]), job.params.options["n_components"]
    start, basis = particles["start"], RandomNetwork(**job.params.network, periodic={0: PERIOD})
    model = ForwardBackward(n_components=count, basis=basis, random_state=job.params.seed)
    functions = model.fit(start, particles["end"]).transform(start)
    labels = coherent_sets(functions, model.singular_values_)
    tiles = k_means(start, count).labels_  # as many sets that ignore the flow
    save(model, job.output.model)
    save_arrays(
        job.output.sets,
        points=start,
        singular_values=model.singular_values_,
        functions=functions,
        labels=labels,
        kinds=classify_sets(start, labels),
        kept=kept_shares(labels, **particles),
        kept_by_tiles=kept_shares(tiles, **particles),
    )


if __name__ == "__main__":
    run(main)
