"""From tracks to coherent sets: features, modes, a selection, and a label for every particle."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ranndy.errors import InputError
from ranndy.limits import require_memory
from ranndy.parallel import parallel_map, slices
from ranndy_app.flows.modes import leading_modes, random_bins
from ranndy_app.flows.neighbours import (
    Shapes,
    deformation,
    nearest,
    on_edge,
    sampled_times,
    seen,
    with_seams,
)
from ranndy_app.flows.selection import FEWEST_FREE, Criteria, Selector, WholeSet, stays_beside
from ranndy_app.flows.space import Space

FEWEST_PARTICLES = 400
_MOST_TIMES = 256
_HELD_OUT_SHARE = 0.25
_FEWEST_AT_A_TIME, _LEAST_SHARE_AT_A_TIME = 30, 0.05
_PARTICLES_PER_CELL = 10
_LEAST_ENCLOSED = 0.04  # of the particles
_BESIDE = 5  # the nearest neighbours
_BATCH = 50_000
_BYTES_PER_PARTICLE = 4000  # at the least: its cells, modes and neighbours


@dataclass(frozen=True)
class Search:
    times: np.ndarray
    """The numbers of those that were used."""
    fitted: np.ndarray
    held_out: np.ndarray
    shapes: Shapes
    """Of the fitted particles. Its space has the periodic axes that were found."""
    side: float
    """Of a cell."""
    sets: list[WholeSet]
    n_unconfirmed: int
    """So many more would be sets, but too few held-out particles start in them."""
    unstirred: float
    """The share of the particles whose neighbours hardly part."""
    memberships: np.ndarray
    """(particles, sets), from 0 outside to 1. NaN for a particle that was never seen."""

    @property
    def labels(self) -> np.ndarray:
        """Sets count from 1, and 0 is the background."""
        return np.pad(np.nan_to_num(self.memberships), ((0, 0), (1, 0))).argmax(axis=1)


def require_room(n_particles: int) -> None:
    purpose = f"Learning from {n_particles:,} particles"
    require_memory(_BYTES_PER_PARTICLE * n_particles, purpose, "Give fewer --particles.")


def _usable(there: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The particles that are seen at two or more of these times."""
    usable = np.flatnonzero(there[:, times].sum(axis=1) > 1)
    if len(usable) < FEWEST_PARTICLES:
        raise InputError(
            f"There are too few particles: {len(usable):,} of {len(there):,} are seen among others "
            f"at two times or more, and coherent sets need {FEWEST_PARTICLES}. Give thousands "
            "that cover the region, or a velocity field."
        )
    return usable


def _split(
    there: np.ndarray, most: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times with enough particles, the particles to fit, and those to hold out."""
    drawn = rng.permutation(_usable(there, np.arange(there.shape[1])))[:most]
    held_out, fitted = np.split(drawn, [round(_HELD_OUT_SHARE * len(drawn))])
    counts = there[fitted].sum(axis=0)
    times = np.flatnonzero(counts >= max(_FEWEST_AT_A_TIME, _LEAST_SHARE_AT_A_TIME * counts.max()))
    times = times[sampled_times(len(times), _MOST_TIMES)]
    usable = _usable(there, times)
    fitted = fitted[there[fitted][:, times].any(axis=1)]
    return times, np.sort(fitted), np.intersect1d(held_out, usable)


def _memberships(
    space: Space, fitted: np.ndarray, sets: list[WholeSet], tracks: np.ndarray
) -> np.ndarray:
    """Of any tracks: the mean of their fitted neighbours' if they belong to a set, and else 0."""
    memberships = np.full((len(tracks), len(sets)), np.nan, dtype=np.float32)
    known = np.flatnonzero(seen(tracks).any(axis=1))
    memberships[known] = 0
    in_any = np.any([whole.within for whole in sets], axis=0)
    near = known[in_any[nearest(space, fitted, tracks[known], 1)].any(axis=(1, 2))]
    neighbours = nearest(space, fitted, tracks[near])
    for column, whole in enumerate(sets):
        inside = stays_beside(whole.within, neighbours)
        memberships[near[inside], column] = whole.membership[neighbours[inside]].mean(axis=(1, 2))
    return memberships


def search(
    space: Space, positions: np.ndarray, criteria: Criteria, n_particles: int, seed: int
) -> Search:
    """Learn from at most `n_particles` of the (particles, times, axes) tracks, and label all."""
    rng, there = np.random.default_rng(seed), seen(positions)
    times, fitted, held_out = _split(there, n_particles, rng)
    require_room(len(fitted))
    tracks = positions[np.ix_(fitted, times)]
    space = with_seams(space, tracks)
    edge = on_edge(space, tracks)
    if np.count_nonzero(~edge) < max(FEWEST_FREE, _LEAST_ENCLOSED * len(tracks)):
        raise InputError(
            "Nearly all particles start from a few points or along a line, so they enclose no "
            "fluid. Seed an area, or choose a window that starts once they have spread."
        )
    shapes = Shapes(space, tracks[:, sampled_times(len(times))].swapaxes(0, 1).astype(float))
    volume = float(np.median(shapes.volumes[shapes.volumes > 0]))
    side = (_PARTICLES_PER_CELL * volume) ** (1 / len(space.names))
    features = random_bins(space, tracks, side, rng)
    solve = partial(leading_modes, features, features.sum(axis=0), seed=seed)
    neighbours = nearest(space, tracks, tracks)
    judges = nearest(space, tracks, positions[np.ix_(held_out, times)], 2)
    beside = neighbours[:, 0, :_BESIDE]
    stretch, spins = deformation(space, tracks)
    calm, spinning = stretch < criteria.min_stirring, spins[beside].mean(axis=1) > 0.5
    near_edge = edge[beside].any(axis=1)
    selector = Selector(shapes, neighbours, judges, near_edge, calm, spinning, criteria, solve)
    found = selector.select(~edge)
    sets = [whole for whole in found if whole.retention.interval[0] > 0.5]
    memberships = np.zeros((len(positions), 0), dtype=np.float32)
    if sets:
        batches = (positions[batch][:, times] for batch in slices(len(positions), _BATCH))
        label = partial(_memberships, space, tracks, sets)
        memberships = np.vstack(list(parallel_map(label, batches)))
        memberships /= np.nanmax(memberships, axis=0)
    unsure = len(found) - len(sets)
    return Search(times, fitted, held_out, shapes, side, sets, unsure, calm.mean(), memberships)
