"""Structure-based (Go) C-alpha models that stand in for folding proteins.

Lengths are in nm. Masses and Boltzmann's constant are 1, and energies are scaled so that each
model is about half folded at a temperature of 1. Time is in the reduced unit that follows,
and has no value in ps. With the subscript 0 for the native structure, the energy is

    E = k_bond / 2    * sum over bonds of (r - r0)^2
      + k_angle / 2   * sum over angles of (cos(theta) - cos(theta0))^2
      + k_torsion / 2 * sum over torsions of |t - t0|^2
      + k_repulsion   * sum over pairs with |i - j| >= 3 of max(0, 1 - r^2 / diameter^2)^2
      - epsilon * m * q^c,

    t = sin(theta1) sin(theta2) (cos(phi), sin(phi)),
    q = mean over the m native contacts of 1 / (1 + (r - r0)^2 / width^2).

A torsion phi between the angles theta1 and theta2 enters through t, which stays smooth when three
residues line up and so allows a long time step. A cooperativity c above 1 makes a contact stronger
when the others are formed, which raises the barrier between the folded and the unfolded state.
"""

from collections.abc import Sequence
from numbers import Integral, Real

import mdtraj
import numpy as np

from ranndy.errors import InputError
from ranndy.limits import require_memory
from ranndy.parallel import slices
from stand_ins.folding_kernels import MIN_SEPARATION, ForceField, advance
from stand_ins.native_structures import BOND_LENGTH, native_structure

CONTACT_CUTOFF = 0.8  # nm: residues that are closer in the native structure form a contact
FORMED_STRETCH = 1.2  # Q counts a contact up to this multiple of its native length

_FRICTION = 0.2
_WARM_UP_STEPS = 5_000
_FRAMES_PER_PIECE = 2_048
# The folded hairpin's contacts are stiffer than its bonds, and need the shorter step.
_TIME_STEPS = {"hairpin": 0.005, "fold": 0.012}
# Ten residues need a high cooperativity to have a barrier at all, and softer torsions would let
# mirror images live long. The contact energy sets the populations: retune it after any change to
# the model, as 1% moves the fold's by about 0.1.
_CONSTANTS = {
    "hairpin": {"torsion_stiffness": 1.5, "contact_energy": 2.06, "cooperativity": 10.0},
    "fold": {"torsion_stiffness": 2.0, "contact_energy": 0.831, "cooperativity": 2.0},
}


def native_contacts(name: str) -> tuple[np.ndarray, np.ndarray]:
    """The (m, 2) zero-based residue pairs in contact in the native structure, and their lengths."""
    native = native_structure(name)
    pairs = np.column_stack(np.triu_indices(len(native), MIN_SEPARATION))
    lengths = np.linalg.norm(native[pairs[:, 1]] - native[pairs[:, 0]], axis=1)
    return pairs[lengths < CONTACT_CUTOFF], lengths[lengths < CONTACT_CUTOFF]


def native_fraction(name: str, xyz: np.ndarray) -> np.ndarray:
    """The fraction Q of native contacts in each frame of `xyz` (frames, residues, 3), in nm."""
    n_residues = len(native_structure(name))
    xyz = np.asarray(xyz)
    if xyz.shape[1:] != (n_residues, 3):
        raise InputError(
            f"The {name} needs coordinates of shape (frames, {n_residues}, 3), not {xyz.shape}; "
            "pass its C-alpha atoms only."
        )
    pairs, lengths = native_contacts(name)
    fraction = np.empty(len(xyz))
    for piece in slices(len(xyz), _FRAMES_PER_PIECE):
        frames = xyz[piece]
        if not np.isfinite(frames).all():
            raise InputError("The coordinates hold NaN or infinity; drop those frames.")
        distances = np.linalg.norm(frames[:, pairs[:, 1]] - frames[:, pairs[:, 0]], axis=2)
        fraction[piece] = (distances < FORMED_STRETCH * lengths).mean(axis=1)
    return fraction


