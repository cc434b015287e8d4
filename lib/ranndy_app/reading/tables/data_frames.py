"""A DataFrame as an array with named fields, which is read like any other table."""

from contextlib import suppress
from typing import Any

import numpy as np

from ranndy_app.reading.tables.column_roles import is_clock_name
from ranndy_app.reading.tables.dates import DATE, DATE_PART
from ranndy_app.reading.tables.many_runs import RUN_NAME
from ranndy_app.reading.tables.table import column_names


def _known_name(level: Any) -> str | None:
    """Under any other name, a level of an index would be taken for a feature."""
    if level.dtype.kind in "mM" or level.dtype.name.startswith("period"):
        return "time" if level.dtype.kind == "m" else "date"
    name = str(level.name)
    if is_clock_name(name) or RUN_NAME.fullmatch(name) or DATE_PART.fullmatch(name):
        return name
    return "date" if level.dtype.kind == "O" and DATE.fullmatch(str(level[0])) else None


def _named_levels(index: Any) -> Any:
    """Where none is a clock, the last level of numbers counts the frames. The others tell runs."""
    names = [_known_name(index.get_level_values(place)) for place in range(index.nlevels)]
    numeric = [k for k, own in enumerate(index.levels) if own.dtype.kind in "iuf" and not names[k]]
    if numeric and all(RUN_NAME.fullmatch(name) for name in names if name):
        names[numeric[-1]] = "index"
    for place in [place for place, name in enumerate(names) if not name]:
        index = index.set_levels(range(index.levshape[place]), level=place)
        names[place] = f"level_{place}_id"
    return index.set_names(names)


def _named(index: Any) -> Any:
    """With a name that tables know, wherever it holds times, gaps or runs."""
    if index.nlevels > 1:
        return _named_levels(index)
    index = index.rename(_known_name(index))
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
    """An index that has times, runs or gaps becomes the last columns."""
    index = _named(frame.index)
    levels = [name for name in index.names if name is not None and name not in frame.columns]
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    if names == [str(number) for number in range(len(names))]:
        if not levels and (values := frame.to_numpy()).dtype != object:
            return values
        names = [""] * len(names)
    columns = [column for _, column in frame.items()]
    columns += [index.get_level_values(name).to_series() for name in levels]
    names = column_names([*names, *map(str, levels)])
    fields = list(map(_cells, columns))
    return np.rec.fromarrays(fields, list(zip(names, (own.dtype for own in fields), strict=True)))
