from pathlib import Path

from ranndy.io.arrays import save_arrays
from ranndy.io.extraction import extract
from ranndy.io.provenance import checksum
from ranndy.io.records import read_json
from ranndy.io.survey import Survey
from ranndy.launch.job import Job, run


def main(job: Job) -> None:
    survey = Survey.from_json(Path(job.input.survey).read_text(encoding="utf-8"))
    index = read_json(job.input.order).index(job.wildcards.key)
    file = Path(survey.files[index])
    times = extract(survey, index, Path(job.output.features), job.progress(f"Reading {file.name}"))
    known = {} if times is None else {"times": times}
    save_arrays(job.output.record, sha256=checksum(file), **known)


run(main)
