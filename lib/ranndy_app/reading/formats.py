"""Telling a trajectory's format by its first bytes, where the name misleads."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ranndy.errors import InputError, abridged
from ranndy_app.reading import filenames
from ranndy_app.reading.cf_names import matching
from ranndy_app.reading.text import first_bytes

_SIGNATURES = {
    b"\0\0\x07\xcb": ".xtc",
    b"\0\0\x07\xc9": ".trr",
    b"CDF\x01": ".nc",
    b"CDF\x02": ".nc",
    b"CDF\x05": ".nc",
    b"\x89HDF\r\n": ".nc",
    b"ITEM: ": ".lammpstrj",
}
_SAMPLE_BYTES = 2048  # reaches the conventions that a NetCDF file declares


def trajectory_format(path: str | Path) -> str:
    """The usual extension of the format that the content shows or, failing that, the name's."""
    named = filenames.format_of(path)
    try:
        start = first_bytes(path, _SAMPLE_BYTES).removeprefix(b"\xef\xbb\xbf")
    except InputError:  # reading the file will say why
        return named
    if b"CORD" in (start[4:8], start[8:12]) and b"\0" in start[:4]:
        return ".dcd"
    found = next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), named)
    if found == ".nc" and b"AMBERRESTART" in start:
        return ".ncrst"
    return named if found == ".nc" and named in filenames.HDF5 else found


def _content(variables: Mapping[str, Any]) -> str:
    """What a NetCDF file holds, by the names and shapes of its variables."""

    def first(*roles: str) -> Any:
        return next((variables[n] for role in roles for n in matching(role, variables)), None)

    names, place, u = abridged(list(variables)) or "nothing", first("lon", "x"), first("u")
    if place is not None and u is not None and u.ndim > place.ndim:
        return f"a velocity field ({names})"
    if place is not None and matching("id", [*variables, *getattr(place, "dimensions", ())]):
        return f"particle tracks ({names})"
    return names


def coordinates_in(path: str | Path, variables: Mapping[str, Any]) -> str:
    """The name of the variable of a NetCDF file that holds a molecule's frames."""
    for name in ("coordinates", "unwrapped_coordinates", "scaled_coordinates"):
        if name in variables and variables[name].ndim == 3:
            return name
    raise InputError(
        f"{path} is a NetCDF file of {_content(variables)}, and holds no frames of coordinates of "
        "a molecule. `ranndy sets` finds the coherent sets of particle tracks or of a velocity "
        "field. For `ranndy analyze`, save a time series as CSV or npy."
    )


def require_molecule(path: Path) -> None:
    if trajectory_format(path) in filenames.NETCDF:
        import netCDF4

        with suppress(OSError, UnicodeError), netCDF4.Dataset(path) as dataset:  # a reader says why
            coordinates_in(path, dataset.variables)
