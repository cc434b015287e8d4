"""Made-up peptides with eight backbone states: three residues flip between helix and strand.

They have the heavy atoms of polyalanine or of polylysine in ideal geometry, and no forces.
"""

import mdtraj
import numpy as np
from scipy.signal import lfilter

_RESIDUES = 6
_HELIX, _STRAND = np.radians([-65, -40]), np.radians([-110, 135])
Stays = dict[int, tuple[int, int]]
"""Per residue, the frames in the helix and in the strand."""
_STAYS: Stays = {2: (900, 500), 3: (250, 350), 4: (120, 80)}
_RARE_STAYS: Stays = {2: (120, 4000), 3: (60, 1000), 4: (40, 100)}
_SIDE_CHAIN = {"CG": 12, "CD": 6, "CE": 4, "NZ": 2}  # the frames that each one's rotamer lasts
_SPREAD, _MEMORY = np.radians(18), 0.5


def _noise(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return lfilter([np.sqrt(1 - _MEMORY**2)], [1, -_MEMORY], rng.normal(0, _SPREAD, shape))


def _torsions(rng: np.random.Generator, n_frames: int, lifetimes: Stays) -> np.ndarray:
    """(residues, [phi, psi], frames)"""
    angles = _STRAND[:, None] + _noise(rng, (_RESIDUES, 2, n_frames))
    for residue, stays in lifetimes.items():
        first = int(rng.random() < stays[1] / sum(stays))
        ends = rng.exponential(np.roll(stays, first), (n_frames, 2)).cumsum()
        in_helix = np.searchsorted(ends, np.arange(n_frames)) % 2 == first
        angles[residue] += np.outer(_HELIX - _STRAND, in_helix)
    return angles


def _rotamers(rng: np.random.Generator, n_frames: int, stay: float) -> np.ndarray:
    turns = rng.choice([-1, 1], n_frames) * (rng.random(n_frames) < 1 / stay)
    return np.pi + 2 * np.pi / 3 * turns.cumsum() + _noise(rng, (n_frames,)) / 2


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


def simulate_peptide(n_frames: int, seed: int, *, lysine: bool = False) -> mdtraj.Trajectory:
    """That of `lysine` has 24 side-chain torsions that flip, and most of its states are rare."""
    rng, topology = np.random.default_rng(seed), mdtraj.Topology()
    chain, atoms = topology.add_chain(), []
    backbone = [np.tile(point, (n_frames, 1)) for point in 0.1 * np.eye(3)]
    last_psi = np.full(n_frames, np.pi)
    side_chain = _SIDE_CHAIN if lysine else {}
    torsions = _torsions(rng, n_frames, _RARE_STAYS if lysine else _STAYS)
    for number, (phi, psi) in enumerate(torsions, start=1):
        backbone.append(_bonded(backbone, 0.133, 116, last_psi))
        backbone.append(_bonded(backbone, 0.146, 122, np.pi))
        beta = _bonded(backbone, 0.153, 110, phi - np.radians(122))
        backbone.append(_bonded(backbone, 0.152, 111, phi))
        atoms += [*backbone[-3:], _bonded(backbone, 0.123, 121, psi + np.pi), beta]
        side = [*backbone[-3:-1], beta]
        for stay in side_chain.values():
            side.append(_bonded(side, 0.152, 111, _rotamers(rng, n_frames, stay)))
        atoms += side[3:]
        residue, last_psi = topology.add_residue("LYS" if lysine else "ALA", chain, number), psi
        for name in ("N", "CA", "C", "O", "CB", *side_chain):
            topology.add_atom(name, mdtraj.element.get_by_symbol(name[0]), residue)
    topology.create_standard_bonds()
    positions = np.stack(atoms, axis=1)
    return mdtraj.Trajectory(positions + rng.normal(0, 0.003, positions.shape), topology)
