"""Short digests that change exactly when a job's code or input does."""

import ast
import hashlib
import json
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from ranndy_app.locations import PACKAGE, SCRIPTS
from ranndy_app.storage.records import plain

_IMPORT = re.compile(
    rb"^ *((?:from [\w.]+ )?import (?:\([^)]*\)|[\w.]+(?:(?:, | as )[\w.]+)*(?= *#|\r?$)))",
    re.MULTILINE,
)


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(plain(parts), sort_keys=True).encode()).hexdigest()[:16]


def _imported_names(source: Path) -> Iterator[str]:
    # Parsing whole files would add a third of a second to every run.
    statements = b"\n".join(_IMPORT.findall(source.read_bytes()))
    for node in ast.parse(statements).body:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@cache
def _imported_files(source: Path, scripts: Path) -> set[Path]:
    # The package's own __init__.py names everything, so following it would tie all jobs together.
    stems = [
        (PACKAGE.parent if name.startswith(("ranndy.", "ranndy_app.")) else scripts).joinpath(
            *name.split(".")
        )
        for name in _imported_names(source)
    ]
    candidates = (
        path for stem in stems for path in (stem.with_suffix(".py"), stem / "__init__.py")
    )
    return {path for path in candidates if path.is_file()}


def _located(name: str) -> Path:
    return SCRIPTS / name if (SCRIPTS / name).is_file() else PACKAGE / name


@cache
def code_digest(code: str, *data_files: str) -> str:
    """Of a script or a module, all project code that it imports, and data files.

    Each is named from the folder of scripts, or from the package.
    """
    found, waiting = set(), [start := _located(code)]
    while waiting:
        source = waiting.pop()
        found.add(source)
        waiting += _imported_files(source, start.parent) - found
    found |= set(map(_located, data_files))
    return digest(sorted(hashlib.sha256(path.read_bytes()).hexdigest() for path in found))
