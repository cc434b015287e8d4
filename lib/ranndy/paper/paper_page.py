"""The report: every figure and table in the paper's order, with a record of how they were made."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ranndy.analysis.html_page import embedded, write_page
from ranndy.io.provenance import package_versions, processor
from ranndy.io.records import read_csv

_TEMPLATE = Path(__file__).with_name("pages") / "paper.html"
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
