"""One rate matrix, and the questions put to it: timescales, populations, passages, pathways."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra, shortest_path

from ranndy.checks import fraction
from ranndy.errors import InputError
from ranndy.intervals import Estimate, estimate, resampled
from ranndy_app.kinetics.thresholds import ENOUGH_TRANSITIONS, LEAST_RATE

_MOST_PATHWAYS, _MINOR_PATHWAY = 5, 0.01  # of the flux: less is not worth a line

_VISITED = 0.5  # frames. A condition may never be in a state that it shares with others.

End = int | Sequence[int]
"""A state, or a set of them."""


class Pathway(NamedTuple):
    states: list[int]
    flux: Estimate
    """Passages along it per frame: in equilibrium or, where runs do not return, as sampled."""
    share: Estimate


def with_diagonal(rates: np.ndarray) -> np.ndarray:
    return rates - np.eye(rates.shape[-1]) * rates.sum(axis=-1, keepdims=True)


def _by_row(counts: np.ndarray) -> np.ndarray:
    counts = counts + 1e-9 * np.eye(counts.shape[-1])
    return counts / counts.sum(axis=-1, keepdims=True)


def step_matrices(moves: np.ndarray) -> np.ndarray:
    """The transition matrix that leads from the counts after one step to those after two.

    Whatever lasts less than a step, as the blur of a camera's frame does, enters both and cancels.
    `moves` is (..., 3, from, to), as in `Expected`. Single steps decide where there are no double.
    """
    single, first, both = np.moveaxis(moves, -3, 0)
    return np.linalg.solve(first + np.eye(moves.shape[-1]), both + _by_row(single))


def rates_of(matrices: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The rate matrices, per step, behind transition matrices (Israel, Rosenthal and Wei 2001).

    That is the matrix logarithm, here by Gauss's quadrature. Noise can make a rate negative, so
    each is at `least` so high, or zero where that is. Each state keeps its lifetime.
    """
    stay = np.eye(matrices.shape[-1])
    moves = matrices - stay
    # A process that is over within one step has no logarithm, and is only known to be that fast.
    lowest = np.linalg.eigvals(moves).real.min(axis=-1)[..., None, None]
    moves = moves / np.maximum(-lowest / 0.98, 1)
    nodes, weights = np.polynomial.legendre.leggauss(10)
    logarithm = sum(
        weight / 2 * np.linalg.solve(stay + (1 + node) / 2 * moves, moves)
        for node, weight in zip(nodes, weights, strict=True)
    )
    rates = np.maximum(logarithm, least) * (least > 0)
    leaving = -np.sum(logarithm * stay, axis=-1, keepdims=True)
    leaving = np.maximum(leaving, least.sum(axis=-1, keepdims=True))
    return with_diagonal(rates * leaving / np.maximum(rates.sum(axis=-1, keepdims=True), 1e-300))


def _widest_path(flux: np.ndarray, sources: list[int], targets: list[int]) -> list[int]:
    """The path whose narrowest link carries the most."""
    for least in np.unique(flux[flux > 0])[::-1]:
        links = csr_array(flux >= least)
        steps, before, _ = dijkstra(links, indices=sources, return_predecessors=True, min_only=True)
        if np.isfinite(steps[targets].min()):
            path = [targets[steps[targets].argmin()]]
            while path[0] not in sources:
                path.insert(0, int(before[path[0]]))
            return path
    return []


