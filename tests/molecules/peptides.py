"""Small made-up molecules for tests."""

import mdtraj
import numpy as np
from mdtraj.core import element

BACKBONE = ("N", "H", "CA", "HA", "CB", "C", "O")


def add_residue(topology, chain, name, number, atoms):
    residue = topology.add_residue(name, chain, number)
    for atom in atoms:
        symbol = "Ca" if name == "CA" else atom[0]
        topology.add_atom(atom, element.get_by_symbol(symbol), residue)


def peptide_topology(*lengths, first_number=1, atoms=BACKBONE):
    topology = mdtraj.Topology()
    for letter, length in zip("ABCDEF", lengths, strict=False):
        chain = topology.add_chain(letter)
        for number in range(first_number, first_number + length):
            add_residue(topology, chain, "ALA", number, atoms)
    topology.create_standard_bonds()
    return topology


def wandering(topology, n_frames, seed=0):
    """Each frame is a random walk through the atoms, so that neighbours in the file are close."""
    steps = np.random.default_rng(seed).normal(0, 0.07, (n_frames, topology.n_atoms, 3))
    return mdtraj.Trajectory(np.cumsum(steps + 0.02, axis=1), topology)


def peptide(*lengths, n_frames=20, seed=0, **options):
    return wandering(peptide_topology(*lengths, **options), n_frames, seed)


def boxed(trajectory, lengths, angles=(90, 90, 90)):
    result = trajectory[:]
    result.unitcell_lengths = np.tile(lengths, (len(result), 1))
    result.unitcell_angles = np.tile(angles, (len(result), 1))
    return result


def broken(trajectory):
    """Every atom wrapped into the box on its own."""
    result = trajectory[:]
    cells = result.unitcell_vectors
    result.xyz = result.xyz - np.floor(result.xyz @ np.linalg.inv(cells)) @ cells
    return result
