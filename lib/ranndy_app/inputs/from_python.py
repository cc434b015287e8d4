"""What Python gives as data: paths and patterns, arrays, DataFrames and mdtraj trajectories."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from glob import glob
from pathlib import Path
from typing import Any

import numpy as np

from ranndy.data.frames import as_run, is_set_of_runs
from ranndy.errors import InputError
from ranndy_app.memory import InMemory
from ranndy_app.options import DECLARED, absolute, flag_of, keyword_of
from ranndy_app.reading.tables.data_frames import records_of
from ranndy_app.storage.records import save_array


def _kind(item: Any) -> str:
    if isinstance(item, str | os.PathLike):
        return "paths"
    if hasattr(item, "xyz") and hasattr(item, "topology"):
        return "trajectories"
    return "tables"


def _items(data: Any) -> list[Any]:
    """One per run or path."""
    if isinstance(data, Iterator):
        data = list(data)
    if isinstance(data, list | tuple) and (not data or any(_kind(i) != "tables" for i in data)):
        return list(data)
    shape: Any = getattr(data, "shape", ())
    if len(shape) == 3 and shape[2] == 3 and shape[0] > shape[1]:
        raise InputError(
            f"The array has the shape {shape}, as (frames, atoms, 3) coordinates do. Give the "
            "mdtraj trajectory itself or, if it is (runs, frames, features), list(array)."
        )
    return list(data) if is_set_of_runs(data) else [data]


def runs_of_numbers(data: Any) -> Any:
    """With one cluster number per frame, rows that are longer than they are many are runs."""
    is_listed = isinstance(data, list | np.ndarray) and np.ndim(data[:1]) == 2
    return list(map(np.asarray, data)) if is_listed and len(data[0]) > len(data) else data


def _array_of(table: Any, name: str) -> np.ndarray:
    if hasattr(table, "to_frame"):
        table = table.to_frame()
    if hasattr(table, "columns") and hasattr(table, "index") and len(table):
        table = records_of(table)
    if getattr(getattr(table, "dtype", None), "names", None):
        return np.asarray(table)
    if np.ma.is_masked(table):
        table = table.astype(float).filled(np.nan)
    return np.asarray(as_run(table, name))


def _matches(pattern: str) -> list[str]:
    """As a shell would expand it."""
    return [pattern] if Path(pattern).exists() else sorted(glob(pattern)) or [pattern]  # noqa: PTH207


def _topology(given: Any, trajectories: list[Any]) -> str | None:
    if given is not None and _kind(given) == "paths":
        return given if isinstance(given, InMemory) else absolute(given)
    if given is not None and _kind(given) != "trajectories":
        raise InputError("top is neither a path nor an mdtraj trajectory. Give one of these.")
    structures = trajectories if given is None else [given]
    if not structures:
        return None
    if structures[0].topology is None:
        raise InputError("The trajectory has no topology. Load it with one, or give top=.")
    names = [[str(atom) for atom in run.topology.atoms] for run in structures if run.topology]
    if any(atoms != names[0] for atoms in names):
        raise InputError("The trajectories have different atoms. Give runs of one system.")
    return InMemory("topology", structures[0][0])


def sources_of(data: Any, top: Any, stem: str = "run") -> tuple[tuple[str, ...], str | None]:
    """The files and their topology, each a path or `InMemory`."""
    items = _items(data)
    kinds = sorted(set(map(_kind, items)))
    if len(kinds) != 1:
        raise InputError(
            f"The data holds {' and '.join(kinds) or 'nothing'}. Give arrays or DataFrames, or "
            "mdtraj trajectories, or paths."
        )
    topology = _topology(top, items if kinds == ["trajectories"] else [])
    if kinds == ["paths"]:
        return tuple(path for item in items for path in _matches(absolute(item))), topology
    names = [f"{stem}-{number}" for number in range(1, len(items) + 1)]
    if kinds == ["tables"]:
        items = list(map(_array_of, items, names))
    return tuple(map(InMemory, names, items)), topology


def save_copy(source: InMemory, folder: Path) -> str:
    """Write it as a file that reads the same, for a saved result. Gives the file's name."""
    folder.mkdir(parents=True, exist_ok=True)
    data = source.data
    if not source.molecular:
        save_array(path := folder / f"{source}.npy", data)
    elif source == "topology":
        data.save_pdb(str(path := folder / "topology.pdb"))
        names = (atom.residue.name.rjust(3) for atom in data.topology.atoms)  # mdtraj cuts them
        text = re.sub(
            r"(?m)^(ATOM.{13}).{4}", lambda m: f"{m[1]}{next(names):4.4}", path.read_text()
        )
        path.write_text(text)
    elif data.time.dtype.kind == "f":
        data.save_trr(str(path := folder / f"{source}.trr"))
    else:  # mdtraj has made its times up, and this format can omit them
        from mdtraj.formats import NetCDFTrajectoryFile

        lengths = None if data.unitcell_lengths is None else 10 * data.unitcell_lengths
        with NetCDFTrajectoryFile(str(path := folder / f"{source}.nc"), "w") as file:
            file.write(10 * data.xyz, None, lengths, data.unitcell_angles)
    return path.name


@contextmanager
def naming_keywords() -> Iterator[None]:
    """A refusal names an option by its flag. In Python, it gets the keyword."""
    try:
        yield
    except InputError as error:
        text = f" {error}"
        for name in sorted(DECLARED, key=len, reverse=True):
            text = text.replace(f" {flag_of(name)}", f" `{keyword_of(name)}`")
        error.args = (text[1:],)
        raise
