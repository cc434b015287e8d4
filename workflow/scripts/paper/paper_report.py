"""The report: every figure and table in the paper's order, with a record of how they were made."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ranndy.analysis.html_page import embedded, write_page
from ranndy.io.provenance import package_versions, processor
from ranndy.io.records import read_csv, read_json, write_json
from ranndy.launch.job import Job, run
from ranndy.locations import SCRIPTS

_TEMPLATE = SCRIPTS / "paper" / "paper.html"  # Snakemake runs a copy of this file
_TABLE_TITLES = {"run_times": "Run times and accuracy", "proteins": "Protein folding"}


def _items(
    contents: Sequence[Sequence[str]],
    figures: Sequence[str],
    tables: Sequence[str],
    titles: dict[str, str],
    captions: dict[str, str],
) -> Iterator[dict[str, Any]]:
    next_figure, next_table = enumerate(figures, start=1), enumerate(tables, start=1)
    for name, kind in contents:
        number, path = next(next_table if name == "table" else next_figure)
        item = {"key": Path(path).stem, "caption": captions[kind]}
        if name == "table":
            heading = f"Table {number}. {_TABLE_TITLES[kind]}"
            yield item | {"heading": heading, "rows": read_csv(path)}
        else:
            heading = f"Figure {number}. {titles[name]}: {kind.replace('_', ' ')}"
            yield item | {"heading": heading, "image": embedded(path)}


def write_paper_page(
    path: str | Path,
    contents: Sequence[Sequence[str]],
    *,
    figures: Sequence[str],
    tables: Sequence[str],
    titles: dict[str, str],
    captions: dict[str, str],
    claims: list[dict[str, str]],
    settings: dict[str, Any],
    checksums: dict[str, str],
    warnings: list[str],
) -> dict[str, Any]:
    """Write the page, and return the provenance that it shows.

    `contents` lists (data set, figure) and ("table", name). `figures` and `tables` are their PNG
    and CSV files, in that order.
    """
    provenance = {
        "config": settings,
        "seed": settings["seed"],
        "versions": package_versions(),
        "processor": processor(),
        "sha256": checksums,
    }
    write_page(
        path,
        _TEMPLATE,
        provenance,
        {},
        items=list(_items(contents, figures, tables, titles, captions)),
        claims=claims,
        stand_ins=any(name.endswith("_stand_in") for name in titles),
        warnings=warnings,
    )
    return provenance


def main(job: Job) -> None:
    checksums = map(read_json, job.input.checksums)
    provenance = write_paper_page(
        job.output.page,
        job.params.contents,
        figures=job.input.figures,
        tables=job.input.tables,
        titles=job.params.titles,
        captions=job.params.captions,
        claims=read_csv(job.input.claims),
        settings=job.params.settings,
        checksums={file: sha for record in checksums for file, sha in record.items()},
        warnings=[text for path in job.input.indexes for text in read_json(path)["warnings"]],
    )
    write_json(job.output.provenance, provenance)
    job.say(f"Report: {job.output.page}")


if __name__ == "__main__":
    run(main)
