"""What follows from a transition matrix: populations, rates, passage times and pathways."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, shortest_path

from ranndy.checks import fraction
from ranndy.errors import InputError

_DRAWS = 1000
_MOST_PATHWAYS, _MINOR_PATHWAY = 5, 0.01  # of the flux: less is not worth a line


class Estimate(NamedTuple):
    value: np.ndarray
    interval: np.ndarray
    """The value's shape, and then (low, high)."""


class Pathway(NamedTuple):
    states: list[int]
    flux: Estimate
    """Passages along it per frame, in equilibrium."""
    share: Estimate


def _overdispersion(blocks: np.ndarray) -> float:
    """How much more the blocks' transitions scatter than a Markov chain's would."""
    times = blocks.sum(axis=2)
    exits = times - np.diagonal(blocks, axis1=1, axis2=2)
    misses = exits - times * exits.sum(axis=0) / np.maximum(times.sum(axis=0), 1e-300)
    return max(float(np.sum(misses**2) / max(exits.sum(), 1)), 1)


def _widest_path(flux: np.ndarray, source: int, target: int) -> list[int]:
    """The path whose narrowest link carries the most."""
    for least in np.unique(flux[flux > 0])[::-1]:
        steps, before = shortest_path(
            csr_array(flux >= least), indices=source, return_predecessors=True
        )
        if np.isfinite(steps[target]):
            path = [target]
            while path[0] != source:
                path.insert(0, int(before[path[0]]))
            return path
    return []


@dataclass(frozen=True)
class TransitionNetwork:
    """Transitions between states. Times are in frames."""

    matrices: np.ndarray
    """(1 + draws, from, to) over one step: the estimate, and draws from its posterior."""
    step: int
    shares: np.ndarray
    reached: np.ndarray
    """(from, to): whether the transitions that were seen lead from one to the other."""
    groups: np.ndarray
    """(states,): the same number for states that are connected at all."""
    level: float

    @classmethod
    def measure(
        cls, blocks: np.ndarray, seen: np.ndarray, shares: np.ndarray, step: int, level: float
    ) -> "TransitionNetwork":
        """From expected transitions per block, and those `seen` in the frames' labels."""
        counts = blocks.sum(axis=0)
        groups, cycles = (connected_components(seen, connection=c)[1] for c in ("weak", "strong"))
        # A border that was crossed one way only says nothing of equilibrium: the frames decide.
        counts = np.where(cycles[:, None] == cycles, counts, (counts + counts.T) / 2)
        counts = (counts + 1e-9) * (groups[:, None] == groups)
        independent = counts / _overdispersion(blocks)
        draws = np.random.default_rng(0).gamma(independent, size=(_DRAWS, *counts.shape))
        every = np.concatenate([counts[None], draws + 1e-6 * counts])
        reached = np.isfinite(shortest_path(csr_array(seen)))
        matrices = every / every.sum(axis=2, keepdims=True)
        return cls(matrices, step, shares, reached, groups, fraction("level", level))

    def _estimate(self, values: np.ndarray, together: int = 1) -> Estimate:
        miss = (1 - self.level) / max(together, 1)
        tails = [miss / 2, 1 - miss / 2]
        low, high = np.quantile(values[1:], tails, axis=0, method="nearest")
        bounds = np.minimum(low, values[0]), np.maximum(high, values[0])
        return Estimate(values[0], np.stack(bounds, axis=-1))

    def _within(self, members: np.ndarray) -> np.ndarray:
        """Identity less the transition matrix, among some states."""
        return np.eye(len(members)) - self.matrices[:, members][:, :, members]

    def _stationary(self) -> np.ndarray:
        found = np.empty(self.matrices.shape[:2])
        for group in np.unique(self.groups):
            members = np.flatnonzero(self.groups == group)
            own = np.linalg.solve(self._within(members).mT + 1, np.ones(len(members)))
            found[:, members] = np.maximum(own, 1e-300) * self.shares[members].sum()
        return found

    def populations(self) -> Estimate:
        """In equilibrium. Groups of states that never meet keep their share of the frames.

        The intervals hold together, since states are ranked by these very numbers.
        """
        return self._estimate(self._stationary(), len(self.shares) - 1)

    def free_energies(self) -> Estimate:
        """In kT above the first state."""
        stationary = self._stationary()
        return self._estimate(np.log(stationary[:, :1] / stationary), len(self.shares) - 1)

    def rates(self) -> Estimate:
        """(from, to): direct transitions per frame spent in the first state."""
        return self._estimate(self.matrices * (1 - np.eye(len(self.shares))) / self.step)

    def lifetimes(self) -> Estimate:
        leaving = np.sum(self.matrices * (1 - np.eye(len(self.shares))), axis=2)
        left = self.reached.sum(axis=1) > 1
        return self._estimate(np.where(left, self.step / np.maximum(leaving, 1e-300), np.nan))

    def passage_times(self) -> Estimate:
        """(from, to): the mean time to first arrive. NaN where no passage was seen."""
        times = np.zeros_like(self.matrices)
        for target, group in enumerate(self.groups):
            others = np.setdiff1d(np.flatnonzero(self.groups == group), target)
            waits = np.full(len(others), float(self.step))
            times[:, others, target] = np.linalg.solve(self._within(others), waits)
        return self._estimate(np.where(self.reached, times, np.nan))

    def _committors(self, source: int, target: int) -> np.ndarray:
        count = len(self.shares)
        if source == target or not {source, target} <= set(range(count)):
            raise InputError(f"Give two different states from 0 to {count - 1}.")
        if self.groups[source] != self.groups[target]:
            raise InputError(f"No transitions connect states {source} and {target}. Choose others.")
        between = np.setdiff1d(np.flatnonzero(self.groups == self.groups[source]), [source, target])
        found = np.zeros(self.matrices.shape[:2])
        arriving = self.matrices[:, between, target, None]
        found[:, between] = np.linalg.solve(self._within(between), arriving)[..., 0]
        found[:, target] = 1
        return np.clip(found, 0, 1)

    def committors(self, source: int, target: int) -> Estimate:
        """From each state, the chance of reaching `target` before `source`."""
        return self._estimate(self._committors(source, target))

    def pathways(self, source: int, target: int) -> list[Pathway]:
        """The routes that carry most of the net flux, by transition path theory."""
        onward, traffic = self._committors(source, target), self._stationary()[..., None]
        traffic = traffic * self.matrices / self.step
        flux = np.maximum((traffic + traffic.mT) / 2 * (onward[:, None] - onward[..., None]), 0)
        total, found = np.maximum(flux[:, source].sum(axis=1), 1e-300), list[Pathway]()
        while len(found) < _MOST_PATHWAYS and (path := _widest_path(flux[0], source, target)):
            carried = flux[:, path[:-1], path[1:]].min(axis=1)
            if carried[0] < _MINOR_PATHWAY * total[0]:
                break
            flux[:, path[:-1], path[1:]] -= carried[:, None]
            found.append(Pathway(path, self._estimate(carried), self._estimate(carried / total)))
        return found
