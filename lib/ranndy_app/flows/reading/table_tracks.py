"""Tracks from a table with a row for each particle and time."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ranndy.errors import InputError, abridged
from ranndy_app.flows.reading.clock import read_times
from ranndy_app.flows.reading.conventions import space_of
from ranndy_app.flows.reading.tracks import Tracks, from_rows
from ranndy_app.reading.cf_names import matching, name_and_unit
from ranndy_app.reading.tables.array_tables import of_array
from ranndy_app.reading.tables.data_frames import records_of
from ranndy_app.reading.tables.dates import date_columns, read_dates
from ranndy_app.reading.tables.table import Table, read_columns
from ranndy_app.reading.tables.text_tables import TextTable
from ranndy_app.units import counted

_PARCELS_COLUMNS = ["t", "z", "y", "x", "particle_id"]
_REMEDY = "Name them in this order with --variables, as in --variables id,time,lon,lat."


def _roles(table: Table, chosen: Sequence[str] | None) -> list[str]:
    """The columns of the id, the time and each axis."""
    names = table.names
    axes = ("lon", "lat") if matching("lon", names) or matching("lat", names) else ("x", "y")
    found = {role: matching(role, names)[:1] for role in ("id", "time", *axes, "z")}
    found["time"] = found["time"] or date_columns(table)[:1]
    lacking = [role for role, own in found.items() if not own and role != "z" and not chosen]
    if lacking or (chosen and (len(chosen) not in (4, 5) or not set(chosen) <= set(names))):
        raise InputError(
            f"Tracks need an id, a time and two or three axes, but none of the columns "
            f"{abridged(names, 12)} is named {f'like {lacking[0]}' if lacking else 'so'}. {_REMEDY}"
        )
    return list(chosen or (own[0] for own in found.values() if own))


def _stamps(table: Table, time: str, is_chosen: bool) -> np.ndarray:
    """A column that holds only a part of the time would put the positions out of order."""
    if time in (dates := date_columns(table, time)):
        return read_dates(table, dates)
    stamps = table.column(time, strict=True)
    if stamps.dtype.kind in "OU":
        raise InputError(f"The column {time!r} holds no dates or numbers. {_REMEDY}")
    parts = [name for name in table.names if re.fullmatch("year|month", name, re.I)]
    if not is_chosen and (others := dates or parts * (time.lower() == "day")):
        larger = read_dates(table, dates) if dates else table.column(others[0])
        larger = larger[np.lexsort((larger, stamps))]
        if np.any(larger[1:] < larger[:-1]):
            raise InputError(
                f"The columns {time!r} and {others[0]!r} put the rows in different orders. Join "
                "them into one, as 2020-01-31 12:00, or choose the time with --variables."
            )
    return stamps


def _tracks(table: Table, chosen: Sequence[str] | None, sphere: bool) -> Tracks:
    identity, time, *axes = _roles(table, chosen)
    sphere = sphere or bool(matching("lon", axes[:1]) and matching("lat", axes[1:2]))
    if table.names[:5] == _PARCELS_COLUMNS and not (sphere or chosen):
        raise InputError(
            "These are the columns of Parcels, whose x and y may be degrees or lengths. Give its "
            "Parquet file, or --sphere for degrees, or --variables particle_id,t,x,y for lengths."
        )
    if matching("lat", axes[:1]):
        raise InputError(f"{axes[0]} is given as the first axis. Give longitude before latitude.")
    if texts := [name for name in axes if name in table.text_columns]:
        raise InputError(f"The column {texts[0]!r} holds no numbers. Give positions.")
    times, clock = read_times(_stamps(table, time, bool(chosen)), name_and_unit(time)[1])
    points, notes = read_columns(table, axes), table.notes
    varies = len(axes) == 3 and np.fmax.reduce(points[:, 2]) > np.fmin.reduce(points[:, 2])
    if sphere and varies:
        notes.append(f"The column {axes[2]} varies, but only horizontal positions are used.")
    axes = axes[: 3 if varies and not sphere else 2]
    space = space_of(axes, [name_and_unit(name)[1] for name in axes], sphere)
    labels = table.column(identity, strict=True)
    owners, ids = pd.factorize(pd.Series(labels).replace("", None).to_numpy())
    if ids.dtype.kind == "f" and (ids == ids.round()).all():
        ids = ids.astype(np.int64)
    if unplaced := int(np.sum((owners < 0) | np.isnan(times))):
        notes.append(f"Left out for want of an id or a time: {counted(unplaced, 'row')}.")
    times[owners < 0] = np.nan
    tracks = from_rows(owners, ids, times, points[:, : len(axes)], space, clock)
    return replace(tracks, notes=(*notes, *tracks.notes), variables=(identity, time, *axes))


def tracks_from_text(path: str, chosen: Sequence[str] | None, sphere: bool) -> Tracks:
    return _tracks(TextTable(path), chosen, sphere)


def tracks_from_frame(frame: pd.DataFrame, chosen: Sequence[str] | None, sphere: bool) -> Tracks:
    frame = frame.reset_index(drop=not any(frame.index.names))
    return _tracks(of_array("The DataFrame", records_of(frame)), chosen, sphere)
