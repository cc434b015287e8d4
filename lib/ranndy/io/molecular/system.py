"""From a topology file and a selection to atoms and their features."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ranndy.errors import InputError
from ranndy.io.molecular.topology import load_composition
from ranndy.molecules.composition import Composition, Kind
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
def _load(topology: str, select: str | None, version: tuple[int, ...] | None) -> System:
    composition = load_composition(topology)
    return System(composition, select_atoms(composition, select, topology))
