"""The simulated data of a Langevin system."""

from ranndy.systems.langevin import Langevin
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.launch.job import Job, run
from ranndy_app.storage.records import save_array
from ranndy_app.units import UNITLESS


def main(job: Job) -> None:
    """A run to fit, and an independent one to score."""
    system, sampling = Langevin(**job.params.system), job.params.sampling
    pairs = {"train": sampling["pairs"], "test": sampling["test_pairs"]}
    for name, count in pairs.items():
        seed = job.seed(job.params.seed, name)
        frames = system.simulate(count + 1, sampling["lag"], step=sampling["step"], seed=seed)
        save_array(job.output[name], frames)
    spans = [[(0, 0, pairs["train"] + 1)]]
    dataset = Dataset([job.output.train], spans, frames.shape[1], 1, sampling["lag"], UNITLESS)
    dataset.save(job.output["index"])


if __name__ == "__main__":
    run(main)
