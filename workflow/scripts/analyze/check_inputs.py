from pathlib import Path

from ranndy.atomic import write_text
from ranndy_app.launch.job import Job, run
from ranndy_app.preparation import FeatureStore, check_inputs
from ranndy_app.reading.discovery import Request
from ranndy_app.storage.records import write_json


def main(job: Job) -> None:
    request = Request(**job.params.request)
    survey, tried = check_inputs(request, job.params.options, job.params.seed, job)
    folder = Path(job.output.survey).with_name("features")
    FeatureStore(survey, folder, job.params.reader).require_room()
    write_json(job.output.tried, tried)
    write_text(job.output.survey, survey.to_json())


run(main)
