"""What a search for coherent sets found: in numbers, in words, and as a NetCDF file."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray

from ranndy.atomic import atomic_path
from ranndy.version import __version__
from ranndy_app.flows.neighbours import seen
from ranndy_app.flows.reading.tracks import Tracks
from ranndy_app.flows.search import Search
from ranndy_app.flows.selection import CORE
from ranndy_app.flows.space import Space
from ranndy_app.units import counted

FORMAT_VERSION = 2
_SMALL_SET = 75  # fitted particles. Sets of half that many are often missed.
_SPARSE_FLOW = 3000
_GEOGRAPHIC = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
}


def _path(space: Space, positions: np.ndarray) -> np.ndarray:
    """(times, axes): the centre of the particles that are seen, with no jump at a seam."""
    path, there = np.full(positions.shape[1:], np.nan), seen(positions)
    for time in np.flatnonzero(there.any(axis=0)):
        points = positions[there[:, time], time]
        centre = space.centre(points)
        # It is counted as the nearest member is, from 0 to 360 or from -180 to 180.
        path[time] = space.wrap(centre, points[space.distances(points, centre).argmin()])
    return path


def _sets(tracks: Tracks, search: Search, labels: np.ndarray) -> list[dict[str, Any]]:
    sets, n_seen = [], np.count_nonzero(~np.isnan(search.memberships).any(axis=1))
    for label, whole in enumerate(search.sets, start=1):
        count, size = np.count_nonzero(labels == label), search.shapes.volume(whole.inside)
        core = tracks.positions[search.memberships[:, label - 1] > CORE]
        sets.append(
            {
                "label": label,
                "n_particles": count,
                "share": count / n_seen,
                "size": size,
                "radius": tracks.space.radius(size),
                "has_rim": whole.has_rim,
                "spread": search.shapes.spread(whole.inside),
                "kept": whole.retention.value,
                "kept_interval": whole.retention.interval,
                "n_held_out": whole.retention.started,
                "path": _path(search.shapes.space, core),
            }
        )
    return sets


def _doubts(tracks: Tracks, search: Search) -> list[dict[str, str]]:
    doubts, more = {}, "More particles would settle it."
    if search.n_unconfirmed:
        doubts["unconfirmed"] = (
            f"{counted(search.n_unconfirmed, 'further region')} may be coherent, with too few "
            f"held-out particles to tell. {more}"
        )
    smallest = min((whole.inside.sum() for whole in search.sets), default=None)
    if smallest < _SMALL_SET if smallest else len(search.fitted) < _SPARSE_FLOW:
        found = f"one rests on only {smallest}" if smallest else "there are few in all"
        doubts["few_particles"] = (
            f"A set needs about {_SMALL_SET} fitted particles to show, and {found}. Small sets may "
            f"be missing. {more}"
        )
    if search.unstirred > 0.5 and not search.sets:
        doubts["unstirred"] = (
            "Particles stay together, but so do all around them: in this window the flow stirs too "
            "little for a region to stand out. Choose a longer window."
        )
    there = seen(tracks.positions[np.ix_(search.held_out, search.times)])
    times = tracks.times[search.times]
    spans = times[::-1][there[:, ::-1].argmax(axis=1)] - times[there.argmax(axis=1)]
    if (share := np.median(spans / (times[-1] - times[0]))) < 0.5:
        doubts["short_tracks"] = (
            f"The usual track spans only {share:.0%} of the window. A set is tested over that "
            "long, and may leak more over the whole."
        )
    return [{"code": code, "message": message} for code, message in doubts.items()]


def _notes(tracks: Tracks, search: Search) -> list[str]:
    notes, space = list(tracks.notes), search.shapes.space
    for name, given, period in zip(space.names, tracks.space.periods, space.periods, strict=True):
        if period and not given:
            notes.append(
                f"Neighbours cross from one end of {name} to the other, so it is taken as "
                f"periodic, with a period of {period:.4g}."
            )
    if rimless := [str(n) for n, whole in enumerate(search.sets, 1) if not whole.has_rim]:
        notes.append(
            f"No rim was reached around {'sets' if rimless[1:] else 'set'} {', '.join(rimless)}: "
            "some fluid beyond stays too. The outline is the largest that meets all criteria."
        )
    if len(search.times) < len(tracks.times):
        notes.append(
            f"Of {len(tracks.times):,} saved times, {len(search.times):,} are used: the others "
            "have too few particles, or lie close to one that is."
        )
    return notes


def _headline(sets: list[dict[str, Any]], start: str, end: str) -> str:
    if not sets:
        return f"No coherent set was found from {start} to {end}."
    low, high = (f"{end(entry['kept'] for entry in sets):.0%}" for end in (min, max))
    kept, one = low if low == high else f"{low} to {high}", len(sets) == 1
    return (
        f"{counted(len(sets), 'coherent set')} from {start} to {end}. "
        f"{'It keeps' if one else 'They keep'} {kept} of the held-out particles that start in "
        f"{'it' if one else 'them'}."
    )


def summarize_sets(tracks: Tracks, search: Search, labels: np.ndarray) -> dict[str, Any]:
    """`tracks` has the space as it was given, without the periods that were found."""
    space, sets, clock = search.shapes.space, _sets(tracks, search, labels), tracks.clock
    ends = [clock.text(tracks.times[index]) for index in search.times[[0, -1]]]
    ends[0] = ends[0].removesuffix(f" {clock.unit}") if clock.unit else f"time {ends[0]}"
    return {
        "format_version": FORMAT_VERSION,
        "headline": _headline(sets, *ends),
        "n_sets": len(sets),
        "sets": sets,
        "verdict": _doubts(tracks, search),
        "warnings": _notes(tracks, search),
        "variables": tracks.variables,
        "axes": space.names,
        "periods": space.periods,
        "length_unit": space.unit,
        "times": tracks.times,
        "time_units": clock.units,
        "n_particles": len(labels),
        "n_fitted": len(search.fitted),
        "n_held_out": len(search.held_out),
        "length_scale": search.side,
    }


def write_sets(
    path: Path, tracks: Tracks, labels: np.ndarray, memberships: np.ndarray, paths: np.ndarray
) -> None:
    """As CF's trajectories. `paths` (sets, times, axes) are those of the sets' centres."""
    space, clock = tracks.space, tracks.clock
    ids = np.arange(len(labels)) if tracks.ids is None else np.asarray(tracks.ids)
    if ids.dtype.kind not in "iuf":
        ids = np.array([name.decode() if isinstance(name, bytes) else str(name) for name in ids])
    numbers = np.arange(len(paths) + 1, dtype=np.int32)
    meanings = " ".join(["background", *(f"set_{number}" for number in numbers[1:])])
    flags = {"long_name": "coherent set", "flag_values": numbers, "flag_meanings": meanings}
    dated = {"standard_name": "time", "calendar": clock.calendar} if clock.dated else {}
    timed = {"long_name": "time", "axis": "T"} | ({"units": clock.units} if clock.units else {})
    variables = {
        "trajectory": ("trajectory", ids, {"long_name": "particle", "cf_role": "trajectory_id"}),
        "time": ("time", tracks.times, timed | dated, {"_FillValue": None}),
        "set": ("set", numbers[1:], {"long_name": "coherent set"}),
        "label": ("trajectory", labels.astype(np.int32), flags),
        "membership": (
            ("trajectory", "set"),
            memberships,
            {"long_name": "membership", "units": "1"},
        ),
    }
    for axis, name in enumerate(space.names):
        about = {"long_name": name} | ({"units": space.unit} if space.unit else {})
        about = _GEOGRAPHIC[name] if space.sphere else about
        centre = {key: about[key] for key in about.keys() & {"units"}}
        centre["long_name"] = f"{name} of the set's centre"
        variables[name] = ("trajectory", "time"), tracks.positions[..., axis], about
        variables[f"centre_{name}"] = ("set", "time"), paths[..., axis], centre
    about = {"Conventions": "CF-1.11", "featureType": "trajectory", "title": "Coherent sets"}
    with atomic_path(path) as temporary:
        dataset = xarray.Dataset(variables, attrs=about | {"source": f"RaNNDy {__version__}"})
        dataset.to_netcdf(temporary, engine="netcdf4")
