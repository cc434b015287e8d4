from pathlib import Path

from ranndy_app.inputs.feature_files import FeatureFiles
from ranndy_app.inputs.survey import Survey
from ranndy_app.launch.job import Job, run
from ranndy_app.storage.atomic import write_text
from ranndy_app.storage.store import Store


def main(job: Job) -> None:
    file, batch = Path(job.input.survey), range(*map(int, job.wildcards.files.split("-")))
    features = FeatureFiles(Survey.from_json(file.read_text("utf-8")), Store(file.parent))
    features.fill(batch, job)
    write_text(job.output[0], "".join(f"{features.paths[index].name}\n" for index in batch))


run(main)
