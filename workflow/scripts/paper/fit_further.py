from ranndy.io.arrays import save_arrays
from ranndy.launch.job import Job, run
from ranndy.paper.further_data_sets import fit_further_data_set


def main(job: Job) -> None:
    params, seed = job.params, job.seed(job.params.seed, "train")
    numbers = fit_further_data_set(
        params.system, params.options, params.network, params.trainings, seed
    )
    save_arrays(job.output[0], **numbers)


run(main)
