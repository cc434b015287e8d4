"""Reading a potential that is tabulated in a file."""

import os
import re
from pathlib import Path

import numpy as np

from ranndy.errors import InputError
from ranndy_app.reading.tables.opening import open_table
from ranndy_app.storage.provenance import file_stamp

_AXES = ("x", "y", "z")
_ENERGY = re.compile(r"(v|u|e|pot\w*|\w*energy)\b", re.IGNORECASE)


def table_stamp(potential: str) -> tuple[str, int, int] | None:
    """Changes with the file that a config's `potential` names, if there is one."""
    exists = os.path.isfile(potential)  # noqa: PTH113 (Path fails on a long formula)
    return file_stamp(potential) if exists else None


def names_a_file(potential: str) -> bool:
    """Whether a config's `potential` is a path. No formula ends as a file's name does."""
    return bool(table_stamp(potential) or re.search(r"\.[A-Za-z]\w*$", potential.strip()))


def read_potential(path: str, dimension: int) -> np.ndarray:
    """Rows of coordinates and the energy. Columns are in that order unless their names differ."""
    if not Path(path).is_file():
        raise InputError(f"The potential's table {path} is not a file. Check the path.")
    table = open_table(path)
    table.measure()
    names = [name for name in table.names if name not in table.text_columns]
    if len(names) != dimension + 1:
        raise InputError(
            f"{path} has {len(names)} columns of numbers ({', '.join(names[:8])}), and the domain "
            f"calls for {dimension + 1}. Keep {', '.join(_AXES[:dimension])} and the energy."
        )

    def place(name: str) -> int:
        axis = re.match(r"[xyz]\b", name.lower())
        return _AXES.index(axis[0]) if axis else len(_AXES)

    named = sorted(names, key=place)
    if [place(name) for name in named] == [*range(dimension), len(_AXES)]:
        names = named
    names.sort(key=lambda name: bool(_ENERGY.match(name)))
    return np.concatenate(list(table.blocks(names)))
