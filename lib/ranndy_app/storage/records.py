"""Results as JSON, CSV and NumPy files. Text stays text, and nothing is pickled."""

import csv
import io
import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ranndy.atomic import atomic_path
from ranndy_app.storage.atomic import write_text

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


def save_array(path: str | Path, array: np.ndarray) -> None:
    with atomic_path(path) as temporary:
        np.save(temporary, array, allow_pickle=False)


def save_rows(path: Path, shape: tuple[int, ...], chunks: Iterable[np.ndarray]) -> None:
    """A float32 array, from chunks of its rows, in a folder that is still aside."""
    with path.open("wb") as handle:
        header = {"descr": np.dtype(np.float32).str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(handle, header)
        for chunk in chunks:
            handle.write(np.ascontiguousarray(chunk, np.float32).data)


def save_arrays(path: str | Path, **arrays: Any) -> None:
    with atomic_path(path) as temporary:
        np.savez(temporary, allow_pickle=False, **arrays)


def load_arrays(path: str | Path) -> dict[str, Any]:
    with np.load(path) as archive:
        return {name: archive[name][()] for name in archive.files}
