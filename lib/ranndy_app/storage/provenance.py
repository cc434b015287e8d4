"""What a result was made from, and on."""

import hashlib
import platform
import sys
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from ranndy_app.memory import InMemory

_PACKAGES = ("ranndy", "snakemake", "numpy", "scipy", "numba", "mdtraj", "scikit-learn", "pandas")


def checksum(path: str | Path, size: int = sys.maxsize) -> str:
    """Of the first `size` bytes, since a file may have grown after it was read."""
    if isinstance(path, InMemory):
        return path.sha256
    digest = hashlib.sha256()
    with Path(path).open("rb") as handle:
        while part := handle.read(min(2**20, size - handle.tell())):
            digest.update(part)
    return digest.hexdigest()


def file_stamp(path: str) -> tuple[str, int, int]:
    if isinstance(path, InMemory):
        return f"{path} {path.sha256}", 0, 0
    status = Path(path).stat()
    return str(Path(path).resolve()), status.st_size, status.st_mtime_ns


def package_versions() -> dict[str, str]:
    names = (*_PACKAGES, "matplotlib")
    return {"python": platform.python_version()} | {name: version(name) for name in names}


def processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.split(":", 1)[1].strip()
    return platform.processor() or platform.machine()
