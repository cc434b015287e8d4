import numpy as np

from ranndy.core.moments import Moments
from ranndy.core.pairs import make_pairs
from ranndy.errors import RankError
from ranndy.io.arrays import Dataset, load_arrays, save_array
from ranndy.io.models import load, save
from ranndy.io.records import write_json
from ranndy.kinetics.projection import project
from ranndy.launch.job import Job, run


def merged(paths: list[str]) -> Moments:
    sums = None
    for part in map(load_arrays, paths):
        if sums is None:
            sums = np.zeros((part["n_blocks"], *part["sums"].shape[1:]))
        sums[part["blocks"]] += part["sums"]
    assert sums is not None
    return Moments(sums)


def main(job: Job) -> None:
    runs, model = Dataset.load(job.input["index"]).runs(), load(job.input.model)
    moments, pairs = merged(job.input.moments), make_pairs(runs, None, model.lag)
    try:
        model.solve(moments, pairs)
    except RankError as error:
        if job.params.options["n_components"] or error.available < 2:
            raise
        model.set_params(n_components=error.available).solve(moments, pairs)
    save(model, job.output.model)
    job.say("Projecting the frames")
    save_array(job.output.coordinates, np.concatenate(project(model, runs).runs))
    write_json(job.output.warnings, job.warnings)


run(main)
