"""A topology and its features, prepared once per process however many files share them."""

import json
from functools import lru_cache
from pathlib import Path

from ranndy.io.molecular.system import System, load_system
from ranndy.molecules.features import Features, build_features

Version = tuple[int, ...]


def system_of(topology: str, select: str | None) -> System:
    return _system(topology, _version(topology), select)


def features_of(
    topology: str, select: str | None, kind: str | None, subset: dict[str, list[int]] | None = None
) -> Features:
    return _features(topology, _version(topology), select, kind, json.dumps(subset))


def _version(path: str) -> Version:
    status = Path(path).stat()
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=1)
def _system(topology: str, version: Version, select: str | None) -> System:
    return load_system(topology, select)


@lru_cache(maxsize=2)
def _features(
    topology: str,
    version: Version,
    select: str | None,
    kind: str | None,
    subset: str,
) -> Features:
    system = _system(topology, version, select)
    return build_features(system.composition, system.selected, kind, topology, json.loads(subset))
