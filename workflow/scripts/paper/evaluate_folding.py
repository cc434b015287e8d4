from pathlib import Path

import numpy as np

from ranndy.io.arrays import Dataset, save_arrays
from ranndy.io.models import load
from ranndy.io.survey import Survey
from ranndy.launch.job import Job, run
from ranndy.paper.folding_numbers import find_folded_states


def main(job: Job) -> None:
    trace, states = find_folded_states(
        Survey.from_json(Path(job.input.survey).read_text(encoding="utf-8")),
        Dataset.load(job.input["index"]),
        [load(path) for path in job.input.models],
        cutoffs=job.params.cutoffs,
        structures={"folded": job.output.folded, "unfolded": job.output.unfolded},
        stand_in=job.params.stand_in,
        native_fractions=[np.load(path) for path in job.input.native_fractions],
    )
    save_arrays(job.output.trace, **trace)
    save_arrays(job.output.states, **states)


run(main)
