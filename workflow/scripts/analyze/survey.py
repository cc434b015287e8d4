from pathlib import Path

from ranndy_app.launch.job import Job, run
from ranndy_app.options import Options
from ranndy_app.preparation import surveyed
from ranndy_app.storage.atomic import write_text
from ranndy_app.storage.store import Store


def main(job: Job) -> None:
    survey, _ = surveyed(Options(**job.params.options), Store(Path(job.output.survey).parent), job)
    write_text(job.output.survey, survey.to_json())


run(main)
