"""Where a ligand is in each state, and so which states are unbound, bound or in between."""

from typing import NamedTuple

import numpy as np

from ranndy_app.inputs.ligand_contacts import LigandContacts

UNBOUND, BOUND, BETWEEN = "unbound", "bound", "in between"
_SAMPLE_FRAMES = 4000  # of each state
_HELD = 0.5  # of a state's frames: a residue that is touched so often belongs to a site
_SAME_SITE = 2 / 3  # the overlap of two states' contacts, by Ruzicka's index
# A sticky ligand in a small box brushes its receptor in most frames of the unbound state, and one
# that crawls over the surface in nearly all.
_LEAST_FREE = 0.2
_MIXED = 0.2  # of a state's frames: with so many that belong elsewhere, it is two states in one


class Whereabouts(NamedTuple):
    """Of one ligand. Shares are of a state's frames."""

    touching: np.ndarray
    """(states,): the share in which it touches any residue."""
    shares: np.ndarray
    """(states, residues)"""
    inverse_volumes: np.ndarray
    """(states,): the mean of 1 / the box's volume, in 1 / nm³."""


def whereabouts(contacts: LigandContacts, labels: np.ndarray, count: int) -> list[Whereabouts]:
    """Per ligand, from frames that are spread evenly through each of the `count` states."""
    touching, shares, inverses = [], [], []
    for state in range(count):
        members = np.flatnonzero(labels == state)
        volumes, touches = contacts.at(members[:: -(-len(members) // _SAMPLE_FRAMES)])
        touching.append(touches.any(axis=2).mean(axis=0))
        shares.append(touches.mean(axis=0))
        inverses.append(np.mean(1 / volumes, dtype=float))
    by_ligand = zip(np.transpose(touching), np.swapaxes(shares, 0, 1), strict=True)
    return [Whereabouts(*measures, np.array(inverses)) for measures in by_ligand]


def at_a_site(where: Whereabouts) -> np.ndarray:
    """(states,): whether the ligand stays with some residue."""
    return where.shares.max(axis=1) >= _HELD


def state_names(where: Whereabouts, populations: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """Bound are the most populated state at a site, and the others at that site.

    The number of `frames` in each decides where the `populations` are not all known.
    """
    held = at_a_site(where)
    # The freest state is the solvent. Others are too, unless the ligand lingers near some residue.
    loose = (where.shares.max(axis=1) < _MIXED) | (where.touching == where.touching.min())
    names = np.where(loose & ~held & (where.touching <= 1 - _LEAST_FREE), UNBOUND, BETWEEN)
    if held.any():
        weights = populations if np.isfinite(populations[held]).all() else frames
        ours = where.shares[held]
        overlaps = np.minimum(ours[:, None], ours).sum(2) / np.maximum(ours[:, None], ours).sum(2)
        same = overlaps[np.argmax(weights[held])] >= _SAME_SITE
        names[np.flatnonzero(held)[same]] = BOUND
    return names


def mixed_states(where: Whereabouts, names: np.ndarray) -> np.ndarray:
    """The bound states in which the ligand is often free, and the unbound ones with a site."""
    astray = np.select(
        [names == BOUND, names == UNBOUND], [1 - where.touching, where.shares.max(axis=1)]
    )
    return np.flatnonzero(astray >= _MIXED)
