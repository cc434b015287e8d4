"""A DataFrame as an array with named fields, which is read like any other table."""

from contextlib import suppress
from typing import Any

import numpy as np

from ranndy_app.reading.tables.table import column_names


def _named(index: Any) -> Any:
    """With a name that tables know, wherever it holds times, gaps or runs."""
    if index.nlevels > 1:
        usual = [*(f"level_{level}_id" for level in range(index.nlevels - 1)), "index"]
        return index.set_names([own or name for own, name in zip(index.names, usual, strict=True)])
    if index.dtype.kind in "mM" or index.dtype.name.startswith("period"):
        return index.rename("time" if index.dtype.kind == "m" else "date")
    if index.name is None and index.dtype.kind in "iuf" and len(index) > 2:
        # Labels that sorting has shuffled say nothing of time.
        steps = np.diff(index.to_numpy(float))
        regular = np.isclose(steps, np.median(steps), rtol=1e-3, atol=0) & (steps > 0)
        if not regular.all() and (np.all(steps > 0) or regular.mean() > 0.5):
            return index.rename("index")
    return index


def _cells(column: Any) -> np.ndarray:
    """Numbers with NaN for a missing one, dates, durations, or else text."""
    if column.dtype.name.startswith("period"):
        column = column.dt.to_timestamp()
    if getattr(column.dtype, "tz", None):
        column = column.dt.tz_convert(None)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufmM":
        return column.to_numpy()
    if column.dtype.kind != "c":
        with suppress(TypeError, ValueError):
            return column.to_numpy(float, na_value=np.nan)
    return np.where(column.isna(), "", np.array(column.astype(str).to_list(), str))


def records_of(frame: Any) -> np.ndarray:
    """An index that has a name, times or gaps becomes the last columns."""
    index = _named(frame.index)
    levels = [name for name in index.names if name is not None and name not in frame.columns]
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    if names == [str(number) for number in range(len(names))]:
        if not levels:
            return frame.to_numpy()
        names = [""] * len(names)
    columns = [column for _, column in frame.items()]
    columns += [index.get_level_values(name).to_series() for name in levels]
    names = column_names([*names, *map(str, levels)])
    fields = list(map(_cells, columns))
    return np.rec.fromarrays(fields, list(zip(names, (own.dtype for own in fields), strict=True)))
