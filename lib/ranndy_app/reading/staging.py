"""Data in memory, written as the files that an analysis reads, so that both take one path."""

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
from ranndy_app.storage.records import save_array

_LONGEST_HEADER = 9000  # characters: NumPy refuses to read a header of 10,000
_NEARLY_A_DAY = 80_000  # seconds


def absolute(path: str | os.PathLike[str]) -> str:
    return os.path.abspath(os.path.expanduser(path))  # noqa: PTH100, PTH111  (keeps links)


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


def _has_gaps(index: np.ndarray) -> bool:
    """A row's label that sorting has shuffled says nothing of time."""
    steps = np.diff(index.astype(float))
    regular = np.isclose(steps, np.median(steps) if len(steps) else 0, rtol=1e-3, atol=0)
    return bool(not regular.all() and (np.all(steps > 0) or np.mean(regular & (steps > 0)) > 0.5))


def _named(index: Any) -> Any:
    """With a name that tables know, wherever it holds times, gaps or runs."""
    if index.nlevels > 1:
        usual = [*(f"level_{level}_id" for level in range(index.nlevels - 1)), "index"]
        return index.set_names([own or name for own, name in zip(index.names, usual, strict=True)])
    if index.dtype.name.startswith("period"):
        index = index.to_timestamp()
    if index.dtype.kind in "mM":
        seconds = (index - index[0]).total_seconds()
        daily = index.dtype.kind == "M" and np.median(np.diff(seconds)) > _NEARLY_A_DAY
        return index.rename("date") if daily else seconds.rename("time (s)")
    if index.name is None and index.dtype.kind in "iuf" and _has_gaps(index.to_numpy()):
        return index.rename("index")
    return index


def _write_frame(frame: Any, stem: Path) -> Path:
    """A DataFrame's names are kept. An index that has a name, times or gaps becomes columns."""
    index = _named(frame.index)
    if levels := [name for name in index.names if name is not None and name not in frame.columns]:
        if list(frame.columns) == list(range(frame.shape[1])):
            frame = frame.rename(columns=lambda number: f"column {number + 1}")
        # They come last, so that a column's place stays as it was.
        frame = frame.assign(**{str(name): index.get_level_values(name) for name in levels})
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    if names == [str(number) for number in range(len(names))]:
        return _write_array(frame.to_numpy(), stem)
    plain = all(isinstance(t, np.dtype) and t.kind in "biuf" for t in frame.dtypes)
    short = sum(len(ascii(name)) + 12 for name in names) < _LONGEST_HEADER
    if plain and short and all(n and n.isascii() for n in names) and len({*names}) == len(names):
        columns = [column.to_numpy() for _, column in frame.items()]
        layout = np.dtype(list(zip(names, frame.dtypes, strict=True)))
        save_array(stem.with_suffix(".npy"), np.rec.fromarrays(columns, layout))
        return stem.with_suffix(".npy")
    # Slower, but it takes any name, and the reader sets text columns aside.
    frame.to_csv(stem.with_suffix(".csv"), header=names, index=False, na_rep="nan")
    return stem.with_suffix(".csv")


def _write_array(array: Any, stem: Path) -> Path:
    if not getattr(getattr(array, "dtype", None), "names", None):
        array = array.astype(float).filled(np.nan) if np.ma.is_masked(array) else array
        array = as_run(array, stem.name.replace("-", " ").capitalize())
    save_array(stem.with_suffix(".npy"), array)
    return stem.with_suffix(".npy")


def _write_table(table: Any, stem: Path) -> Path:
    if hasattr(table, "to_frame"):
        table = table.to_frame()
    is_frame = hasattr(table, "columns") and hasattr(table, "index") and len(table)
    return _write_frame(table, stem) if is_frame else _write_array(table, stem)


def _write_trajectory(trajectory: Any, stem: Path) -> Path:
    from mdtraj.formats import NetCDFTrajectoryFile

    if trajectory.time.dtype.kind == "f":
        trajectory.save_trr(str(stem.with_suffix(".trr")))
        return stem.with_suffix(".trr")
    # For a file without times mdtraj makes up whole numbers, and this format can omit them.
    lengths = None if trajectory.unitcell_lengths is None else 10 * trajectory.unitcell_lengths
    with NetCDFTrajectoryFile(str(stem.with_suffix(".nc")), "w") as file:
        file.write(10 * trajectory.xyz, None, lengths, trajectory.unitcell_angles)
    return stem.with_suffix(".nc")


def _topology(given: Any, trajectories: list[Any], folder: Path) -> str | None:
    if given is not None and _kind(given) == "paths":
        return absolute(given)
    if given is not None and _kind(given) != "trajectories":
        raise InputError("top is neither a path nor an mdtraj trajectory. Give one of these.")
    structures = trajectories if given is None else [given]
    if not structures:
        return None
    if structures[0].topology is None:
        raise InputError("The trajectory has no topology. Load it with one, or give top=.")
    names = [[str(atom) for atom in own.topology.atoms] for own in structures if own.topology]
    if any(own != names[0] for own in names):
        raise InputError("The trajectories have different atoms. Give runs of one system.")
    structures[0][0].save_pdb(str(folder / "topology.pdb"))
    return str(folder / "topology.pdb")


def stage(data: Any, topology: Any, folder: Path) -> tuple[list[str], str | None]:
    """The paths of the data and of its topology. What is in memory is written into `folder`."""
    items = _items(data)
    kinds = sorted(set(map(_kind, items)))
    if len(kinds) != 1:
        raise InputError(
            f"The data holds {' and '.join(kinds) or 'nothing'}. Give arrays or DataFrames, or "
            "mdtraj trajectories, or paths."
        )
    folder.mkdir(parents=True, exist_ok=True)
    topology = _topology(topology, items if kinds == ["trajectories"] else [], folder)
    if kinds == ["paths"]:  # with patterns, which a shell would have expanded
        paths = map(absolute, items)
        found = ([p] if Path(p).exists() else sorted(glob(p)) or [p] for p in paths)  # noqa: PTH207
        return [path for own in found for path in own], topology
    write = _write_table if kinds == ["tables"] else _write_trajectory
    return [str(write(item, folder / f"run-{n}")) for n, item in enumerate(items, 1)], topology


@contextmanager
def in_pythons_words(folder: Path) -> Iterator[None]:
    """Let errors name runs and keywords, in place of the files in `folder` and flags."""
    try:
        yield
    except InputError as error:
        text = re.sub(rf"{re.escape(str(folder))}/run-(\d+)\.\w+", r"run \1", str(error))
        flag = r"(?<![\w/-])--([a-zA-Z][\w-]*)"
        error.args = (re.sub(flag, lambda match: f"`{match[1].replace('-', '_')}`", text),)
        raise
