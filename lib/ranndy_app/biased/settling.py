"""When a bias has stopped changing, judged by its values at the same place at different times."""

from dataclasses import dataclass

import numpy as np

from ranndy_app.kinetics.clusters import k_means, nearest

_N_STRETCHES, _N_SHORT_STRETCHES = (
    20,
    400,
)  # the short ones catch a bias that fills its first well quickly
_LEAST_SHARE = 0.1  # for a bias that changed at all: it costs a twentieth of the precision
_FRAMES_PER_PLACE, _MOST_PLACES = 100, 64
_FEWEST_FRAMES, _MOST_FRAMES = 400, 40_000
_FEWEST_VISITS = 3  # frames that give a place's mean bias
_SETTLED = 0.5  # kT: weights then change by less than they scatter within any well
_SCATTERS = (3, 1.5)  # times the usual shift and scatter in the second half, which counts as final
# In kT per quarter of a run. Well-tempered hills add more at any bias factor of 3 or above.
_GROWING = 0.5


@dataclass(frozen=True)
class Settling:
    share: float
    """Of the run, after which the bias no longer changes. At most a half."""
    growth: float
    """By how many kT it kept rising everywhere after the first quarter, or 0 if it did not."""


def _means(energies: np.ndarray, places: np.ndarray) -> np.ndarray:
    visits = np.bincount(places, minlength=_MOST_PLACES)
    sums = np.bincount(places, energies, _MOST_PLACES)
    return sums / np.where(visits >= _FEWEST_VISITS, visits, np.nan)


def _growth(energies: np.ndarray, places: np.ndarray) -> float:
    quarters = zip(np.array_split(energies, 4), np.array_split(places, 4), strict=True)
    rises = np.diff([_means(*quarter) for quarter in quarters], axis=0)
    shared = [rise[~np.isnan(rise)] for rise in rises]
    if all(len(rise) and np.median(rise) > _GROWING for rise in shared):
        return float(sum(np.median(rise) for rise in shared[1:]))
    return 0


def _changing_share(changes: np.ndarray, n_stretches: int) -> float:
    """The first stretches, in which the bias is shifted or has another shape than later on."""
    stretches = [part[~np.isnan(part)] for part in np.array_split(changes, n_stretches)]
    sizes = np.array(
        [(abs(part.mean()), part.std()) if len(part) else (0, 0) for part in stretches]
    )
    early, late = np.split(sizes, [n_stretches // 2])
    changing = (early > _SETTLED + np.sqrt(np.mean(late**2, axis=0)) * _SCATTERS).any(axis=1)
    return int(np.argmin(np.r_[changing, False])) / n_stretches


def settling(points: np.ndarray, energies: np.ndarray, *, adaptive: bool) -> Settling:
    """For one run, from its slow coordinates and its bias in kT.

    An `adaptive` bias is known to change, even where that is lost in its scatter.
    """
    if not np.ptp(energies):
        return Settling(0, 0)
    if len(points) < _FEWEST_FRAMES:
        return Settling(_LEAST_SHARE * adaptive, 0)
    every = -(-len(points) // _MOST_FRAMES)
    points, energies = points[::every], energies[::every]
    count = min(len(points) // _FRAMES_PER_PLACE, _MOST_PLACES)
    seeds = points[:: -(-len(points) // (_FRAMES_PER_PLACE * _MOST_PLACES))]
    places = nearest(points, k_means(seeds, count))
    half = len(points) // 2
    changes = energies - _means(energies[half:], places[half:])[places]
    share = _changing_share(changes, _N_STRETCHES)
    n_short = min(_N_SHORT_STRETCHES, len(changes) // _FEWEST_VISITS)
    if share or adaptive or _changing_share(changes, n_short):
        share = max(share, _LEAST_SHARE)
    return Settling(share, _growth(energies, places))
