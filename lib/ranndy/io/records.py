"""Results as JSON and CSV, in which text stays text."""

import csv
import io
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ranndy.io.atomic import write_text

Rows = Sequence[Sequence[Any]]


def read_json(path: str | Path) -> Any:
    return json.loads(Path(path).read_text(encoding="utf-8"))


def plain(content: Any) -> Any:
    """Arrays become lists, and NaN and infinity, which JSON lacks, become null."""
    loose = json.dumps(content, default=lambda array: array.tolist())
    return json.loads(loose, parse_constant=lambda _: None)


def write_json(path: str | Path, content: Any) -> None:
    write_text(path, json.dumps(plain(content), indent=1) + "\n")


def is_number(cell: Any) -> bool:
    return bool(re.fullmatch(r"[-+]?\d*\.?\d*(e[-+]?\d+)?", str(cell)))


def _inert(cell: Any) -> str:
    """A spreadsheet would run text that starts like a formula."""
    text = str(cell)
    return f"'{text}" if re.match(r"\s*[=+\-@]", text) and not is_number(text) else text


def write_csv(path: str | Path, header: Sequence[str], rows: Rows) -> None:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_inert, row) for row in (header, *rows))
    write_text(path, buffer.getvalue())


def read_csv(path: str | Path) -> list[dict[str, str]]:
    with Path(path).open(encoding="utf-8", newline="") as handle:
        return list(csv.DictReader(handle))
