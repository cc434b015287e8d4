from dataclasses import fields
from pathlib import Path

from ranndy.atomic import write_text
from ranndy_app.flows.reading.request import FlowRequest
from ranndy_app.flows.result import find_sets
from ranndy_app.flows.selection import Criteria
from ranndy_app.launch.job import Job, run
from ranndy_app.storage.replacement import replacing


def main(job: Job) -> None:
    given = {name: value for name, value in job.params.options.items() if value is not None}
    request, criteria = (
        {own.name: given[own.name] for own in fields(kind) if own.name in given}
        for kind in (FlowRequest, Criteria)
    )
    result = find_sets(given["file"], FlowRequest(**request), Criteria(**criteria), job)
    job.say("Drawing the report")
    with replacing(Path(job.output.done).parents[1]) as new:
        result.write(new)
        for config in job.params.config:
            write_text(new / "config.yaml", Path(config).read_text("utf-8"))
    write_text(job.output.done, "")


if __name__ == "__main__":
    run(main)