@dataclass(frozen=True)
class TransitionNetwork:
    """A Markov chain in continuous time. Times are in frames, and NaN is what was not seen."""

    generators: np.ndarray
    """(1 + replicates, from, to): the rate matrix, and those of the resampled data."""
    dwell: np.ndarray
    """(states,): the frames spent in each."""
    level: float
    step: int = 1
    """The frames over which moves were counted."""
    blocks: np.ndarray | None = None
    """The moves that it was measured from."""

    @classmethod
    def measure(
        cls,
        blocks: np.ndarray,
        seen: np.ndarray,
        step: int,
        level: float,
        replicates: int | None = None,
    ) -> "TransitionNetwork":
        """From the chain's expected `moves` per block, and those `seen` in the labels."""
        allowed = (seen > 0) & ~np.eye(len(seen), dtype=bool)
        reached = np.isfinite(shortest_path(csr_array(allowed)))
        counts = resampled(blocks)[: replicates and 1 + replicates] * reached
        # A few jumps cannot show what is noise or blur among them, so they count as they were seen.
        is_rare = allowed & (np.maximum(seen, counts[0, 0]) < ENOUGH_TRANSITIONS)
        counts *= np.where(is_rare, seen / (counts[0, 0] + 1e-30), 1)
        # The scatter of n events falls short of their counting error by about 1 / n.
        rng, draws, shape = np.random.default_rng(0), counts[1:, :1].shape, (counts[0, 0] + 1) ** 2
        counts[1:] *= rng.gamma(shape, 1 / shape, draws)
        # They may also be fewer than is usual. Jeffreys's prior adds half of one.
        counts[1:] *= 1 + allowed * rng.gamma(0.5, size=draws) / np.maximum(counts[1:, :1], 0.01)
        counted, matrices = _by_row(counts[:, 0]), step_matrices(counts)
        # Of a process that is faster than a long step, two steps leave only noise.
        outlasts = step > 1 and np.linalg.eigvals(counted[0]).real.min() < np.exp(-1)
        matrices += with_diagonal((counted - matrices) * (is_rare | outlasts))
        generators = rates_of(matrices, LEAST_RATE * (counted + 1e-15) * allowed) / step
        dwell = step * blocks[:, 0].sum(axis=(0, 2)) + 1e-9
        return cls(generators, dwell, fraction("level", level), step, blocks)

    def after(self, lag: float) -> np.ndarray:
        """(1 + replicates, from, to): exp(lag * generators), by squaring all at once."""
        tiny_step = np.eye(len(self.dwell)) + self.generators * lag / 2**20
        return np.linalg.matrix_power(tiny_step, 2**20)

    @property
    def matrices(self) -> np.ndarray:
        return self.after(self.step)

    @property
    def shares(self) -> np.ndarray:
        return self.dwell / self.dwell.sum()

    @cached_property
    def reached(self) -> np.ndarray:
        """(from, to): whether the transitions that were seen lead from one to the other."""
        return np.isfinite(shortest_path(csr_array(self.generators[0] > 0)))

    @cached_property
    def groups(self) -> np.ndarray:
        """(states,): the same number for states that are connected at all."""
        return connected_components(csr_array(self.reached), directed=False)[1]

    @cached_property
    def in_equilibrium(self) -> np.ndarray:
        """(states,): the set that runs move about in and never leave, if it is the system's.

        It must be the only one, and hold most frames. Shares within any other are no populations.
        """
        closed = (self.reached <= self.reached.T).all(axis=1) & (self.dwell > _VISITED)
        is_one_set = self.reached[closed][:, closed].all()
        is_moved_in = closed.sum() > 1 or len(closed) == 1
        return closed & (is_one_set and is_moved_in and self.shares[closed].sum() > 1 / 2)

    def is_balanced(self, sources: list[int], targets: list[int]) -> bool:
        """Whether passages between them are those of equilibrium."""
        return bool(self.in_equilibrium[sources].any() and self.in_equilibrium[targets].any())

    def highest_unseen_rate(self, dwell: np.ndarray) -> np.ndarray:
        """The rate at which no event in so many frames is only just plausible (Poisson)."""
        return -np.log(1 - self.level) / dwell

    def _within(self, members: np.ndarray) -> np.ndarray:
        return self.generators[:, members][:, :, members]

    @cached_property
    def stationary(self) -> np.ndarray:
        """(1 + replicates, states), within the set that is `in_equilibrium`."""
        populations, members = np.full(self.generators.shape[:2], np.nan), self.in_equilibrium
        if members.any():
            rates = with_diagonal(self._within(members))
            rates = rates / (np.abs(rates).max(axis=(1, 2), keepdims=True) + 1e-300)
            populations[:, members] = np.linalg.solve(rates.mT + 1, np.ones(members.sum()))
        return np.maximum(populations, 1e-300)

    def timescales(self) -> Estimate:
        """The relaxation times of the rate matrix in frames, from the slowest.

        Returns
        -------
        Estimate : `value` and `interval`. Between sets of states that are never left, the value is
            infinite and the interval a lower bound.
        """
        rates = np.sort(np.abs(np.linalg.eigvals(self.generators).real), axis=1)[:, 1:]
        never_left = (self.reached <= self.reached.T).all(axis=1)
        closed = np.unique(self.reached[never_left], axis=0)
        logs = -np.log(np.maximum(rates, 1e-100))
        middle, bounds = estimate(logs, self.level)
        # Sorting pushes close values apart: the estimate from the truth as the replicates from it.
        pushed = np.median(logs[1:], axis=0) - logs[0]
        bounds += np.column_stack([np.minimum(-2 * pushed, 0), np.maximum(-2 * pushed, 0)])
        times, bounds = np.exp(middle), np.exp(bounds)
        least = 1 / np.sum(self.highest_unseen_rate(closed @ self.dwell))
        times[: len(closed) - 1], bounds[: len(closed) - 1] = np.inf, (least, np.inf)
        return Estimate(times, bounds)

    def populations(self) -> Estimate:
        return estimate(self.stationary, self.level)

    def free_energies(self) -> Estimate:
        """In kT above the first state."""
        return estimate(np.log(self.stationary[:, :1] / self.stationary), self.level)

    def rates(self) -> Estimate:
        """Direct transitions per frame spent in the first state.

        Returns
        -------
        Estimate : `value` (from, to) and `interval`. A jump that was never seen has an upper bound.
        """
        rates, bounds = estimate(np.maximum(self.generators, 0), self.level)
        never = (rates == 0) & ~np.eye(len(rates), dtype=bool)
        bounds[..., 1] += never * self.highest_unseen_rate(self.dwell)[:, None]
        return Estimate(rates, bounds)

    def lifetimes(self) -> Estimate:
        """A state that is never left has only a lower bound."""
        leaving = -np.diagonal(self.generators, axis1=1, axis2=2)
        times, bounds = estimate(1 / np.where(leaving > 0, leaving, np.nan), self.level)
        at_least = 1 / self.highest_unseen_rate(self.dwell)
        bounds[:, 0] = np.where(leaving[0] > 0, bounds[:, 0], at_least)
        return Estimate(times, bounds)

    def passage_times(self) -> Estimate:
        """(from, to): the mean time to first arrive, among the runs that do."""
        times = np.where(np.eye(len(self.dwell)), 0 * self.generators, np.nan)
        for target, sources in enumerate(self.reached.T & ~np.eye(len(self.dwell), dtype=bool)):
            leaving = -self._within(sources)
            arriving = np.linalg.solve(leaving, self.generators[:, sources, target, None])
            times[:, sources, target] = (np.linalg.solve(leaving, arriving) / arriving)[..., 0]
        return estimate(times, self.level)

    def ends(self, source: End, target: End) -> tuple[list[int], list[int]]:
        """Both as lists, if pathways can lead from one to the other."""
        count = len(self.dwell)
        sources, targets = (
            sorted(end) if isinstance(end, set) else np.ravel(end).tolist()
            for end in (source, target)
        )
        both = [*sources, *targets]
        if not (sources and targets) or len(set(both) & set(range(count))) < len(both):
            raise InputError(
                f"Give two different states, or sets without a common one, from 0 to {count - 1}."
            )
        sources, targets = list(map(int, sources)), list(map(int, targets))
        if set(self.groups[sources]).isdisjoint(self.groups[targets]):
            raise InputError(f"No transitions connect states {source} and {target}. Choose others.")
        return sources, targets

    def committors_under(
        self, generators: np.ndarray, sources: list[int], targets: list[int]
    ) -> np.ndarray:
        """(1 + replicates, states), and 0 in a state from which no target is reached."""
        between = self.reached[:, targets].any(axis=1) & (generators[0].diagonal() < 0)
        between[[*sources, *targets]] = False
        committors = np.zeros(generators.shape[:2])
        committors[:, targets] = 1
        leaving = -generators[:, between][..., between]
        arriving = generators[:, between][..., targets].sum(axis=-1)
        committors[:, between] = np.linalg.solve(leaving, arriving[..., None])[..., 0]
        return np.clip(committors, 0, 1)

    def committors(self, source: End, target: End) -> Estimate:
        """From each state, the chance of reaching `target` before `source`.

        Parameters
        ----------
        source : A state, or several, counted from 0.
        target : Likewise, with none in common.

        Returns
        -------
        Estimate : The `value` for each state, and its `interval`.
        """
        committors = self.committors_under(self.generators, *self.ends(source, target))
        return estimate(committors, self.level)

    def slowest_ends(self) -> tuple[int, int] | None:
        """The two states that the slowest process parts most, in an order that runs follow."""
        if not (leads := self.reached & ~np.eye(len(self.dwell), dtype=bool)).any():
            return None
        rates, shapes = np.linalg.eig(self.generators[0])
        shape = shapes[:, np.argsort(-rates.real)[1]].real
        # Where runs never return, all later states tie, and the last of them is taken.
        onward = self.reached.sum(axis=1)
        apart = np.abs(shape[:, None] - shape) + 1e-9 * (onward[:, None] - onward + 1)
        return divmod(int(np.argmax(apart * leads)), len(shape))

    def traffic(self) -> np.ndarray:
        """(1 + replicates, from, to): transitions per frame in equilibrium."""
        flux = self.stationary[..., None] * np.maximum(self.generators, 0) * self.in_equilibrium
        return np.nan_to_num(flux)

    def net_flux(self, source: End, target: End) -> tuple[np.ndarray, np.ndarray]:
        """Per replicate, that of each link, and the share of the time since the `source`.

        Without an equilibrium, the sources have the share of the frames that they were given.
        """
        (sources, targets), rates = self.ends(source, target), self.generators
        shares = self.stationary if self.is_balanced(sources, targets) else self.shares
        since = np.zeros(rates.shape[:2])
        since[:, sources] = np.nan_to_num(shares[..., sources])
        between = np.asarray(self.reached[:, targets].any(axis=1))
        between[[*sources, *targets]] = False
        inflow = np.einsum("ri,rij->rj", since, rates[..., between])
        since[:, between] = np.linalg.solve(-self._within(between).mT, inflow[..., None])[..., 0]
        onward = self.committors_under(rates, sources, targets)
        flux = since[..., None] * np.maximum(rates, 0) * onward[:, None]
        return np.maximum(flux - flux.mT, 0), since.sum(axis=1)

    def pathways(self, source: End, target: End) -> list[Pathway]:
        """The routes that carry most of the net flux (Metzner, Schütte and Vanden-Eijnden 2009).

        Parameters
        ----------
        source : The state where the routes begin, or several, counted from 0.
        target : The state where they end, or several.

        Returns
        -------
        list of Pathway : At most five, each with its `states`, its `flux` and its `share` of all.
        """
        sources, targets = self.ends(source, target)
        flux = self.net_flux(sources, targets)[0]
        total, routes = np.maximum(flux[:, sources].sum(axis=(1, 2)), 1e-300), list[Pathway]()
        while len(routes) < _MOST_PATHWAYS and (path := _widest_path(flux[0], sources, targets)):
            carried = flux[:, path[:-1], path[1:]].min(axis=1)
            if carried[0] < _MINOR_PATHWAY * total[0]:
                break
            flux[:, path[:-1], path[1:]] -= carried[:, None]
            share = estimate(carried / total, self.level)
            routes.append(Pathway(path, estimate(carried, self.level), share))
        return routes


