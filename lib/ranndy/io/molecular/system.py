"""From a topology file and a selection to atoms and their features."""

from dataclasses import dataclass

from ranndy.io.molecular.topology import load_topology
from ranndy.molecules.composition import Composition, compose
from ranndy.molecules.selection import select_atoms


@dataclass(frozen=True)
class System:
    composition: Composition
    selected: list[int]


def load_system(topology: str, select: str | None) -> System:
    composition = compose(load_topology(topology))
    return System(composition, select_atoms(composition, select, topology))
