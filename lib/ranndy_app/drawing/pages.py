"""Self-contained pages, in which everything from a user's files is escaped."""

import json
import struct
from base64 import b64encode
from html import escape
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader

from ranndy.atomic import write_text
from ranndy.errors import counted
from ranndy_app.units import ONCE, readable_time, span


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


def write_page(
    path: str | Path, template: Path, provenance: Any, filters: dict[str, Any], **values: Any
) -> None:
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
