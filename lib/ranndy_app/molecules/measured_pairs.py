"""Which pairs of residues or atoms are measured: all of them, or a spread of bounded size."""

import numpy as np

# Of a set above the limit. Each residue of a protein of 1,000 still has about 20 partners.
SPREAD_PAIRS = 10_000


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
