"""The features of a topology, built once per process however many files share them."""

import json

from ranndy.io.molecular.system import System, load_system
from ranndy.molecules.features import Features, Subset, build_features
from ranndy.molecules.ligands import Complex, found_complex, named_complex

_latest: dict[str, tuple[System, Features]] = {}


def features_of(
    topology: str,
    select: str | None,
    kind: str | None,
    subset: Subset | None = None,
    ligand: str | None = None,
) -> Features:
    # `load_system` gives the same object for as long as the file and the selection stay the same.
    system, key = load_system(topology, select), json.dumps([kind, subset, ligand])
    known = _latest.get(key)
    if known is None or known[0] is not system:
        built = build_features(system.composition, system.selected, kind, topology, subset, ligand)
        known = system, built
        _latest.clear()
        _latest[key] = known
    return known[1]


def complex_of(topology: str, select: str | None, ligand: str | None) -> Complex | None:
    """The `ligand` that the user named and its receptor, or else any that the topology has."""
    system = load_system(topology, select)
    if ligand:
        return named_complex(system.composition, system.selected, ligand, topology)
    return found_complex(system.composition, system.selected)
