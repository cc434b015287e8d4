"""A DataFrame as an array with named fields, which is read like any other table."""

from contextlib import suppress
from typing import Any

import numpy as np

from ranndy_app.reading.tables.table import column_names

_NEARLY_A_DAY = 80_000  # seconds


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


def _cells(column: Any) -> np.ndarray:
    """Numbers, with NaN for a missing one, or else text."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy()
    if column.dtype.kind not in "mMc":
        with suppress(TypeError, ValueError):
            return column.to_numpy(float, na_value=np.nan)
    return np.array(column.astype(str).to_list(), str)


def records_of(frame: Any) -> np.ndarray:
    """An index that has a name, times or gaps becomes columns. Without names, a plain array."""
    index = _named(frame.index)
    if levels := [name for name in index.names if name is not None and name not in frame.columns]:
        if list(frame.columns) == list(range(frame.shape[1])):
            frame = frame.rename(columns=lambda number: f"column {number + 1}")
        # They come last, so that a column's place stays as it was.
        frame = frame.assign(**{str(name): index.get_level_values(name) for name in levels})
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    if names == [str(number) for number in range(len(names))]:
        return frame.to_numpy()
    columns = [_cells(column) for _, column in frame.items()]
    layout = list(zip(column_names(names), (column.dtype for column in columns), strict=True))
    return np.rec.fromarrays(columns, np.dtype(layout))
