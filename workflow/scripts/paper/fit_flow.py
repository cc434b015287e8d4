import numpy as np
from paper_models import paper_basis

from ranndy.io.arrays import load_arrays, save_arrays
from ranndy.io.models import save
from ranndy.launch.job import Job, run
from ranndy.operators.forward_backward import ForwardBackward
from ranndy.paper.bickley_sets import classify_sets, distances_from_centre
from ranndy.paper.clusters import coherent_sets
from ranndy.systems.bickley import PERIOD


def main(job: Job) -> None:
    particles, count = load_arrays(job.input[0]), job.params.options["n_components"]
    start, basis = particles["start"], paper_basis(job, periodic={0: PERIOD})
    model = ForwardBackward(n_components=count, basis=basis, random_state=job.params.seed)
    functions = model.fit(start, particles["end"]).transform(start)
    save(model, job.output.model)
    labels = coherent_sets(functions, model.singular_values_)
    kinds = classify_sets(start, labels)
    save_arrays(
        job.output.sets,
        points=start,
        singular_values=model.singular_values_,
        functions=functions,
        labels=labels,
        kinds=kinds,
    )
    # The marked particles are the core of one vortex, found by the clustering.
    vortex = np.flatnonzero(labels == (kinds.index("vortex") if "vortex" in kinds else 0))
    distances = distances_from_centre(start[vortex])
    marked = np.isin(np.arange(len(start)), vortex[distances <= np.median(distances)])
    save_arrays(
        job.output.flow,
        times=particles["times"],
        positions=particles["snapshots"],
        start=start,
        marked=marked,
        marked_radius=[np.median(distances_from_centre(p[marked])) for p in particles["snapshots"]],
    )


run(main)
