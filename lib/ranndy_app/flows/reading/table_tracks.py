"""Tracks from a table with a row for each particle and time."""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ranndy.errors import InputError, abridged, counted
from ranndy_app.flows.reading.clock import read_times
from ranndy_app.flows.reading.conventions import space_of
from ranndy_app.flows.reading.tracks import Tracks, from_rows
from ranndy_app.reading.cf_names import matching, name_and_unit
from ranndy_app.reading.tables.dialect import is_missing
from ranndy_app.reading.tables.text_tables import TextTable

_REMEDY = "Name them in this order with --variables, as in --variables id,time,lon,lat."


def _roles(names: Sequence[str], chosen: Sequence[str] | None) -> list[str]:
    """The columns of the id, the time and each axis."""
    if chosen:
        if len(chosen) not in (4, 5) or not set(chosen) <= set(names):
            raise InputError(
                f"The table has the columns {abridged(names, 12)}, and needs an id, a time and two "
                f"or three axes. {_REMEDY}"
            )
        return list(chosen)
    axes = ("lon", "lat") if matching("lon", names) or matching("lat", names) else ("x", "y")
    if missing := [role for role in ("id", "time", *axes) if not matching(role, names)]:
        raise InputError(
            f"Tracks need an id, a time and a position, but none of the columns "
            f"{abridged(names, 12)} is named like {' or '.join(missing)}. {_REMEDY}"
        )
    roles = ("id", "time", *axes, "z")
    return [found[0] for role in roles if (found := matching(role, names))]


def _dates(name: str, cells: np.ndarray) -> np.ndarray:
    places, texts = pd.factorize(np.array([str(cell).strip() for cell in cells]))
    given = np.array([not is_missing(text) and text != "NaT" for text in texts])
    year_first = texts[given][:1].astype("U4").tolist()
    choices = [{"dayfirst": first} for first in (False, True)]
    if year_first and year_first[0].isdecimal():
        choices = [{"format": "mixed", "yearfirst": True}]  # type: ignore[dict-item]
    with warnings.catch_warnings(action="ignore"):  # of each guess at the format
        readings = [pd.to_datetime(texts, errors="coerce", utc=True, **how) for how in choices]
    whole = [dates for dates in readings if not dates[given].isna().any()]
    if not whole:
        odd = texts[given & min(readings, key=lambda dates: dates.isna().sum()).isna()][0]
        raise InputError(f"{str(odd)!r} in the column {name!r} is no date or number. Mend it.")
    if not whole[0].equals(whole[-1]):
        odd = texts[given & (whole[0] != whole[-1])][0]
        raise InputError(
            f"{str(odd)!r} in the column {name!r} may have the day or the month first. Write the "
            "dates as 2020-01-31."
        )
    return whole[0].tz_localize(None).to_numpy()[places]


def _tracks(
    names: list[str],
    column: Callable[[str], np.ndarray],
    chosen: Sequence[str] | None,
    sphere: bool,
) -> Tracks:
    identity, time, *axes = _roles(names, chosen)
    sphere = sphere or bool(matching("lon", axes[:1]) and matching("lat", axes[1:2]))
    if matching("lat", axes[:1]):
        raise InputError(f"{axes[0]} is given as the first axis. Give longitude before latitude.")
    stamps, notes = column(time), []
    if stamps.dtype.kind in "OUT":
        stamps = _dates(time, stamps)
    times, clock = read_times(stamps, name_and_unit(time)[1])
    values = {}
    for name in axes:
        cells = column(name)
        try:
            values[name] = cells.astype(float)
        except (TypeError, ValueError):
            raise InputError(f"The column {name!r} holds no numbers. Give positions.") from None
    if len(axes) == 3:
        depths = values[axes[2]][np.isfinite(values[axes[2]])]
        varies = len(np.unique(depths)) > 1
        if sphere and varies:
            notes.append(f"The column {axes[2]} varies, but only horizontal positions are used.")
        axes = axes[: 3 if varies and not sphere else 2]
    space = space_of(axes, [name_and_unit(name)[1] for name in axes], sphere)
    labels = column(identity)
    if labels.dtype.kind in "OUT":
        labels = np.array([None if is_missing(str(cell)) else str(cell) for cell in labels])
    owners, ids = pd.factorize(labels)
    if ids.dtype.kind == "f" and (ids == ids.round()).all():
        ids = ids.astype(np.int64)
    if unplaced := int(np.sum((owners < 0) | np.isnan(times))):
        notes.append(f"Left out for want of an id or a time: {counted(unplaced, 'row')}.")
    points = np.column_stack([values[name] for name in axes])
    tracks = from_rows(owners, ids, np.where(owners < 0, np.nan, times), points, space, clock)
    return replace(tracks, notes=(*notes, *tracks.notes))


def tracks_from_text(path: str, chosen: Sequence[str] | None, sphere: bool) -> Tracks:
    table = TextTable(path)
    table.measure()

    def column(name: str) -> np.ndarray:
        if name in table.text_columns:
            return table.texts(name)
        try:
            return np.concatenate(list(table.blocks([name])))[:, 0]
        except InputError as error:  # --columns is an option of `analyze`
            raise InputError(re.sub(", empty the cell, .*", ".", str(error))) from None

    tracks = _tracks(table.names, column, chosen, sphere)
    return replace(tracks, notes=(*table.notes, *tracks.notes))


def tracks_from_frame(frame: pd.DataFrame, chosen: Sequence[str] | None, sphere: bool) -> Tracks:
    frame = frame.reset_index(drop=not any(frame.index.names)).rename(columns=str)
    return _tracks(list(frame.columns), lambda name: frame[name].to_numpy(), chosen, sphere)
