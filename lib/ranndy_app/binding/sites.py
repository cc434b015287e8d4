"""Where a ligand is in each state, and so which states are unbound, bound or in between."""

from typing import NamedTuple

import numpy as np

from ranndy_app.inputs.ligand_contacts import LigandContacts
from ranndy_app.kinetics.transition_network import TransitionNetwork, rate_constants

UNBOUND, BOUND, BETWEEN = "unbound", "bound", "in between"
_SAMPLE_FRAMES = 4000  # of each state
_HELD = 0.5  # of a state's frames: a residue that is touched so often belongs to a site
_SAME_SITE = 2 / 3  # the overlap of two states' contacts, by Ruzicka's index
# A sticky ligand in a small box brushes its receptor in most frames of the unbound state, and one
# that crawls over the surface in nearly all.
_LEAST_FREE = 0.2
_EQUAL_STAYS = 1.25, 3  # factors within which two stays always count as equal, and ever can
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


def _sites(where: Whereabouts) -> np.ndarray:
    """(states, states): for each state at a site, the states at that same site."""
    held, shares = at_a_site(where), where.shares
    shared = np.minimum(shares[:, None], shares).sum(axis=2)
    either = np.maximum(shares[:, None], shares).sum(axis=2)
    return (shared >= _SAME_SITE * either) & held & held[:, None]


def _unbound(where: Whereabouts) -> np.ndarray:
    # The freest state is the solvent. Others are too, unless the ligand lingers near some residue.
    loose = (where.shares.max(axis=1) < _MIXED) | (where.touching == where.touching.min())
    return loose & ~at_a_site(where) & (where.touching <= 1 - _LEAST_FREE)


def stays(where: Whereabouts, network: TransitionNetwork) -> tuple[np.ndarray, np.ndarray]:
    """Per state, the frames spent at its site for each departure, and those departures plus one.

    The one is the stay that is still going on, which is all there is to a site that is never left.
    """
    sites, unbound, rates = _sites(where), _unbound(where), np.zeros(len(network.dwell))
    for state in np.flatnonzero(at_a_site(where)):
        away = unbound if unbound.any() else ~sites[state]
        rates[state] = rate_constants(network, sites[state], away)[0]
    frames = sites @ network.dwell
    departures = rates * frames + 1
    return frames / departures, departures


def state_names(where: Whereabouts, preferences: np.ndarray) -> np.ndarray:
    """Bound are the states at the site of the state with the highest of the `preferences`."""
    names = np.where(_unbound(where), UNBOUND, BETWEEN)
    names[_sites(where)[np.argmax(np.where(at_a_site(where), preferences, -1))]] = BOUND
    return names


def equal_sites(where: Whereabouts, names: np.ndarray, network: TransitionNetwork) -> list[int]:
    """A state at each other site where the ligand stays as long, as far as the data can tell."""
    (lengths, departures), sites, taken = stays(where, network), _sites(where), names == BOUND
    if not taken.any():
        return []
    best, equal = np.argmax(lengths * taken), []
    errors = np.sqrt(1 / departures + 1 / departures[best])
    factors = np.clip(np.exp(2 * errors), *_EQUAL_STAYS)
    for state in np.flatnonzero(lengths * factors >= lengths[best]):
        if not taken[state]:
            equal.append(int(state))
            taken = taken | sites[state]
    return equal


def mixed_states(where: Whereabouts, names: np.ndarray) -> np.ndarray:
    """The bound states in which the ligand is often free, and the unbound ones with a site."""
    astray = np.select(
        [names == BOUND, names == UNBOUND], [1 - where.touching, where.shares.max(axis=1)]
    )
    return np.flatnonzero(astray >= _MIXED)
