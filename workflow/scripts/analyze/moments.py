from pathlib import Path

import numpy as np

from ranndy.core.pairs import make_pairs
from ranndy.io.arrays import Dataset, save_arrays
from ranndy.io.models import load
from ranndy.launch.job import Job, run


def main(job: Job) -> None:
    dataset, model = Dataset.load(job.input["index"]), load(job.input.model)
    file = [Path(path).stem for path in dataset.files].index(job.wildcards.key)
    moments = model.moments(
        make_pairs(dataset.runs(), None, model.lag),
        part=dataset.pairs_starting_in(file, model.lag),
        progress=job.progress(f"Moments of file {file + 1} of {len(dataset.files)}"),
    )
    blocks = np.flatnonzero(moments.count)
    save_arrays(job.output[0], n_blocks=len(moments.sums), blocks=blocks, sums=moments.sums[blocks])


run(main)
