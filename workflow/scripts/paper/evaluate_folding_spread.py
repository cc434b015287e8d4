"""How much a protein's slowest eigenfunction depends on the random network."""

import numpy as np

from ranndy.model_files import load
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.launch.job import Job, run
from ranndy_app.storage.records import load_arrays, save_arrays


def main(job: Job) -> None:
    """The members' mean and spread, with the times, the states and the sign of the trace."""
    trace, runs = load_arrays(job.input.trace), Dataset.load(job.input["index"]).runs()
    members = np.concatenate(load(job.input.ensemble).transform_members(runs))[:, :, 1]
    mean = members.mean(axis=1)
    save_arrays(
        job.output[0],
        **{name: trace[name] for name in ("times", "time_label", "run_starts")},
        folded=trace["folded"][0],
        mean=mean * np.sign(mean @ trace["functions"][0]),
        spread=members.std(axis=1, ddof=1),
    )


if __name__ == "__main__":
    run(main)
