"""The features of a topology, built once per process however many files share them."""

import json

from ranndy.io.molecular.system import System, load_system
from ranndy.molecules.features import Features, Subset, build_features

_latest: dict[str, tuple[System, Features]] = {}


def features_of(
    topology: str, select: str | None, kind: str | None, subset: Subset | None = None
) -> Features:
    # `load_system` gives the same object for as long as the file and the selection stay the same.
    system, key = load_system(topology, select), json.dumps([kind, subset])
    known = _latest.get(key)
    if known is None or known[0] is not system:
        known = system, build_features(system.composition, system.selected, kind, topology, subset)
        _latest.clear()
        _latest[key] = known
    return known[1]
