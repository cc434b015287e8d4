from ranndy.io.arrays import Dataset, save_array
from ranndy.launch.job import Job, run
from ranndy.systems.langevin import Langevin
from ranndy.units import UNITLESS


def main(job: Job) -> None:
    system, sampling = Langevin(**job.params.system), job.params.sampling
    for name, pairs in (("train", sampling["pairs"]), ("test", sampling["test_pairs"])):
        seed = job.seed(job.params.seed, name)
        path = system.simulate(pairs + 1, sampling["lag"], step=sampling["step"], seed=seed)
        save_array(job.output[name], path)
    spans = [[(0, 0, sampling["pairs"] + 1)]]
    dataset = Dataset([job.output.train], spans, len(system.box), 1, sampling["lag"], UNITLESS)
    dataset.save(job.output["index"])


run(main)
