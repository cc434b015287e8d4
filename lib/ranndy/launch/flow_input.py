"""What the workflow knows of a flow's input before it is read: a file, or a zarr store."""

from pathlib import Path

from ranndy.errors import InputError
from ranndy.io.provenance import file_stamp
from ranndy.launch.fingerprints import digest


def require_flow(path: str) -> None:
    if not Path(path).exists():
        raise InputError(f"{path} does not exist. Check the path.")


def _files(path: str) -> list[Path]:
    return sorted(filter(Path.is_file, [Path(path), *Path(path).rglob("*")]))


def flow_stamp(path: str) -> str:
    """Changes with any of its files."""
    return digest([file_stamp(str(file)) for file in _files(path)])


def flow_megabytes(path: str) -> float:
    return sum(file.stat().st_size for file in _files(path)) / 1e6
