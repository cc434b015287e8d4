from ranndy.io.arrays import save_arrays
from ranndy.launch.job import Job, run
from ranndy.paper.exact_spectra import exact_spectrum


def main(job: Job) -> None:
    save_arrays(job.output[0], **exact_spectrum(job.params.system, **job.params.solver))


run(main)
