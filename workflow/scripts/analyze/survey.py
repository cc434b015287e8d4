from pathlib import Path

from ranndy_app.launch.job import Job, run
from ranndy_app.options import Options
from ranndy_app.preparation import Preparation
from ranndy_app.storage.atomic import write_text
from ranndy_app.storage.store import Store


def main(job: Job) -> None:
    store = Store(Path(job.output.survey).parent)
    begun = Preparation(Options(**job.params.options), store, job)
    if not begun.survey.molecular:  # the survey has parsed them, and another job would do so again
        begun.features.fill(progress=job)
    write_text(job.output.survey, begun.survey.to_json())


run(main)
