"""Labelled tracks as a NetCDF file of CF's trajectories."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from ranndy.atomic import atomic_path
from ranndy.version import __version__
from ranndy_app.flows.reading.tracks import Tracks

_GEOGRAPHIC = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
}


def write_sets(
    path: Path, tracks: Tracks, labels: np.ndarray, memberships: np.ndarray, paths: np.ndarray
) -> None:
    """`paths` (sets, times, axes) are those of the sets' centres."""
    space, clock = tracks.space, tracks.clock
    ids = np.arange(len(labels)) if tracks.ids is None else np.asarray(tracks.ids)
    if ids.dtype.kind not in "iuf":
        ids = np.array(
            [own.decode() if isinstance(own, bytes) else str(own) for own in ids], object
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
            variable.setncatts({key: own for key, own in attributes.items() if own is not None})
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
