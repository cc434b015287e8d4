"""From a topology file and a selection to atoms and their features."""

import json
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ranndy.errors import InputError
from ranndy_app.memory import InMemory
from ranndy_app.molecules.composition import Composition, Kind
from ranndy_app.molecules.features import Subset, build_features
from ranndy_app.molecules.ligands import Complex, found_complex, named_complex
from ranndy_app.molecules.measures import Features
from ranndy_app.molecules.selection import select_atoms
from ranndy_app.molecules.topologies.loading import load_composition


@dataclass(frozen=True, eq=False)
class System:
    composition: Composition
    selected: list[int]


def load_system(topology: str, select: str | None) -> System:
    """The result is shared between callers, and must not be changed."""
    if isinstance(topology, InMemory):
        return _load(topology, select, (topology.data,))
    try:
        status = Path(topology).stat()
    except OSError:  # the reader names the cause
        return _load.__wrapped__(topology, select, None)
    version = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return _load(topology, select, version)


def including_ligand(topology: str, select: str | None, ligand: str) -> str | None:
    """A selection that has the ligand's atoms too, so that structures show it."""
    if not ligand.strip():
        raise InputError("--ligand is empty. Give a selection, such as 'resname BEN'.")
    system = load_system(topology, select)
    if set(select_atoms(system.composition, ligand, topology, "--ligand")) <= set(system.selected):
        return select
    if select is None:  # the default has no name in the language
        kinds = system.composition.residues_of(Kind.LIGAND)
        select = " or ".join(["protein or nucleic", *(f"resid {residue}" for residue in kinds)])
    return f"({select}) or ({ligand})"


@lru_cache(maxsize=1)  # each step and each file of an analysis asks for the same one
def _load(topology: str, select: str | None, version: tuple[object, ...] | None) -> System:
    composition = load_composition(topology)
    return System(composition, select_atoms(composition, select, topology))


def features_of(
    topology: str,
    select: str | None,
    kind: str | None,
    subset: Subset | None = None,
    ligand: str | None = None,
) -> Features:
    return _features(load_system(topology, select), topology, kind, json.dumps(subset), ligand)


@lru_cache(maxsize=1)  # the system is one object for as long as file and selection stay the same
def _features(
    system: System, source: str, kind: str | None, subset: str, ligand: str | None
) -> Features:
    atoms = system.selected
    return build_features(system.composition, atoms, kind, source, json.loads(subset), ligand)


def complex_of(topology: str, select: str | None, ligand: str | None) -> Complex | None:
    """The `ligand` that the user named and its receptor, or else any that the topology has."""
    system = load_system(topology, select)
    if ligand:
        return named_complex(system.composition, system.selected, ligand, topology)
    return found_complex(system.composition, system.selected)
