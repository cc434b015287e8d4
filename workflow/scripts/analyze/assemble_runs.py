from ranndy_app.launch.job import Job, run
from ranndy_app.preparation import FeatureStore, assemble
from ranndy_app.reading.discovery import Request
from ranndy_app.storage.records import write_json


def main(job: Job) -> None:
    store = FeatureStore.beside(job.input.survey, job.params.reader)
    dataset, checksums = assemble(store, Request(**job.params.request), job.params.options, job)
    store.remove_outdated()
    dataset.save(job.output["index"])
    write_json(job.output.checksums, checksums)


run(main)
