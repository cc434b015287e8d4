from pathlib import Path

from job import Job, read_json, run
from ranndy.io.arrays import save_arrays
from ranndy.io.extraction import extract
from ranndy.io.provenance import checksum
from ranndy.io.survey import Survey


def main(job: Job) -> None:
    survey = Survey.from_json(Path(job.input.survey).read_text(encoding="utf-8"))
    index = read_json(job.input.order).index(job.wildcards.key)
    file = Path(survey.files[index])
    times = extract(survey, index, Path(job.output.features), job.progress(f"Reading {file.name}"))
    known = {} if times is None else {"times": times}
    save_arrays(job.output.record, sha256=checksum(file), **known)


run(main)