def force_field(name: str) -> ForceField:
    """The energy function of "hairpin" or "fold"."""
    bonds = np.diff(native_structure(name), axis=0)
    bond_lengths = np.linalg.norm(bonds, axis=1)
    directions = bonds / bond_lengths[:, None]
    normals = np.cross(directions[:-1], directions[1:])
    contacts, contact_lengths = native_contacts(name)
    return ForceField(
        bond_lengths=bond_lengths,
        angle_cosines=np.vecdot(directions[:-1], directions[1:]),
        torsions=np.column_stack(
            [np.vecdot(normals[:-1], normals[1:]), np.vecdot(directions[:-2], normals[1:])]
        ),
        contacts=np.ascontiguousarray(contacts, np.uint32),
        contact_lengths=contact_lengths,
        bond_stiffness=2500.0,
        angle_stiffness=30.0,
        repulsion=30.0,
        diameter=0.44,
        contact_width=0.1,
        **_CONSTANTS[name],
    )


def simulate_folding(
    name: str,
    *,
    n_frames: int,
    steps_per_frame: int,
    temperature: float,
    seed: int | Sequence[int],
) -> mdtraj.Trajectory:
    """Run Langevin dynamics of "hairpin" or "fold" on one thread, from the native structure.

    The frames are centred, and their `time` counts frames. A seed gives the same run on the same
    machine. The dynamics is chaotic, so another CPU may give another run of the same statistics.
    """
    field = force_field(name)
    _check_settings(n_frames, steps_per_frame, temperature)
    generator = _seeded_generator(seed)
    positions = native_structure(name)
    require_memory(4 * positions.size * int(n_frames), "The trajectory", "Ask for fewer frames.")
    velocities = np.sqrt(float(temperature)) * generator.standard_normal(positions.shape)

    def run(n_steps: int) -> None:
        # Fresh states for each frame keep the short-period generators from ever repeating.
        noise_states = generator.integers(1, 2**32, positions.size, dtype=np.uint32)
        dynamics = (int(n_steps), _TIME_STEPS[name], _FRICTION, float(temperature))
        advance(positions, velocities, field, *dynamics, noise_states)
        # Written so that NaN fails too.
        if not np.abs(np.diff(positions, axis=0)).max() < 2 * BOND_LENGTH:
            raise InputError(
                f"The {name} blew up at temperature {temperature}; "
                "use one near 1, where it folds and unfolds."
            )
        positions[:] -= positions.mean(axis=0)

    xyz = np.empty((n_frames, *positions.shape), np.float32)
    run(_WARM_UP_STEPS)
    for frame in xyz:
        run(steps_per_frame)
        frame[:] = positions
    return mdtraj.Trajectory(xyz, _topology(len(positions)))


def _check_settings(n_frames: int, steps_per_frame: int, temperature: float) -> None:
    for label, count in (("n_frames", n_frames), ("steps_per_frame", steps_per_frame)):
        if isinstance(count, bool) or not isinstance(count, Integral) or not 0 < count < 2**63:
            raise InputError(f"{label} must be a positive whole number, not {count!r}.")
    if not isinstance(temperature, Real) or not 0 < temperature < np.inf:
        raise InputError(f"temperature must be a positive number near 1, not {temperature!r}.")


def _seeded_generator(seed: int | Sequence[int]) -> np.random.Generator:
    problem = f"seed must be a whole number of at least 0, or a sequence of them, not {seed!r}."
    if seed is None:  # NumPy would take it as a request for an unrepeatable run
        raise InputError(problem)
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(problem) from None


def _topology(n_residues: int) -> mdtraj.Topology:
    """One chain of C-alpha atoms. The models have no sequence, so every residue is alanine."""
    topology = mdtraj.Topology()
    chain = topology.add_chain()
    for number in range(1, n_residues + 1):
        residue = topology.add_residue("ALA", chain, resSeq=number)
        topology.add_atom("CA", mdtraj.element.carbon, residue, serial=number)
    return topology
