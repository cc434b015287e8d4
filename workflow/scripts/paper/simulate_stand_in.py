from pathlib import Path

from ranndy.io.arrays import save_array
from ranndy.launch.job import Job, run
from ranndy.paper.stand_in_runs import deliver_run


def main(job: Job) -> None:
    model, number, settings = job.wildcards.model, int(job.wildcards.run), job.params.simulation
    job.say(f"Simulating run {number} of the {model} stand-in")
    parent, seed = Path(job.output.folder).parent, job.seed(settings["seed"], "folding")
    save_array(job.output.native_fraction, deliver_run(parent, model, number, settings, seed))


run(main)
