from pathlib import Path

from ranndy.analysis.inputs import FeatureStore, check_inputs
from ranndy.io.atomic import write_text
from ranndy.io.discovery import Request
from ranndy.io.records import write_json
from ranndy.launch.job import Job, run


def main(job: Job) -> None:
    request = Request(**job.params.request)
    survey, tried = check_inputs(request, job.params.options, job.params.seed, job)
    folder = Path(job.output.survey).with_name("features")
    FeatureStore(survey, folder, job.params.reader).require_room()
    write_json(job.output.tried, tried)
    write_text(job.output.survey, survey.to_json())


run(main)
