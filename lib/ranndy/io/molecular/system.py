"""From a topology file and a selection to atoms and their features."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ranndy.io.molecular.topology import load_composition
from ranndy.molecules.composition import Composition
from ranndy.molecules.selection import select_atoms


@dataclass(frozen=True)
class System:
    composition: Composition
    selected: list[int]


def load_system(topology: str, select: str | None) -> System:
    """The result is shared between callers, and must not be changed."""
    try:
        status = Path(topology).stat()
    except OSError:  # the reader names the cause
        return _load.__wrapped__(topology, select, None)
    version = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return _load(topology, select, version)


@lru_cache(maxsize=1)  # each step and each file of an analysis asks for the same one
def _load(topology: str, select: str | None, version: tuple[int, ...] | None) -> System:
    composition = load_composition(topology)
    return System(composition, select_atoms(composition, select, topology))
