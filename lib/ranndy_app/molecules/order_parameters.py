"""The usual measures of a molecule's shape and fold, each computed by mdtraj."""

from collections import Counter
from collections.abc import Callable
from os import PathLike
from typing import Any

import mdtraj
import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit

from ranndy.errors import InputError, abridged
from ranndy_app.memory import InMemory, is_readable
from ranndy_app.molecules.composition import POLYMER, Composition, Kind
from ranndy_app.molecules.system import System
from ranndy_app.molecules.topologies.loading import load_composition
from ranndy_app.molecules.whole import skeleton_of
from ranndy_app.options import absolute

# The constants of Best, Hummer and Eaton: in nm, in residues, per nm, and a factor.
_NATIVE_CUTOFF, _NEIGHBOURS, _STEEPNESS, _STRETCH = 0.45, 3, 50, 1.8
_DSSP_ATOMS = {"N", "CA", "C", "O"}
OrderParameter = tuple[str, list[int], Callable[[mdtraj.Trajectory], np.ndarray]]
"""Its label, its atoms, and what gives a value for each frame of just those."""


def _by_name(composition: Composition) -> dict[tuple[str, str, int], int]:
    """A ligand's atoms may share a name, so namesakes are counted."""
    seen, atoms = Counter[tuple[str, str]](), {}
    for atom in composition.topology.atoms:
        name = composition.labels[atom.residue.index], atom.name
        seen[name] += 1
        atoms[*name, seen[name]] = atom.index
    return atoms


def _in_reference(system: System, atoms: list[int], given: Any) -> tuple[list[int], np.ndarray]:
    """Those of the `atoms` that the reference has too, and where they are in it."""
    ours = reference = system.composition
    if isinstance(given, mdtraj.Trajectory) and given.topology:
        reference = load_composition(InMemory("reference", given))
    elif given is not None:
        if not isinstance(given, str | PathLike) or not is_readable(path := absolute(str(given))):
            raise InputError("`reference` is no file. Give a structure's, or an mdtraj frame.")
        reference = load_composition(path)
    if not (frame := reference.record and reference.record.frame):
        raise InputError("The topology has no coordinates. Give a structure as `reference`.")
    theirs, wanted = _by_name(reference), set(atoms)
    shared = {a: theirs[n] for n, a in _by_name(ours).items() if a in wanted and n in theirs}
    lacking = ours.heavy_among(atoms).keys() - ours.heavy_among(list(shared)).keys()
    if shared:  # a crystal often has neither caps nor the ligand
        lacking &= set(ours.residues_of(Kind.AMINO_ACID, Kind.NUCLEOTIDE))
    if lacking or not shared:
        names = abridged([ours.labels[residue] for residue in sorted(lacking)])
        raise InputError(f"The reference lacks {names}. Name and number it as the topology is.")
    skeleton = skeleton_of(reference, shared.values())
    xyz = frame.xyz[None, skeleton.atoms].astype(np.float32)
    boxes = None if frame.box is None else frame.box[None]
    skeleton.make_whole(xyz, boxes)
    skeleton.gather(xyz, boxes)
    return list(shared), xyz[0, skeleton.positions(list(shared.values()))]


def _rmsd(system: System, reference: Any) -> OrderParameter:
    atoms, xyz = _in_reference(system, system.selected, reference)
    return "RMSD (nm)", atoms, lambda frames: mdtraj.rmsd(frames, mdtraj.Trajectory(xyz, None))


def _native_contacts(system: System, reference: Any) -> OrderParameter:
    """The fraction Q of Best, Hummer and Eaton (2013), between the selected residues."""
    composition = system.composition
    chosen = {r.index for r in composition.topology.residues if r.is_protein}  # with mdtraj's caps
    chosen |= set(composition.residues_of(Kind.AMINO_ACID, Kind.NUCLEOTIDE))
    chosen &= composition.heavy_among(system.selected).keys()
    heavy = [atom for residue in chosen for atom in composition.heavy_atoms[residue]]
    atoms, xyz = _in_reference(system, heavy, reference) if heavy else ([], np.zeros((0, 3)))
    residues = np.array([composition.topology.atom(atom).residue.index for atom in atoms])
    pairs = KDTree(xyz).query_pairs(_NATIVE_CUTOFF, output_type="ndarray")
    pairs = pairs[np.ptp(residues[pairs], axis=1) > _NEIGHBOURS]
    if not len(pairs) or len(atoms) <= len(chosen):
        raise InputError(
            f"Native contacts need all heavy atoms, of which some lie within {_NATIVE_CUTOFF} nm "
            f"and over {_NEIGHBOURS} residues apart. Give such a folded structure with `reference`."
        )
    native = np.linalg.norm(xyz[pairs[:, 0]] - xyz[pairs[:, 1]], axis=1)

    def fraction(frames: mdtraj.Trajectory) -> np.ndarray:
        distances = mdtraj.compute_distances(frames, pairs, periodic=False)
        return expit(_STEEPNESS * (_STRETCH * native - distances)).mean(axis=1)

    return "Fraction of native contacts", atoms, fraction


def _helicity(system: System, _: Any) -> OrderParameter:
    """The share of the selected residues in any helix, by DSSP (Kabsch and Sander 1983)."""
    composition = system.composition
    residues = composition.residues_of(*POLYMER)  # all of them, for the hydrogen bonds
    atoms = [atom for residue in residues for atom in composition.heavy_atoms[residue]]
    selected = composition.heavy_among(system.selected)
    counted = [
        residue.index in selected and {atom.name for atom in residue.atoms} >= _DSSP_ATOMS
        for residue in map(composition.topology.residue, residues)
    ]
    if not any(counted):
        raise InputError("Helicity needs a protein's N, CA, C and O. Give another quantity.")

    def share(frames: mdtraj.Trajectory) -> np.ndarray:
        return np.mean(mdtraj.compute_dssp(frames)[:, counted] == "H", axis=1)

    return "Helicity", atoms, share


ORDER_PARAMETERS: dict[str, Callable[[System, Any], OrderParameter]] = {
    "radius of gyration": lambda system, _: ("Rg (nm)", system.selected, mdtraj.compute_rg),
    "rmsd": _rmsd,
    "native contacts": _native_contacts,
    "helicity": _helicity,
}
