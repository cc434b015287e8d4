"""Self-contained pages, in which everything from a user's files is escaped."""

import json
import os
import struct
from base64 import b64encode
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader

from ranndy_app.storage.atomic import write_text
from ranndy_app.units import ONCE, counted, readable_time, span

_MOST_PARTS = 2  # of a path on a page: a run's folder, and a file


def embedded(path: str | Path) -> dict[str, Any]:
    """A PNG's data address, and the width at which its text is as large as the page's."""
    content = Path(path).read_bytes()
    (pixels,) = struct.unpack(">I", content[16:20])
    return {
        "source": f"data:image/png;base64,{b64encode(content).decode()}",
        "width": round(0.58 * pixels),
    }


def framed(page: Path) -> str:
    """In a frame of its own, so that the page's styles and a notebook's stay apart."""
    look = "width: 100%; height: 46rem; border: 1px solid #d5dade; background: #fff"
    content = escape(page.read_text(encoding="utf-8"))
    return f'<iframe title="RaNNDy report" sandbox style="{look}" srcdoc="{content}"></iframe>'


def _without_folders(content: Any, provenance: Any) -> Any:
    """A page is sent on, so it keeps of an input's path only what tells it from the others."""
    paths = [Path(text) for text in _texts(provenance) if Path(text).is_absolute()]
    folders = {path.parent for path in paths}
    common = Path(os.path.commonpath(list(folders))) if folders else Path()
    if common.name and all(len(path.relative_to(common).parts) <= _MOST_PARTS for path in paths):
        folders = {common}
    text = json.dumps(content)
    for folder in sorted(folders, key=lambda folder: -len(folder.parts)):
        text = text.replace(json.dumps(f"{folder}{os.sep}")[1:-1], "")
    return json.loads(text)


def _texts(node: Any) -> Iterator[str]:
    if isinstance(node, str):
        yield node
    elif isinstance(node, dict | list | tuple):
        for child in node.items() if isinstance(node, dict) else node:
            yield from _texts(child)


def write_page(
    path: str | Path, template: Path, provenance: Any, filters: dict[str, Any], **values: Any
) -> None:
    """`s`, among the `values`, is a result's summary."""
    values["s"], provenance = _without_folders([values.get("s"), provenance], provenance)
    loader = FileSystemLoader([template.parent, Path(__file__).parent])
    environment = Environment(loader=loader, autoescape=True)
    environment.filters.update(filters)
    record = json.dumps(provenance, indent=2, ensure_ascii=False)
    page = environment.get_template(template.name).render(provenance=record, **values)
    write_text(path, page.encode(errors="replace").decode())  # a file name may not be Unicode


def number_filters(unit: str) -> dict[str, Any]:
    def signed(text: str) -> str:
        return text.replace("-", "\N{MINUS SIGN}")

    return {
        "time": lambda value: readable_time(value, unit),
        "rate": lambda value: f"{ONCE}{readable_time(1 / value, unit)}" if value else "0",
        "percent": lambda share: f"{100 * share:{'.1f' if share >= 0.01 else '.2g'}}%",
        "points": lambda share: signed(f"{100 * share:+{'.1f' if abs(share) >= 0.01 else '.2f'}}%"),
        "decimal": lambda value: signed(f"{value:.2f}"),
        "ratio": lambda value: f"{float(f'{value:.3g}'):,g}",
        "span": span,
        "counted": counted,
    }
