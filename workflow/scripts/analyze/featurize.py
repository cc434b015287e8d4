from ranndy.atomic import write_text
from ranndy_app.launch.job import Job, run
from ranndy_app.preparation import FeatureStore


def main(job: Job) -> None:
    files = range(*map(int, job.wildcards.files.split("-")))
    store = FeatureStore.beside(job.input.survey, job.params.reader)
    store.fill(files, job)
    write_text(job.output[0], "".join(f"{store.paths[index].name}\n" for index in files))


run(main)
