from pathlib import Path

from ranndy.analysis.inputs import FeatureStore
from ranndy.analysis.pipeline import analyze_features
from ranndy.io.discovery import Request
from ranndy.io.records import read_json
from ranndy.launch.job import Job, run


def main(job: Job) -> None:
    store = FeatureStore.beside(job.input.survey, job.params.reader)
    request, tried = Request(**job.params.request), read_json(job.input.tried)
    results = analyze_features(store, request, job.params.options, tried, job)
    results.write(Path(job.output.summary).parent)


run(main)
