"""Compiled forces and Langevin steps for the model that `stand_ins.folding` states."""

from typing import NamedTuple

import numpy as np

from ranndy.compiled import kernel

Vector = tuple[float, float, float]

MIN_SEPARATION = 3
_SKIN = 0.5  # nm that the neighbour list reaches beyond the repulsion


class ForceField(NamedTuple):
    """The native geometry and the constants of the energy function."""

    bond_lengths: np.ndarray
    angle_cosines: np.ndarray
    torsions: np.ndarray  # (n - 3, 2): the native values of the vector t
    contacts: np.ndarray  # (m, 2), unsigned, which spares the checks for negative indices
    contact_lengths: np.ndarray
    bond_stiffness: float
    angle_stiffness: float
    torsion_stiffness: float
    repulsion: float
    diameter: float
    contact_energy: float
    contact_width: float
    cooperativity: float


class Workspace(NamedTuple):
    """Scratch arrays, so that a step allocates nothing."""

    directions: np.ndarray
    lengths: np.ndarray
    direction_gradients: np.ndarray
    contact_gaps: np.ndarray
    contact_slopes: np.ndarray
    neighbours: np.ndarray


# Vectors are tuples, which stay in registers.
@kernel(fastmath=True, forceinline=True)
def _row(array: np.ndarray, index: int) -> Vector:
    return array[index, 0], array[index, 1], array[index, 2]


@kernel(fastmath=True, forceinline=True)
def _store(array: np.ndarray, index: int, scale: float, a: Vector) -> None:
    array[index, 0] = scale * a[0]
    array[index, 1] = scale * a[1]
    array[index, 2] = scale * a[2]


@kernel(fastmath=True, forceinline=True)
def _add(array: np.ndarray, index: int, scale: float, a: Vector) -> None:
    array[index, 0] += scale * a[0]
    array[index, 1] += scale * a[1]
    array[index, 2] += scale * a[2]


@kernel(fastmath=True, forceinline=True)
def _mix(p: float, a: Vector, q: float, b: Vector) -> Vector:
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@kernel(fastmath=True, forceinline=True)
def _minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel(fastmath=True, forceinline=True)
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel(fastmath=True, forceinline=True)
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel(fastmath=True, forceinline=True)
def _add_chain_forces(
    positions: np.ndarray, field: ForceField, work: Workspace, forces: np.ndarray
) -> None:
    """Bonds, angles and torsions. The last two act through the bonds' unit vectors."""
    directions, gradients = work.directions, work.direction_gradients
    n_bonds = len(positions) - 1
    for i in range(n_bonds):
        bond = _minus(_row(positions, i + 1), _row(positions, i))
        work.lengths[i] = np.sqrt(_dot(bond, bond))
        _store(directions, i, 1 / work.lengths[i], bond)
        _store(gradients, i, 0.0, (0.0, 0.0, 0.0))
    for i in range(n_bonds - 1):
        a, b = _row(directions, i), _row(directions, i + 1)
        slope = field.angle_stiffness * (_dot(a, b) - field.angle_cosines[i])
        _add(gradients, i, slope, b)
        _add(gradients, i + 1, slope, a)
    for i in range(n_bonds - 2):
        a, b, c = _row(directions, i), _row(directions, i + 1), _row(directions, i + 2)
        ab, bc, normal = _dot(a, b), _dot(b, c), _cross(b, c)
        even = field.torsion_stiffness * (ab * bc - _dot(a, c) - field.torsions[i, 0])
        odd = field.torsion_stiffness * (_dot(a, normal) - field.torsions[i, 1])
        _add(gradients, i, 1.0, _mix(even, _mix(bc, b, -1.0, c), odd, normal))
        _add(gradients, i + 1, 1.0, _mix(even, _mix(bc, a, ab, c), odd, _cross(c, a)))
        _add(gradients, i + 2, 1.0, _mix(even, _mix(ab, b, -1.0, a), odd, _cross(a, b)))
    for i in range(n_bonds):
        direction, gradient = _row(directions, i), _row(gradients, i)
        tension = field.bond_stiffness * (work.lengths[i] - field.bond_lengths[i])
        inverse = 1 / work.lengths[i]
        pull = _mix(tension - inverse * _dot(gradient, direction), direction, inverse, gradient)
        _add(forces, i, 1.0, pull)
        _add(forces, i + 1, -1.0, pull)


