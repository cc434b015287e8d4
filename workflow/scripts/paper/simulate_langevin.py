from ranndy.io.arrays import Dataset, save_array
from ranndy.launch.job import Job, run
from ranndy.paper.langevin_runs import simulate_runs
from ranndy.units import UNITLESS


def main(job: Job) -> None:
    seeds = {name: job.seed(job.params.seed, name) for name in ("train", "test")}
    runs = simulate_runs(job.params.system, job.params.sampling, seeds)
    for name, frames in runs.items():
        save_array(job.output[name], frames)
    (length, width), lag = runs["train"].shape, job.params.sampling["lag"]
    dataset = Dataset([job.output.train], [[(0, 0, length)]], width, 1, lag, UNITLESS)
    dataset.save(job.output["index"])


run(main)
