from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ranndy.analysis.html_page import embedded, write_page
from ranndy.io.provenance import package_versions, processor
from ranndy.io.records import read_csv, read_json, write_json
from ranndy.launch.bundle import PACKAGE
from ranndy.launch.job import Job, run

TABLE_TITLES = {"run_times": "Run times and accuracy", "proteins": "Protein folding"}


def items(job: Job) -> Iterator[dict[str, Any]]:
    figures, tables = enumerate(job.input.figures, start=1), enumerate(job.input.tables, start=1)
    for name, kind in job.params.contents:
        number, path = next(tables if name == "table" else figures)
        item = {"key": Path(path).stem, "caption": job.params.captions[kind]}
        if name == "table":
            yield item | {
                "heading": f"Table {number}. {TABLE_TITLES[kind]}",
                "rows": read_csv(path),
            }
        else:
            heading = f"Figure {number}. {job.params.titles[name]}: {kind.replace('_', ' ')}"
            yield item | {"heading": heading, "image": embedded(path)}


def main(job: Job) -> None:
    provenance = {
        "config": job.params.settings,
        "seed": job.params.settings["seed"],
        "versions": package_versions(),
        "processor": processor(),
        "sha256": {
            file: sha for path in job.input.checksums for file, sha in read_json(path).items()
        },
    }
    write_json(job.output.provenance, provenance)
    write_page(
        job.output.page,
        PACKAGE / "paper" / "pages" / "paper.html",
        provenance,
        {},
        items=list(items(job)),
        claims=read_csv(job.input.claims),
        stand_ins=any(name.endswith("_stand_in") for name in job.params.titles),
        warnings=[text for path in job.input.indexes for text in read_json(path)["warnings"]],
    )
    job.say(f"Report: {job.output.page}")


run(main)
