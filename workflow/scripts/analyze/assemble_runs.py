from ranndy.analysis.inputs import FeatureStore, assemble
from ranndy.io.discovery import Request
from ranndy.io.records import write_json
from ranndy.launch.job import Job, run


def main(job: Job) -> None:
    store = FeatureStore.beside(job.input.survey, job.params.reader)
    dataset, checksums = assemble(store, Request(**job.params.request), job.params.options, job)
    store.remove_outdated()
    dataset.save(job.output["index"])
    write_json(job.output.checksums, checksums)


run(main)
