"""Chosen frames as superposed structures: their files, and lines to draw them with."""

from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ranndy.io.arrays import Dataset
from ranndy.io.atomic import atomic_path
from ranndy.io.extraction import read_structures
from ranndy.io.survey import Survey

if TYPE_CHECKING:
    import mdtraj

_MOST_DRAWN_ATOMS = 60  # heavy ones. Of more, only the chains' traces can be made out.
_LONGEST_BOND_NM = 0.195  # between heavy atoms, but for sulphur's


def _anchors(topology: "mdtraj.Topology") -> list[int]:
    symbols = [getattr(atom.element, "symbol", "") for atom in topology.atoms]
    backbone = [a.index for a in topology.atoms if a.name == "CA" and symbols[a.index] == "C"]
    heavy = [index for index, symbol in enumerate(symbols) if symbol != "H"]
    return backbone if len(backbone) >= 4 else heavy or list(range(topology.n_atoms))


def superposed(
    survey: Survey, dataset: Dataset, groups: list[list[tuple[int, int]]]
) -> list["mdtraj.Trajectory"]:
    """Per group, its (run, frame) frames on its first, which lies on that of the first group."""
    every = read_structures(survey, [dataset.locate(*frame) for own in groups for frame in own])
    anchors, edges = _anchors(every.topology), np.cumsum([0, *map(len, groups)])
    every.center_coordinates().superpose(every[0], atom_indices=anchors)
    found = [every[start:stop] for start, stop in pairwise(edges)]
    return [own.superpose(own[0], atom_indices=anchors) for own in found]


def save_models(path: str | Path, structures: "mdtraj.Trajectory") -> None:
    with atomic_path(path) as temporary:
        structures.save_pdb(str(temporary))


def save_superposed(
    path: str | Path, survey: Survey, dataset: Dataset, frames: list[tuple[int, int]]
) -> np.ndarray:
    """Write (run, frame) frames as models of a PDB file, and return their backbones in nm."""
    (structures,) = superposed(survey, dataset, [frames])
    save_models(path, structures)
    return structures.xyz[:, _anchors(structures.topology)]


def _lines(survey: Survey, xyz: np.ndarray) -> dict[str, Any]:
    """The atoms to draw, as places in a structure, their elements, and the pairs to join."""
    from scipy.spatial import KDTree

    from ranndy.io.molecular.system import load_system
    from ranndy.molecules.composition import POLYMER
    from ranndy.molecules.names import TRACE_ATOMS

    system = load_system(str(survey.topology), survey.select)
    composition, selected = system.composition, set(system.selected)
    atoms = [atom for atom in composition.topology.atoms if atom.index in selected]
    place = {atom.index: number for number, atom in enumerate(atoms)}
    heavy = [[place[a] for a in own if a in place] for own in composition.heavy_atoms]
    small = sum(map(len, heavy)) <= _MOST_DRAWN_ATOMS
    whole, beads = [], {}
    for residue, own in enumerate(heavy):
        if own and composition.kinds[residue] in POLYMER:
            named = (a for name in TRACE_ATOMS for a in own if atoms[a].name == name)
            beads[residue] = next(named, own[0])
        whole += own if small or residue not in beads else []
    bonds = np.array(whole, int)[
        KDTree(xyz[whole].reshape(-1, 3)).query_pairs(_LONGEST_BOND_NM, output_type="ndarray")
    ].tolist()
    bonded = {atom for bond in bonds for atom in bond}
    links = [
        [beads[residue - 1], bead]
        for residue, bead in beads.items()
        if residue - 1 in beads and composition.bonded[residue] and bead not in bonded
    ]
    drawn = sorted({*whole, *beads.values()}) or list(range(len(atoms)))
    lone = set(drawn).difference(bonded, *links)
    lines = [*sorted(bonds), *links, *([atom, atom] for atom in sorted(lone))]
    symbols = [getattr(atoms[a].element, "symbol", "") if a in bonded else "" for a in drawn]
    return {"atoms": drawn, "elements": symbols, "bonds": np.searchsorted(drawn, lines)}


def structure_numbers(survey: Survey, groups: list["mdtraj.Trajectory"]) -> dict[str, Any]:
    """Lines to draw, turned so that the states' typical frames are seen from their widest side."""
    lines = _lines(survey, groups[0].xyz[0])
    xyz = np.concatenate([own.xyz[:, lines["atoms"]] for own in groups])
    typical = np.concatenate([own.xyz[0, lines["atoms"]] for own in groups]).astype(float)
    typical -= typical.mean(axis=0)
    axes = np.linalg.eigh(typical.T @ typical)[1][:, ::-1]
    axes[:, 2] *= np.sign(np.linalg.det(axes))  # a mirror image would have the wrong chirality
    return {
        "structure_xyz": (xyz @ axes).astype(np.float32),
        "structure_states": np.repeat(np.arange(len(groups)), list(map(len, groups))),
        "structure_bonds": lines["bonds"],
        "structure_elements": np.array(lines["elements"]),
    }
