"""From tracks to coherent sets: features, modes and a selection at each of a few length scales."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ranndy.errors import InputError
from ranndy.limits import require_memory
from ranndy.parallel import parallel_map, slices
from ranndy_app.flows.modes import RandomBins, cell_means, evaluate, leading_modes
from ranndy_app.flows.neighbours import Shapes, nearest, on_edge, sampled_times, seen, with_seams
from ranndy_app.flows.selection import LEVEL, Criteria, HeldOut, Selection, Selector
from ranndy_app.flows.space import Space

FEWEST_PARTICLES = 400
MOST_TIMES = 256
_HELD_OUT_SHARE = 0.25
_FEWEST_AT_A_TIME, _LEAST_SHARE_AT_A_TIME = 30, 0.05
_PARTICLES_PER_CELL = (6, 12, 24)
_LEAST_SEEN = 0.6
_MODES = (32, 64, 128, 256)
_SPECTRUM_SPAN = 2.5  # modes that blur this much faster than the usual set are its overtones
_FASTEST_RATE = 0.25  # of a set that spans a few cells
_PARTICLES_PER_MODE = 50
_AS_GOOD = 0.5  # wider outlines alone raise the score by less
_BESIDE = 5
_BATCH = 20_000
_BYTES_PER_PARTICLE = 4000  # at the least: its cells and modes at all scales


class Scale(NamedTuple):
    """The sets that cells of one size give."""

    bins: RandomBins
    selection: Selection
    weights: np.ndarray
    """(cells, sets)"""
    n_modes: int
    complete: bool
    """More modes would hardly show more sets."""

    @property
    def score(self) -> float:
        return sum(region.evidence for region in self.selection.sets)


@dataclass(frozen=True)
class Search:
    space: Space
    """With the periodic axes that were found."""
    times: np.ndarray
    """The numbers of those that were used."""
    fitted: np.ndarray
    held_out: np.ndarray
    shapes: Shapes
    """Of the fitted particles."""
    scales: list[Scale]
    best: Scale
    memberships: np.ndarray
    """(particles, sets), from 0 to 1. NaN for a particle that was never seen."""

    @property
    def labels(self) -> np.ndarray:
        """Sets count from 1, and 0 is the background."""
        background = np.full((len(self.memberships), 1), LEVEL, dtype=np.float32)
        return np.hstack([background, np.nan_to_num(self.memberships)]).argmax(axis=1)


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
    if len(times) > MOST_TIMES:
        times = times[np.linspace(0, len(times) - 1, MOST_TIMES).round().astype(int)]
    usable = _usable(there, times)
    fitted = fitted[there[fitted][:, times].any(axis=1)]
    return times, np.sort(fitted), np.intersect1d(held_out, usable)


def _share_seen(there: np.ndarray) -> float:
    """Of the times between each track's ends, but not so low that cells would be nearly empty."""
    spans = there.shape[1] - there.argmax(axis=1) - there[:, ::-1].argmax(axis=1)
    return max(float(there.sum() / spans.sum()), _LEAST_SEEN)


def _complete(selection: Selection, last_rate: float) -> bool:
    """Whether modes that blur faster than `last_rate` would hardly show more sets."""
    rates = [region.rate for region in selection.sets or selection.unstirred[:1]]
    return bool(last_rate > (_SPECTRUM_SPAN * np.median(rates) if rates else _FASTEST_RATE))


def _chosen(scales: list[Scale]) -> Scale:
    """The middle one, unless the best score comes with more sets or is twice as high.

    Small cells show the gaps between particles, and large ones blur a set into its surroundings.
    """
    best, middle = max(scales, key=lambda scale: scale.score), scales[len(scales) // 2]
    as_many = len(middle.selection.sets) >= len(best.selection.sets)
    return middle if as_many and middle.score >= _AS_GOOD * best.score else best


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
    near_edge = edge[nearest(space, tracks, tracks, seen(tracks).argmax(axis=1), _BESIDE)].any(1)
    judge = HeldOut.among(space, tracks, positions[np.ix_(held_out, times)])
    shapes = Shapes(space, tracks[:, sampled_times(len(times))].swapaxes(0, 1).astype(float))
    selector = Selector(shapes, judge, near_edge, criteria)
    most_modes = max(len(tracks) // _PARTICLES_PER_MODE, _MODES[0])
    if np.count_nonzero(~edge) < max(4 * _MODES[0], 2 * most_modes):
        raise InputError(
            "Nearly all particles start from a few points or along a line, so they enclose no "
            "fluid. Seed an area, or choose a window that starts once they have spread."
        )
    # Larger cells widen a set, so particles that are only in a gap count too.
    volume = float(np.median(shapes.volumes[shapes.volumes > 0])) * _share_seen(seen(tracks))

    def at_scale(choice: tuple[int, np.random.Generator]) -> Scale:
        per_cell, own_rng = choice
        side = (per_cell * volume) ** (1 / len(space.names))
        bins, features = RandomBins.draw(space, tracks, side, own_rng)
        solve = partial(leading_modes, features, features.sum(axis=0), rng=own_rng)
        for count in (count for count in _MODES if count <= most_modes):
            modes = solve(~edge, count)
            selection = selector.select(modes, solve)
            if complete := _complete(selection, modes.rates[-1]):
                break
        # A mean over cells blurs a membership once, which its rate undoes.
        sharpened = [region.membership * np.exp(region.rate) for region in selection.sets]
        functions = np.array(sharpened, dtype=np.float32).reshape(-1, len(tracks)).T
        return Scale(bins, selection, cell_means(features, functions), count, complete)

    choices = zip(_PARTICLES_PER_CELL, rng.spawn(len(_PARTICLES_PER_CELL)), strict=True)
    scales = list(parallel_map(at_scale, choices))
    best = _chosen(scales)

    def label(batch: slice) -> np.ndarray:
        return evaluate(best.bins.features(positions[batch][:, times]), best.weights).clip(0, 1)

    memberships = np.zeros((len(positions), 0), dtype=np.float32)
    if best.selection.sets:
        memberships = np.vstack(list(parallel_map(label, slices(len(positions), _BATCH))))
        memberships[~there[:, times].any(axis=1)] = np.nan
    return Search(space, times, fitted, held_out, shapes, scales, best, memberships)
