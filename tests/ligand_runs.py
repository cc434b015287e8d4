"""A small ligand and a rigid, tumbling protein of beads in a periodic box, with known kinetics."""

from typing import NamedTuple

import mdtraj
import numpy as np
from scipy.constants import Avogadro, R
from scipy.spatial.transform import Rotation

FRAME_PS = 100.0
RADIUS = 1.1  # nm, of the sphere on which the beads lie
SHAPE = np.array([[0.09, 0, 0], [-0.04, 0.07, 0], [-0.04, -0.07, 0]])  # the ligand's atoms


def _beads(count=60):
    """A chain that winds over the sphere from pole to pole."""
    along = np.linspace(-1, 1, count)
    heights = 0.98 * along
    turns = np.sqrt(0.8 * np.pi * count) * np.arcsin(heights)
    ring = np.sqrt(1 - heights**2)
    return RADIUS * np.column_stack([ring * np.cos(turns), ring * np.sin(turns), heights])


BEADS = _beads()
# Where the ligand sits in each state but the free one: in a pocket, at its mouth, and far from it.
SITES = np.array([[0.85, 0, 0], [1.2, 0.75, 0], [-1.4, 0, 0]])
FREE, POCKET, MOUTH, DECOY = range(4)


class Constants(NamedTuple):
    k_on: float
    k_off: float
    free_energy: float


def constants(k_on, k_off, temperature=300):
    return Constants(k_on, k_off, R * temperature / 1000 * np.log(k_off / k_on))


def molar(edge):
    """One molecule in a cube with that edge in nm."""
    return 1e24 / (Avogadro * edge**3)


def jumps(rates, edge, n_frames, rng, start=FREE):
    """Each frame's state, by Gillespie's method.

    `rates` are by (from, to), per second, and out of the free state per molar too.
    """
    matrix = np.zeros((4, 4))
    for (source, target), rate in rates.items():
        matrix[source, target] = rate * FRAME_PS * 1e-12 * (molar(edge) if source == FREE else 1)
    states, state, time = np.empty(n_frames, int), start, 0.0
    while time < n_frames:
        states[int(np.ceil(time)) :] = state
        if not (leaving := matrix[state].sum()):
            break
        time += rng.exponential(1 / leaving)
        state = rng.choice(4, p=matrix[state] / leaving)
    return states


def tumbling(n_frames, rng, step=0.1):
    """(frames, 3, 3) rotations that diffuse."""
    turns = Rotation.from_rotvec(rng.normal(0, step, (n_frames, 3))).as_matrix()
    for frame in range(1, n_frames):
        turns[frame] = turns[frame] @ turns[frame - 1]
    return turns


def ligand_path(states, turns, edge, rng):
    """From the protein's centre. A free ligand diffuses, and cannot enter the protein."""
    sites = SITES[states - 1] + rng.normal(0, 0.05, (len(states), 3))
    path, steps = np.einsum("fij,fj->fi", turns, sites), rng.normal(0, 0.45, (len(states), 3))
    place = np.full(3, edge / 2)
    for frame, state in enumerate(states):
        if state == FREE:
            tried = (place + steps[frame] + edge / 2) % edge - edge / 2
            path[frame] = tried if tried @ tried > (RADIUS + 0.4) ** 2 else place
        place = path[frame]
    return path


def topology(copies=1):
    found = mdtraj.Topology()
    chain = found.add_chain()
    for number in range(1, len(BEADS) + 1):
        residue = found.add_residue(("ALA", "LEU", "SER", "ASP")[number % 4], chain, number)
        found.add_atom("CA", mdtraj.element.carbon, residue)
    for copy in range(copies):
        residue = found.add_residue("LIG", found.add_chain(), 100 + copy)
        for atom in range(len(SHAPE)):
            found.add_atom(f"C{atom + 1}", mdtraj.element.carbon, residue)
    return found


def trajectory(paths, turns, edge, rng):
    """With a ligand on each of the `paths`. The protein drifts, and every atom is wrapped."""
    n_frames = len(turns)
    protein = BEADS @ turns.mT + rng.normal(0, 0.015, (n_frames, *BEADS.shape))
    spins = Rotation.from_quat(rng.normal(size=(n_frames, 4))).as_matrix()
    xyz = np.hstack([protein, *(path[:, None] + SHAPE @ spins for path in paths)])
    xyz += rng.normal(0, 0.1, (n_frames, 1, 3)).cumsum(axis=0)
    box = {"unitcell_lengths": np.full((n_frames, 3), edge)}
    box["unitcell_angles"] = np.full((n_frames, 3), 90)
    return mdtraj.Trajectory(
        xyz % edge, topology(len(paths)), FRAME_PS * np.arange(n_frames), **box
    )


def simulate(rates, edge, n_frames, rng, start=FREE):
    """A trajectory, and the true state of each frame."""
    states, turns = jumps(rates, edge, n_frames, rng, start), tumbling(n_frames, rng)
    return trajectory([ligand_path(states, turns, edge, rng)], turns, edge, rng), states


ONE_STEP = {(FREE, POCKET): 1e10, (POCKET, FREE): 8e7}
TWO_STEPS = {
    (FREE, MOUTH): 2.5e10,
    (MOUTH, FREE): 3e8,
    (MOUTH, POCKET): 2e8,
    (POCKET, MOUTH): 1e8,
    (FREE, DECOY): 5e9,
    (DECOY, FREE): 2e8,
}
ONE_STEP_TRUTH = constants(1e10, 8e7)
TWO_STEPS_TRUTH = constants(2.5e10 * 2 / 5, 1e8 * 3 / 5)  # the mouth leads on 2 times in 5
