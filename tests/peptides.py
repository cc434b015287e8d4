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


def switching(n_frames, rate, seed=0):
    """A two-state Markov chain of zeros and ones."""
    return np.cumsum(np.random.default_rng(seed).random(n_frames) < rate) % 2


def _placed(a, b, c, length, torsion):
    """The atom bonded to c at 115 degrees, with that torsion a-b-c-atom."""
    along = (c - b) / np.linalg.norm(c - b, axis=1, keepdims=True)
    normal = np.cross(b - a, along)
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    torsion = np.reshape(torsion, (-1, 1))
    across = np.cos(torsion) * np.cross(normal, along) + np.sin(torsion) * normal
    return c + length * (0.4226 * along + 0.9063 * across)


def folded(angles):
    """Polyserine with true bond lengths, from (frames, residues, 3) phi, psi and chi1."""
    n_frames, length, _ = angles.shape
    topology = mdtraj.Topology()
    chain = topology.add_chain("A")
    start = np.array([[-0.1, 0.1, 0], [0, 0, 0], [0.146, 0, 0]])
    before, n, ca = np.repeat(start[:, None], n_frames, axis=1)
    xyz = []
    for number in range(length):
        add_residue(topology, chain, "SER", number + 1, ("N", "CA", "CB", "OG", "C", "O"))
        phi, psi, chi = angles[:, number].T
        c = _placed(before, n, ca, 0.152, phi)
        cb = _placed(before, n, ca, 0.153, phi + 2.1 * np.sign(phi))
        og, o = _placed(n, ca, cb, 0.142, chi), _placed(n, ca, c, 0.123, psi + np.pi)
        xyz += [n, ca, cb, og, c, o]
        following = _placed(n, ca, c, 0.133, psi)
        before, n, ca = c, following, _placed(ca, c, following, 0.146, np.pi)
    topology.create_standard_bonds()
    return mdtraj.Trajectory(np.stack(xyz, axis=1), topology)


def ideal(length):
    """One frame of an extended chain."""
    return folded(np.tile([-2.1, 2.3, 1.0], (1, length, 1)))
