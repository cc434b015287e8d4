"""Which pairs of residues or atoms are measured, and the closest-heavy-atom distances between."""

from collections.abc import Sequence

import mdtraj
import numpy as np

from ranndy.contacts import closest_distances
from ranndy.errors import InputError
from ranndy.limits import require_memory
from ranndy_app.molecules.boxes import box_vectors, reduced
from ranndy_app.molecules.composition import Composition, Kind, compose

MIN_SEPARATION = 3
# Of a set above the limit. Each residue of a protein of 1,000 still has about 20 partners.
SPREAD_PAIRS = 10_000


def count_contacts(composition: Composition, residues: Sequence[int]) -> int:
    """How many of all pairs are `apart`, without building them."""
    chosen, chains = set(residues), composition.chains
    neighbours = sum(
        residue + step in chosen and chains[residue + step] == chains[residue]
        for residue in residues
        for step in range(1, MIN_SEPARATION)
    )
    return len(residues) * (len(residues) - 1) // 2 - neighbours


def apart(composition: Composition, residues: Sequence[int], pairs: np.ndarray) -> np.ndarray:
    """Those of the (pairs, 2) positions into `residues` that are no neighbours along a chain."""
    first, second = np.asarray(residues, dtype=np.int64)[pairs].T
    chains = np.asarray(composition.chains)
    return pairs[(second - first >= MIN_SEPARATION) | (chains[first] != chains[second])]


def contact_distances(
    trajectory: mdtraj.Trajectory, *, periodic: bool = True, ligands: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The distance between the closest heavy atoms of each pair of residues.

    This is `mdtraj.compute_contacts` with its defaults, plus the pairs between chains. Within a
    chain, residues are at least three apart. Caps, solvent and ions take no part.

    Parameters
    ----------
    trajectory : an mdtraj trajectory.
    periodic : whether to measure to the nearest periodic image, if the trajectory has a box.
    ligands : whether to include ligands, each as one residue.

    Returns
    -------
    distances : (frames, pairs) float32, in nm
    pairs : (pairs, 2) residue indices

    Examples
    --------
    Five beads in a row, 0.4 nm apart:

    >>> topology = mdtraj.Topology()
    >>> chain = topology.add_chain()
    >>> for number in range(5):
    ...     residue = topology.add_residue("ALA", chain, number)
    ...     atom = topology.add_atom("CA", mdtraj.element.carbon, residue)
    >>> run = mdtraj.Trajectory([[[0.4 * bead, 0, 0] for bead in range(5)]], topology)
    >>> distances, pairs = contact_distances(run)
    >>> distances.round(1), pairs.tolist()
    (array([[1.2, 1.6, 1.2]], dtype=float32), [[0, 3], [0, 4], [1, 4]])
    """
    if getattr(trajectory, "topology", None) is None:
        raise InputError("Contacts need an mdtraj.Trajectory with a topology. Load it with top=.")
    composition = compose(trajectory.topology)
    kinds = [Kind.AMINO_ACID, Kind.NUCLEOTIDE, *([Kind.LIGAND] if ligands else [])]
    residues = composition.residues_of(*kinds)
    n_pairs = count_contacts(composition, residues)
    if n_pairs == 0:
        raise InputError(
            f"The topology has no two residues at least {MIN_SEPARATION} apart, so it has no "
            "contacts. Use distances between its atoms instead."
        )
    require_memory(
        n_pairs * (4 * len(trajectory) + 64),
        f"{n_pairs:,} contacts in {len(trajectory):,} frames",
        "Pass fewer frames at a time, or fewer residues.",
    )
    boxes = (
        box_vectors(trajectory.unitcell_lengths, trajectory.unitcell_angles) if periodic else None
    )
    # A sum is finite only if every term is, and it needs no array of flags.
    if not np.isfinite(trajectory.xyz.sum() + (0 if boxes is None else boxes.sum())):
        raise InputError("The trajectory holds NaN or infinite values. Leave those frames out.")
    pairs = apart(composition, residues, all_pairs(len(residues)))
    groups = [composition.heavy_atoms[residue] for residue in residues]
    distances = closest_distances(trajectory.xyz, reduced(boxes), groups, pairs)
    return distances, np.asarray(residues)[pairs]


def evenly(length: int, count: int) -> np.ndarray:
    """At most `count` evenly spaced positions below `length`."""
    count = min(count, length)
    return (2 * np.arange(count) + 1) * length // (2 * count) if count else np.arange(0)


def all_pairs(n_groups: int) -> np.ndarray:
    return np.column_stack(np.triu_indices(n_groups, k=1))


def spread_of_pairs(is_ligand: np.ndarray, nearest: int) -> np.ndarray:
    """Sorted pairs in which every group takes part, and ligands meet as many groups as fit.

    Each group meets those a few fixed steps further on, from `nearest` to half way round.
    """
    n_groups = len(is_ligand)
    ligands = np.flatnonzero(is_ligand)
    ligands = ligands[evenly(len(ligands), SPREAD_PAIRS // 2)]
    partners = evenly(n_groups, SPREAD_PAIRS // 2 // max(1, len(ligands)))
    with_ligands = np.column_stack(
        [np.repeat(ligands, len(partners)), np.tile(partners, len(ligands))]
    )
    room = SPREAD_PAIRS - len(with_ligands)
    n_steps = max(4, room // n_groups)
    steps = np.unique(np.geomspace(nearest, max(nearest, n_groups // 2), n_steps).astype(int))
    firsts = evenly(n_groups, room // len(steps))
    around = [np.column_stack([firsts, (firsts + step) % n_groups]) for step in steps]
    pairs = np.unique(np.sort(np.vstack([with_ligands, *around]), axis=1), axis=0)
    return pairs[pairs[:, 0] != pairs[:, 1]]