@kernel(fastmath=True, forceinline=True)
def _add_contact_forces(
    positions: np.ndarray, field: ForceField, work: Workspace, forces: np.ndarray
) -> None:
    """The strength of each contact depends on all the others.

    The roots and divisions have a loop of their own, which fills the vector registers.
    """
    contacts, gaps, slopes = field.contacts, work.contact_gaps, work.contact_slopes
    for k in range(len(contacts)):
        gap = _minus(_row(positions, contacts[k, 1]), _row(positions, contacts[k, 0]))
        _store(gaps, k, 1.0, gap)
        slopes[k] = _dot(gap, gap)
    inverse_width, lengths, formed = 1 / field.contact_width, field.contact_lengths, 0.0
    for k in range(len(slopes)):
        distance = np.sqrt(slopes[k])
        stretch = (distance - lengths[k]) * inverse_width
        well_per_distance = 1 / ((1 + stretch * stretch) * distance)
        well = well_per_distance * distance
        formed += well
        slopes[k] = 2 * inverse_width * stretch * well * well_per_distance
    share = formed / len(contacts)
    strength = field.contact_energy * field.cooperativity * share ** (field.cooperativity - 1)
    for k in range(len(contacts)):
        gap, pull = _row(gaps, k), strength * slopes[k]
        _add(forces, contacts[k, 0], pull, gap)
        _add(forces, contacts[k, 1], -pull, gap)


@kernel(fastmath=True, forceinline=True)
def _add_repulsion(
    positions: np.ndarray, field: ForceField, pairs: np.ndarray, forces: np.ndarray
) -> None:
    inverse_square = 1 / field.diameter**2
    for k in range(len(pairs)):
        gap = _minus(_row(positions, pairs[k, 1]), _row(positions, pairs[k, 0]))
        overlap = 1 - _dot(gap, gap) * inverse_square
        if overlap > 0:
            push = 4 * field.repulsion * inverse_square * overlap
            _add(forces, pairs[k, 0], -push, gap)
            _add(forces, pairs[k, 1], push, gap)


@kernel(fastmath=True)
def list_neighbours(positions: np.ndarray, field: ForceField, work: Workspace) -> np.ndarray:
    """The pairs that could overlap before any residue has moved by half the skin."""
    reach_squared = (field.diameter + _SKIN) ** 2
    count = np.uint64(0)
    for j in range(len(positions)):
        centre = _row(positions, j)
        for i in range(j - MIN_SEPARATION + 1):
            gap = _minus(centre, _row(positions, i))
            # Always writing and sometimes advancing avoids an unpredictable branch.
            work.neighbours[count, 0] = i
            work.neighbours[count, 1] = j
            count += np.uint64(_dot(gap, gap) < reach_squared)
    return work.neighbours[:count]


@kernel()
def new_workspace(field: ForceField) -> Workspace:
    """Scratch arrays of the sizes that `field` needs."""
    n_bonds = len(field.bond_lengths)
    return Workspace(
        np.empty((n_bonds, 3)),
        np.empty(n_bonds),
        np.empty((n_bonds, 3)),
        np.empty((len(field.contacts), 3)),
        np.empty(len(field.contacts)),
        np.empty((n_bonds * n_bonds // 2, 2), np.uint32),
    )


@kernel(fastmath=True)
def compute_forces(
    positions: np.ndarray,
    field: ForceField,
    neighbours: np.ndarray,
    work: Workspace,
    forces: np.ndarray,
) -> None:
    """Overwrite `forces` with minus the gradient of the energy."""
    forces[:] = 0.0
    _add_chain_forces(positions, field, work, forces)
    _add_contact_forces(positions, field, work, forces)
    _add_repulsion(positions, field, neighbours, forces)


@kernel(fastmath=True, forceinline=True)
def _outran_list(positions: np.ndarray, listed_at: np.ndarray) -> bool:
    outran = False
    for i in range(len(positions)):
        moved = _minus(_row(positions, i), _row(listed_at, i))
        outran |= _dot(moved, moved) > (_SKIN / 2) ** 2
    return outran


@kernel(fastmath=True)
def advance(
    positions: np.ndarray,
    velocities: np.ndarray,
    field: ForceField,
    n_steps: int,
    time_step: float,
    friction: float,
    temperature: float,
    noise_states: np.ndarray,
) -> None:
    """Take BAOAB steps in place. The velocities lag the positions by half a kick.

    `noise_states` holds one nonzero uint32 per coordinate, the state of a xorshift generator.
    Its kicks are uniform with the variance of Gaussian ones: at low friction a velocity sums
    hundreds of them, and is Gaussian.
    """
    work = new_workspace(field)
    forces = np.empty_like(positions)
    x, v, f = positions.reshape(-1), velocities.reshape(-1), forces.reshape(-1)
    damping = np.exp(-friction * time_step)
    noise_scale = np.sqrt(3 * temperature * (1 - damping**2)) / 2**31
    listed_at = positions.copy()
    neighbours = list_neighbours(positions, field, work)
    for _ in range(n_steps):
        if _outran_list(positions, listed_at):
            listed_at = positions.copy()
            neighbours = list_neighbours(positions, field, work)
        compute_forces(positions, field, neighbours, work, forces)
        for k in range(len(x)):
            state = noise_states[k]
            state = np.uint32(state ^ (state << 13))
            state = np.uint32(state ^ (state >> 17))
            state = np.uint32(state ^ (state << 5))
            noise_states[k] = state
            kicked = v[k] + time_step * f[k]
            v[k] = damping * kicked + noise_scale * np.int32(state)
            x[k] += 0.5 * time_step * (kicked + v[k])
