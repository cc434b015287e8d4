from pathlib import Path

from ranndy.analysis.report import write_report
from ranndy.io.arrays import load_arrays
from ranndy.io.records import read_json
from ranndy.launch.job import Job, run


def main(job: Job) -> None:
    write_report(read_json(job.input.summary), load_arrays(job.input.numbers), Path(job.output[0]))


run(main)
