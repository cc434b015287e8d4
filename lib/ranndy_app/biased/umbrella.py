"""Umbrella windows, combined by MBAR (Shirts and Chodera 2008), and how well they fit together."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, logsumexp

from ranndy.data.reweighting import effective_count
from ranndy.errors import InputError
from ranndy.intervals import block_weights
from ranndy.parallel import slices
from ranndy_app.kinetics.observables import Equilibrium
from ranndy_app.kinetics.sample import thinned

_MOST_ENERGIES = 2**24  # that the solver sees at once. Every frame then gets its weight.
_STRETCHES = 5  # of each window, which are resampled
_FEWEST_SHARED = 10  # effective frames, from which two windows can be compared


@dataclass(frozen=True)
class Restraints:
    """Each window adds half its spring times the squared distance from its centre."""

    centres: np.ndarray
    """(windows, variables)"""
    springs: np.ndarray
    """(windows, variables), in kT."""
    periods: np.ndarray
    """(variables,), and 0 for one that has none."""

    def apart(self, points: np.ndarray, centres: np.ndarray) -> np.ndarray:
        steps, periods = points - centres, np.where(self.periods > 0, self.periods, 1)
        return steps - self.periods * np.rint(steps / periods)

    def energies(self, points: np.ndarray, windows: slice | list[int] = slice(None)) -> np.ndarray:
        """(frames, windows)"""
        steps = self.apart(points[:, None], self.centres[windows])
        return np.sum(self.springs[windows] * steps**2, axis=-1) / 2

    @cached_property
    def neighbours(self) -> list[tuple[int, int]]:
        """Two windows with no third that is closer to both, in the order of their centres."""
        steps = self.apart(self.centres[:, None], self.centres)
        apart = np.sum(np.median(self.springs, axis=0) * steps**2, axis=-1)
        order = np.lexsort(self.centres.T[::-1]).tolist()
        return [
            (one, other)
            for place, one in enumerate(order)
            for other in order[place + 1 :]
            if not np.any(np.maximum(apart[one], apart[other]) < (1 - 1e-9) * apart[one, other])
        ]


@dataclass(frozen=True)
class Windows:
    restraints: Restraints
    positions: np.ndarray
    """(frames, variables), window after window, and NaN where they are not known."""
    owners: np.ndarray
    """(frames,): each frame's window."""

    @cached_property
    def members(self) -> list[np.ndarray]:
        known = np.flatnonzero(~np.isnan(self.positions).any(axis=1))
        known = known[np.argsort(self.owners[known], kind="stable")]
        sizes = np.bincount(self.owners[known], minlength=len(self.restraints.centres))
        return np.split(known, np.cumsum(sizes)[:-1])

    def _gains(self, pair: tuple[int, int]) -> list[np.ndarray]:
        """In the frames of each of two windows, the second's energy less the first's."""
        energies = (
            self.restraints.energies(self.positions[self.members[k]], [*pair]) for k in pair
        )
        return [pair[:, 1] - pair[:, 0] for pair in energies]

    def connected_groups(self) -> np.ndarray:
        """The same number for windows between which a chain of shared ground leads."""
        least = np.empty((len(self.members),) * 2)
        for window, frames in enumerate(self.members):
            energies = self.restraints.energies(self.positions[thinned(frames, 5000)])
            least[window] = np.min(energies - energies[:, [window]], axis=0)
        return connected_components(least + least.T <= 0, directed=False)[1]

    @cached_property
    def spring_factor(self) -> float:
        """By how much the springs that acted exceed the given ones, whatever the potential is.

        A change of restraint moves the mean energy gain by its variance (Shirts 2013).
        """
        factors = [
            2 * (first.mean() - second.mean()) / (first.var() + second.var())
            for first, second in map(self._gains, self.restraints.neighbours)
            if first.var() > 0
        ]
        return float(np.median(factors)) if factors else 1.0

    @cached_property
    def _offsets(self) -> np.ndarray:
        """(windows,): each one's free energy, plus the logarithm of its frames."""
        most = max(_MOST_ENERGIES // len(self.members) ** 2, 50)
        some = [thinned(frames, most) for frames in self.members]
        energies = np.vstack([self.restraints.energies(self.positions[frames]) for frames in some])
        return _solved(energies.T, list(map(len, some))) + np.log(list(map(len, self.members)))

    def combined(self) -> tuple[np.ndarray, Equilibrium]:
        """Each frame's log weight, and a resampling of stretches within each window.

        The windows' free energies follow each replicate to first order.
        """
        count = len(self.members)
        logs, groups = np.full(len(self.owners), -np.inf), np.zeros(len(self.owners), np.int32)
        pulls, shares = np.zeros((2, count * _STRETCHES, count))
        shared = np.zeros((count, count))
        stretches = (part for frames in self.members for part in np.array_split(frames, _STRETCHES))
        for group, stretch in enumerate(stretches):
            groups[stretch], top = group, None
            for rows in slices(len(stretch), _MOST_ENERGIES // 8 // count):
                terms = self._offsets - self.restraints.energies(self.positions[stretch[rows]])
                logs[stretch[rows]] = own = -logsumexp(terms, axis=1)
                chances, top = np.exp(terms + own[:, None]), own.max() if top is None else top
                pulls[group] += chances.sum(axis=0)
                shares[group] += np.exp(np.minimum(own - top, 300)) @ chances
                shared += chances.T @ chances
        draws = block_weights(len(pulls)).reshape(-1, count, _STRETCHES)
        draws = (draws / draws.mean(axis=2, keepdims=True)).reshape(len(draws), -1)
        # Draws over n stretches scatter less than the stretches do, by (n - 1) / (n + 1).
        widening = np.sqrt((_STRETCHES + 1) / (_STRETCHES - 1))
        response = np.linalg.pinv(np.diag(shared.sum(axis=1)) - shared, hermitian=True)
        shifts = widening * (draws - 1) @ pulls @ response
        shares /= shares.sum(axis=1, keepdims=True) + 1e-300
        factors = draws**widening * np.exp(np.clip(shifts @ shares.T, -30, 30))
        return logs, Equilibrium(np.zeros(0), groups, factors)

    def _in_common(self, pair: tuple[int, int]) -> list[np.ndarray]:
        """Weights that turn each of two windows into the ground that they share (Bennett 1976)."""
        sizes = np.log([len(self.members[window]) for window in pair])
        gap = np.diff(self._offsets[[*pair]] - sizes)
        first, second = self._gains(pair)
        return [expit(gap - first), expit(second - gap)]

    @cached_property
    def overlaps(self) -> np.ndarray:
        """Of each two neighbours: 1 if they are alike, and 0 if they share nothing."""
        pairs = self.restraints.neighbours
        return np.array([sum(side.mean() for side in self._in_common(pair)) for pair in pairs])

    def contrasts(
        self, frames: np.ndarray, points: np.ndarray
    ) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
        """For neighbours, how far their `points` lie apart on shared ground, in spreads.

        In equilibrium that is zero. What chance allows is taken off.
        """
        places = np.full(len(self.owners), -1, np.int32)
        places[frames] = np.arange(len(frames))
        for pair in self.restraints.neighbours:
            moments = []
            for window, weights in zip(pair, self._in_common(pair), strict=True):
                rows = places[self.members[window]]
                own, weights = points[rows[rows >= 0]], weights[rows >= 0]
                if effective_count(weights) >= _FEWEST_SHARED:
                    weights = weights / weights.sum()
                    own = own - (mean := weights @ own)
                    parts = np.array_split(weights[:, None] * own, _STRETCHES)
                    error = sum(part.sum(axis=0) ** 2 for part in parts)
                    moments.append((mean, weights @ own**2, error))
            if len(moments) == 2:
                means, variances, errors = np.array(moments).swapaxes(0, 1)
                apart = np.abs(means[0] - means[1]) - 3 * np.sqrt(errors.sum(axis=0))
                yield pair, apart / (np.sqrt(variances.mean(axis=0)) + 1e-30)


def _solved(energies: np.ndarray, counts: list[int]) -> np.ndarray:
    log = logging.getLogger("pymbar")
    level = log.level
    log.setLevel(logging.ERROR)  # on import it advertises JAX and warns of tools that are not used
    try:
        from pymbar import MBAR
    except ImportError:
        raise InputError(
            'Umbrella windows need pymbar. Install it with: pip install ".[umbrella]"'
        ) from None
    else:
        with np.errstate(all="ignore"):
            return MBAR(energies, counts, solver_protocol="robust").f_k
    finally:
        log.setLevel(level)
