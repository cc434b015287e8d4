"""What a search for coherent sets found, in numbers and in words."""

from typing import Any

import numpy as np

from ranndy.errors import counted
from ranndy_app.flows.neighbours import seen
from ranndy_app.flows.reading.tracks import Tracks
from ranndy_app.flows.search import Search

FORMAT_VERSION = 1
_SMALL_SET = 100  # fitted particles. Sets of half that many are often missed.
_SPARSE_FLOW = 3000
_PATH_MEMBERS = 5000  # more would not move a centre


def _path(tracks: Tracks, members: np.ndarray) -> np.ndarray:
    """(times, axes): the centre of the members that are seen, with no jump at a seam."""
    space, own = tracks.space, tracks.positions[members[:: -(-len(members) // _PATH_MEMBERS)]]
    path, there = np.full(own.shape[1:], np.nan), seen(own)
    for time in np.flatnonzero(there.any(axis=0)):
        points = own[there[:, time], time]
        centre = space.centre(points)
        # It is counted as the nearest member is, from 0 to 360 or from -180 to 180.
        path[time] = space.wrap(centre, points[space.distances(points, centre).argmin()])
    return path


def _sets(tracks: Tracks, found: Search, labels: np.ndarray) -> list[dict[str, Any]]:
    sets, n_seen = [], np.count_nonzero(~np.isnan(found.memberships).any(axis=1))
    for label, region in enumerate(found.best.selection.sets, start=1):
        members, size = np.flatnonzero(labels == label), found.shapes.volume(region.inside)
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


def _doubts(tracks: Tracks, found: Search) -> list[dict[str, str]]:
    selection, doubts = found.best.selection, {}
    more = "More particles would settle it."
    if unconfirmed := len(selection.unconfirmed):
        doubts["unconfirmed"] = (
            f"{counted(unconfirmed, 'further region')} may be coherent, with too few held-out "
            f"particles to tell. {more}"
        )
    smallest = min((region.inside.sum() for region in selection.sets), default=None)
    if smallest < _SMALL_SET if smallest else len(found.fitted) < _SPARSE_FLOW:
        doubts["few_particles"] = (
            f"A set needs about {_SMALL_SET} particles to show, and "
            + (f"one rests on only {smallest}. " if smallest else "there are few in all. ")
            + f"Small sets may be missing. {more}"
        )
    if selection.sets and not found.best.complete:
        doubts["many_sets"] = (
            "There may be more sets than were told apart. Choose a smaller region, or use more "
            "particles."
        )
    if selection.unstirred and not selection.sets:
        doubts["unstirred"] = (
            "Particles stay together, but so do all around them: in this window the flow stirs too "
            "little for a region to stand out. Choose a longer window."
        )
    there = seen(tracks.positions[np.ix_(found.held_out, found.times)])
    times = tracks.times[found.times]
    spans = times[::-1][there[:, ::-1].argmax(axis=1)] - times[there.argmax(axis=1)]
    if (share := np.median(spans / (times[-1] - times[0]))) < 0.5:
        doubts["short_tracks"] = (
            f"The usual track spans only {share:.0%} of the window. A set is tested over that "
            "long, and may leak more over the whole."
        )
    return [{"code": code, "message": message} for code, message in doubts.items()]


def _notes(tracks: Tracks, found: Search) -> list[str]:
    notes = list(tracks.notes)
    for name, given, period in zip(
        tracks.space.names, tracks.space.periods, found.space.periods, strict=True
    ):
        if period and not given:
            notes.append(
                f"Neighbours cross from one end of {name} to the other, so it is taken as "
                f"periodic, with a period of {period:.4g}."
            )
    if found.best.selection.sets and (calm := len(found.best.selection.unstirred)):
        notes.append(
            f"Left as background: {counted(calm, 'calm region')} with more calm fluid on one side, "
            "so that the flow marks no outline. A --min-stirring of 1 keeps such regions."
        )
    if len(found.times) < len(tracks.times):
        notes.append(
            f"Of {len(tracks.times):,} saved times, {len(found.times):,} are used: the others have "
            "too few particles, or lie close to one that is."
        )
    return notes


def _headline(sets: list[dict[str, Any]], start: str, end: str) -> str:
    if not sets:
        return f"No coherent set was found from {start} to {end}."
    low, high = (f"{end(own['kept'] for own in sets):.0%}" for end in (min, max))
    kept, one = low if low == high else f"{low} to {high}", len(sets) == 1
    return (
        f"{counted(len(sets), 'coherent set')} from {start} to {end}. "
        f"{'It keeps' if one else 'They keep'} {kept} of the held-out particles that start in "
        f"{'it' if one else 'them'}."
    )


def summarize_sets(tracks: Tracks, found: Search, labels: np.ndarray) -> dict[str, Any]:
    """`tracks` has the space as it was given, without the periods that were found."""
    placed = Tracks(tracks.positions, tracks.times, found.space)
    sets, clock = _sets(placed, found, labels), tracks.clock
    ends = [clock.text(tracks.times[index]) for index in found.times[[0, -1]]]
    ends[0] = ends[0].removesuffix(f" {clock.unit}") if clock.unit else f"time {ends[0]}"
    return {
        "format_version": FORMAT_VERSION,
        "headline": _headline(sets, *ends),
        "n_sets": len(sets),
        "sets": sets,
        "verdict": _doubts(tracks, found),
        "warnings": _notes(tracks, found),
        "axes": found.space.names,
        "periods": found.space.periods,
        "length_unit": found.space.unit,
        "times": tracks.times,
        "time_units": clock.units,
        "n_particles": len(labels),
        "n_fitted": len(found.fitted),
        "n_held_out": len(found.held_out),
        "length_scale": found.best.bins.side,
        "scales_tried": [
            {"length_scale": own.bins.side, "n_sets": len(own.selection.sets), "score": own.score}
            for own in found.scales
        ],
    }
