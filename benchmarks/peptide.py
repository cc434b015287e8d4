"""A made-up peptide with eight states: three of its residues flip between helix and strand.

It has the heavy atoms of polyalanine in ideal geometry, and no forces.
"""

import mdtraj
import numpy as np
from scipy.signal import lfilter

_RESIDUES = 6
_HELIX, _STRAND = np.radians([-65, -40]), np.radians([-110, 135])
_STAYS = {2: (900, 500), 3: (250, 350), 4: (120, 80)}  # frames in the helix and the strand
_SPREAD, _MEMORY = np.radians(18), 0.5


def _torsions(rng: np.random.Generator, n_frames: int) -> np.ndarray:
    """(residues, [phi, psi], frames)"""
    kicks = rng.normal(0, _SPREAD, (_RESIDUES, 2, n_frames))
    angles = _STRAND[:, None] + lfilter([np.sqrt(1 - _MEMORY**2)], [1, -_MEMORY], kicks)
    for residue, stays in _STAYS.items():
        first = int(rng.random() < stays[1] / sum(stays))
        ends = rng.exponential(np.roll(stays, first), (n_frames, 2)).cumsum()
        in_helix = np.searchsorted(ends, np.arange(n_frames)) % 2 == first
        angles[residue] += np.outer(_HELIX - _STRAND, in_helix)
    return angles


def _bonded(
    chain: list[np.ndarray], length: float, degrees: float, torsion: np.ndarray | float
) -> np.ndarray:
    """An atom on the last of the `chain`, by the NeRF construction (Parsons et al. 2005)."""
    a, b, c = chain[-3:]
    along, normal = c - b, np.cross(b - a, c - b)
    along, normal = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in (along, normal))
    turn, angle = np.reshape(torsion, (-1, 1)), np.radians(degrees)
    sideways = np.cos(turn) * np.cross(normal, along) + np.sin(turn) * normal
    return c + length * (np.sin(angle) * sideways - np.cos(angle) * along)


def simulate_peptide(n_frames: int, seed: int) -> mdtraj.Trajectory:
    rng, topology = np.random.default_rng(seed), mdtraj.Topology()
    chain, atoms = topology.add_chain(), []
    backbone = [np.tile(point, (n_frames, 1)) for point in 0.1 * np.eye(3)]
    last_psi = np.full(n_frames, np.pi)
    for number, (phi, psi) in enumerate(_torsions(rng, n_frames), start=1):
        backbone.append(_bonded(backbone, 0.133, 116, last_psi))
        backbone.append(_bonded(backbone, 0.146, 122, np.pi))
        beta = _bonded(backbone, 0.153, 110, phi - np.radians(122))
        backbone.append(_bonded(backbone, 0.152, 111, phi))
        atoms += [*backbone[-3:], _bonded(backbone, 0.123, 121, psi + np.pi), beta]
        residue, last_psi = topology.add_residue("ALA", chain, resSeq=number), psi
        for name in ("N", "CA", "C", "O", "CB"):
            topology.add_atom(name, mdtraj.element.get_by_symbol(name[0]), residue)
    topology.create_standard_bonds()
    positions = np.stack(atoms, axis=1)
    return mdtraj.Trajectory(positions + rng.normal(0, 0.003, positions.shape), topology)
