from pathlib import Path

from ranndy_app.launch.job import Job, run
from ranndy_app.options import Options
from ranndy_app.preparation import prepare
from ranndy_app.storage.records import write_json
from ranndy_app.storage.store import Store


def main(job: Job) -> None:
    store = Store(Path(job.input.survey).parent)
    prepared = prepare(Options(**job.params.options), store, job)
    store.remove_unused()
    prepared.dataset.save(job.output["index"])
    write_json(job.output.checksums, prepared.checksums)


run(main)
