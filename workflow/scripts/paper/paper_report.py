"""The report: every figure and table in the paper's order, with a record of how they were made."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ranndy_app.drawing.pages import embedded, write_page
from ranndy_app.launch.job import Job, run
from ranndy_app.locations import SCRIPTS
from ranndy_app.storage.provenance import package_versions, processor
from ranndy_app.storage.records import read_csv, read_json, write_json

_TEMPLATE = SCRIPTS / "paper" / "paper.html"  # Snakemake runs a copy of this file
_TABLE_TITLES = {"run_times": "Run times and accuracy", "proteins": "Protein folding"}


def _sections(job: Job) -> Iterator[dict[str, Any]]:
    figures, tables = iter(job.input.figures), iter(job.input.tables)
    for (name, kind), number in job.params.numbers:
        path = next(tables if name == "table" else figures)
        section = {"key": Path(path).stem, "caption": job.params.captions[kind]}
        if name == "table":
            yield section | {"heading": f"{number}. {_TABLE_TITLES[kind]}", "rows": read_csv(path)}
        else:
            heading = f"{number}. {job.params.titles[name]}: {kind.replace('_', ' ')}"
            yield section | {"heading": heading, "image": embedded(path)}


def main(job: Job) -> None:
    checksums = map(read_json, job.input.checksums)
    provenance = {
        "config": job.params.settings,
        "seed": job.params.settings["seed"],
        "versions": package_versions(),
        "processor": processor(),
        "sha256": {file: sha for record in checksums for file, sha in record.items()},
    }
    write_page(
        job.output.page,
        _TEMPLATE,
        provenance,
        {},
        items=list(_sections(job)),
        claims=read_csv(job.input.claims),
        stand_ins=any(name.endswith("_stand_in") for name in job.params.titles),
        warnings=[text for path in job.input.indexes for text in read_json(path)["warnings"]],
    )
    write_json(job.output.provenance, provenance)
    job.say(f"Report: {job.output.page}")


if __name__ == "__main__":
    run(main)
