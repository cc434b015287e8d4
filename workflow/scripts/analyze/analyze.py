from pathlib import Path

from ranndy_app import pipeline
from ranndy_app.launch.job import Job, run
from ranndy_app.options import Options
from ranndy_app.storage.atomic import write_text
from ranndy_app.storage.store import Store


def main(job: Job) -> None:
    options, folder = Options(**job.params.options), Path(job.output.done).parents[1]
    config = "".join(Path(file).read_text("utf-8") for file in job.params.config)
    pipeline.run(options, folder, Store(Path(job.params.data)), job, config=config)
    write_text(job.output.done, "")


run(main)
