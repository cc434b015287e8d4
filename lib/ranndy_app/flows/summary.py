"""What a search for coherent sets found: in numbers, in words, and as a NetCDF file."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from ranndy.atomic import atomic_path
from ranndy.version import __version__
from ranndy_app.flows.neighbours import seen
from ranndy_app.flows.reading.tracks import Tracks
from ranndy_app.flows.search import Search
from ranndy_app.units import counted

FORMAT_VERSION = 1
_SMALL_SET = 100  # fitted particles. Sets of half that many are often missed.
_SPARSE_FLOW = 3000
_PATH_MEMBERS = 5000  # more would not move a centre
_GEOGRAPHIC = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
}


def _path(tracks: Tracks, members: np.ndarray) -> np.ndarray:
    """(times, axes): the centre of the members that are seen, with no jump at a seam."""
    space, positions = tracks.space, tracks.positions[members[:: -(-len(members) // _PATH_MEMBERS)]]
    path, there = np.full(positions.shape[1:], np.nan), seen(positions)
    for time in np.flatnonzero(there.any(axis=0)):
        points = positions[there[:, time], time]
        centre = space.centre(points)
        # It is counted as the nearest member is, from 0 to 360 or from -180 to 180.
        path[time] = space.wrap(centre, points[space.distances(points, centre).argmin()])
    return path


def _sets(tracks: Tracks, search: Search, labels: np.ndarray) -> list[dict[str, Any]]:
    sets, n_seen = [], np.count_nonzero(~np.isnan(search.memberships).any(axis=1))
    for label, region in enumerate(search.best.selection.sets, start=1):
        members, size = np.flatnonzero(labels == label), search.shapes.volume(region.inside)
        sets.append(
            {
                "label": label,
                "n_particles": len(members),
                "share": len(members) / n_seen,
                "size": size,
                "radius": tracks.space.radius(size),
                "spread": region.spread,
                "kept": region.retention.value,
                "kept_interval": region.retention.interval,
                "n_held_out": region.retention.started,
                "path": _path(tracks, members),
            }
        )
    return sets


def _doubts(tracks: Tracks, search: Search) -> list[dict[str, str]]:
    selection, doubts = search.best.selection, {}
    more = "More particles would settle it."
    if unconfirmed := len(selection.unconfirmed):
        doubts["unconfirmed"] = (
            f"{counted(unconfirmed, 'further region')} may be coherent, with too few held-out "
            f"particles to tell. {more}"
        )
    smallest = min((region.inside.sum() for region in selection.sets), default=None)
    if smallest < _SMALL_SET if smallest else len(search.fitted) < _SPARSE_FLOW:
        doubts["few_particles"] = (
            f"A set needs about {_SMALL_SET} particles to show, and "
            + (f"one rests on only {smallest}. " if smallest else "there are few in all. ")
            + f"Small sets may be missing. {more}"
        )
    if selection.sets and not search.best.complete:
        doubts["many_sets"] = (
            "There may be more sets than were told apart. Choose a smaller region, or use more "
            "particles."
        )
    if selection.unstirred and not selection.sets:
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
    notes = list(tracks.notes)
    for name, given, period in zip(
        tracks.space.names, tracks.space.periods, search.space.periods, strict=True
    ):
        if period and not given:
            notes.append(
                f"Neighbours cross from one end of {name} to the other, so it is taken as "
                f"periodic, with a period of {period:.4g}."
            )
    if search.best.selection.sets and (calm := len(search.best.selection.unstirred)):
        notes.append(
            f"Left as background: {counted(calm, 'calm region')} with more calm fluid on one side, "
            "so that the flow marks no outline. A --min-stirring of 1 keeps such regions."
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
    placed = Tracks(tracks.positions, tracks.times, search.space)
    sets, clock = _sets(placed, search, labels), tracks.clock
    ends = [clock.text(tracks.times[index]) for index in search.times[[0, -1]]]
    ends[0] = ends[0].removesuffix(f" {clock.unit}") if clock.unit else f"time {ends[0]}"
    return {
        "format_version": FORMAT_VERSION,
        "headline": _headline(sets, *ends),
        "n_sets": len(sets),
        "sets": sets,
        "verdict": _doubts(tracks, search),
        "warnings": _notes(tracks, search),
        "axes": search.space.names,
        "periods": search.space.periods,
        "length_unit": search.space.unit,
        "times": tracks.times,
        "time_units": clock.units,
        "n_particles": len(labels),
        "n_fitted": len(search.fitted),
        "n_held_out": len(search.held_out),
        "length_scale": search.best.bins.side,
        "scales_tried": [
            {
                "length_scale": scale.bins.side,
                "n_sets": len(scale.selection.sets),
                "score": scale.score,
            }
            for scale in search.scales
        ],
    }


def write_sets(
    path: Path, tracks: Tracks, labels: np.ndarray, memberships: np.ndarray, paths: np.ndarray
) -> None:
    """As CF's trajectories. `paths` (sets, times, axes) are those of the sets' centres."""
    space, clock = tracks.space, tracks.clock
    ids = np.arange(len(labels)) if tracks.ids is None else np.asarray(tracks.ids)
    if ids.dtype.kind not in "iuf":
        ids = np.array(
            [name.decode() if isinstance(name, bytes) else str(name) for name in ids], object
        )
    with atomic_path(path) as temporary, netCDF4.Dataset(temporary, "w") as file:
        file.setncatts(
            {
                "Conventions": "CF-1.11",
                "featureType": "trajectory",
                "title": "Coherent sets",
                "source": f"RaNNDy {__version__}",
            }
        )
        for name, size in (
            ("trajectory", len(ids)),
            ("time", len(tracks.times)),
            ("set", len(paths)),
        ):
            file.createDimension(name, size)

        def add(name: str, dims: str, values: np.ndarray, **attributes: Any) -> None:
            kind = str if values.dtype == object else values.dtype
            fill = np.nan if values.dtype.kind == "f" and name != dims else None
            variable = file.createVariable(name, kind, dims.split(), fill_value=fill)
            variable.setncatts(
                {key: value for key, value in attributes.items() if value is not None}
            )
            variable[:] = values

        numbers = np.arange(len(paths) + 1, dtype=np.int32)
        dated = {"standard_name": "time", "calendar": clock.calendar} if clock.dated else {}
        add("trajectory", "trajectory", ids, long_name="particle", cf_role="trajectory_id")
        add("time", "time", tracks.times, long_name="time", units=clock.units, axis="T", **dated)
        add("set", "set", numbers[1:], long_name="coherent set")
        meanings = " ".join(["background", *(f"set_{number}" for number in numbers[1:])])
        flags = {"flag_values": numbers, "flag_meanings": meanings}
        add("label", "trajectory", labels.astype(np.int32), long_name="coherent set", **flags)
        add("membership", "trajectory set", memberships, long_name="membership", units="1")
        for axis, name in enumerate(space.names):
            about = _GEOGRAPHIC[name] if space.sphere else {"long_name": name, "units": space.unit}
            add(name, "trajectory time", tracks.positions[..., axis], **about)
            centre = {"long_name": f"{name} of the set's centre", "units": about["units"]}
            add(f"centre_{name}", "set time", paths[..., axis], **centre)
