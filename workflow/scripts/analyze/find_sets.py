from pathlib import Path

from ranndy_app.flows.result import run_sets
from ranndy_app.launch.job import Job, run
from ranndy_app.storage.atomic import write_text


def main(job: Job) -> None:
    config = "".join(Path(file).read_text("utf-8") for file in job.params.config)
    run_sets(job.params.options, Path(job.output.done).parents[1], job, config)
    write_text(job.output.done, "")


run(main)
