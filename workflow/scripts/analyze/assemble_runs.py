from pathlib import Path

from ranndy.analysis.options import kept_lag, periods
from ranndy.io.arrays import Dataset, load_arrays
from ranndy.io.discovery import Request, discover
from ranndy.io.provenance import checksum
from ranndy.io.records import write_json
from ranndy.io.runs import split_runs
from ranndy.io.survey import Survey
from ranndy.launch.job import Job, run


def remove_outdated(current: list[str]) -> None:
    """Features of files or options that are no longer in use would only fill the disk."""
    keep = {Path(file).stem for file in current}
    for file in Path(current[0]).parent.glob("[0-9a-f]" * 16 + ".np[yz]"):
        if file.stem not in keep:
            file.unlink()


def main(job: Job) -> None:
    survey = Survey.from_json(Path(job.input.survey).read_text(encoding="utf-8"))
    records = [load_arrays(path) for path in job.input.records]
    spans, cuts = split_runs(survey, [record.get("times") for record in records])
    Dataset(
        files=list(job.input.features),
        spans=spans,
        n_features=len(survey.labels),
        lag=kept_lag(survey, job.params.options["lag"]),
        frame_time=(survey.spacing or 1) * survey.stride,
        time_unit=survey.time_unit,
        periods=periods(survey, job.params.options["periodic"]),
        warnings=survey.warnings + cuts,
    ).save(job.output["index"])
    sums = {file: record["sha256"] for file, record in zip(survey.files, records, strict=True)}
    companions = discover(Request(**job.params.request)).companions
    write_json(job.output.checksums, sums | {file: checksum(file) for file in companions})
    remove_outdated(job.input.features)


run(main)
