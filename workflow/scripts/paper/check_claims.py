from pathlib import Path

from ranndy.io.arrays import load_arrays
from ranndy.io.records import read_json, write_csv
from ranndy.launch.job import Job, run
from ranndy.paper.claims import COLUMNS, all_claims


def main(job: Job) -> None:
    results = {Path(path).stem: load_arrays(path) for path in job.input.figures}
    for path in map(Path, job.input.records):
        results[f"{path.parent.name}/{path.stem}"] = read_json(path)
    write_csv(job.output[0], COLUMNS, list(all_claims(results)))


run(main)