def transition_counts(runs: Sequence[np.ndarray], n_states: int) -> np.ndarray:
    """How often a run that was last in state i next reached state j. The label -1 is no state."""
    counts = np.zeros((n_states, n_states), dtype=int)
    for cores in runs:
        sequence = cores[cores >= 0]
        jumps = np.flatnonzero(sequence[:-1] != sequence[1:])
        np.add.at(counts, (sequence[jumps], sequence[jumps + 1]), 1)
    return counts


def rate_constants(
    network: TransitionNetwork, sources: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """(1 + replicates,): passages to the `targets` per frame spent in the `sources`, both masks.

    This is the reactive flux of transition path theory (Metzner, Schütte and Vanden-Eijnden 2009)
    over the population of the sources. For a chain of states it is the steady-state approximation.
    Unlike a mean passage time, it leaves out the waiting in other states, so the rates there and
    back are in the ratio of the two populations. It is zero if no transitions lead to the targets.
    """
    rates, ends = network.generators, (np.flatnonzero(mask).tolist() for mask in (sources, targets))
    onward = np.einsum("rij,rj->ri", rates[:, sources], network.committors_under(rates, *ends))
    balanced = network.in_equilibrium[sources].all()
    weights = network.stationary[:, sources] if balanced else network.dwell[sources]
    return np.sum(weights * onward, axis=-1) / weights.sum(axis=-1)


def count_passages(labels: list[np.ndarray], sources: np.ndarray, targets: np.ndarray) -> int:
    """How often a run gets all the way from the `sources` to the `targets`."""
    sides = targets.astype(np.int8) - sources
    visited = (sides[run] for run in labels)
    return sum(int(np.count_nonzero(np.diff(run[run != 0]) > 0)) for run in visited)
