"""Telling a trajectory's format by its first bytes, where the name misleads."""

from pathlib import Path

from ranndy.errors import InputError
from ranndy.io import filenames
from ranndy.io.text import open_bytes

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
        with open_bytes(path) as handle:
            start = handle.read(_SAMPLE_BYTES).removeprefix(b"\xef\xbb\xbf")
    except InputError:  # reading the file will say why
        return named
    if b"CORD" in (start[4:8], start[8:12]) and b"\0" in start[:4]:
        return ".dcd"
    found = next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), named)
    if found == ".nc" and b"AMBERRESTART" in start:
        return ".ncrst"
    return named if found == ".nc" and named in filenames.HDF5 else found
