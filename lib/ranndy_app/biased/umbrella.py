"""Umbrella windows: their frames in equilibrium, their weights, and how well they fit together."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.sparse import coo_array
from scipy.special import expit

from ranndy.data.reweighting import effective_count
from ranndy.intervals import block_weights
from ranndy_app.biased.mbar import Mbar, Restraints, spread_over
from ranndy_app.kinetics.observables import Equilibrium

_STRETCHES = 5  # of each window, which are resampled
_FEWEST_SHARED = 10  # effective frames, from which two windows can be compared
_RELAXING = 4.5  # standard errors by which a start must differ from the rest
_DISPLACED = 2  # spreads. If most first frames lie further out, all windows had to relax.
_TINY = 1e-300


def inefficiency(series: np.ndarray) -> float:
    """The frames that are worth one independent frame (Chodera and others 2007)."""
    series = series - series.mean()
    padded = next_fast_len(2 * len(series))  # scipy.signal would add to the start of every command
    covariances = irfft(np.abs(rfft(series, padded)) ** 2, padded)[: len(series)]
    positive = covariances[: np.argmax(np.r_[covariances, 0] <= 0)]
    return float(2 * positive.sum() / positive[0] - 1) if len(positive) else 1.0


def _relaxation(series: np.ndarray, *, displaced: bool) -> int:
    """Twice the start without which the mean is most precise (White 1997), if that stands out."""
    half, late = len(series) // 2, series[len(series) // 2 :]
    series, counts = series - late.mean(), np.arange(len(series), 0, -1)
    means = np.cumsum(series[::-1])[::-1] / counts
    variances = np.cumsum(series[::-1] ** 2)[::-1] / counts - means**2
    start, memory = int(np.argmin((variances / counts)[: half + 1])), inefficiency(late)
    if displaced:
        return min(max(2 * start, round(2 * memory)), half)
    if not start:
        return 0
    variance = variances[start] * (min(memory / start, 1) + memory / counts[start])
    stands_out = (series[:start].mean() - means[start]) ** 2 > _RELAXING**2 * variance
    return min(2 * start, half) * int(stands_out)


@dataclass(frozen=True)
class Windows:
    restraints: Restraints
    positions: np.ndarray
    """(frames, variables), window after window, and NaN where they are not known."""
    members: list[np.ndarray]
    """The frames of each window that count."""

    def of_windows(self, windows: list[int]) -> "Windows":
        members = [self.members[window] for window in windows]
        return Windows(self.restraints.of_windows(windows), self.positions, members)

    def series(self, window: int) -> np.ndarray:
        """(frames, variables): the distances from its centre."""
        points = self.positions[self.members[window]]
        return self.restraints.apart(points, self.restraints.centres[window])

    def relaxed(self) -> "Windows":
        """Without the start of each window that still drifts towards its equilibrium."""
        every = [self.series(window).T for window in range(len(self.members))]
        lates = [own[:, own.shape[1] // 2 :] for own in every]
        firsts = [
            np.abs(own[:, 0] - late.mean(axis=1)) / (late.std(axis=1) + _TINY)
            for own, late in zip(every, lates, strict=True)
        ]
        displaced = np.median(firsts, axis=0) > _DISPLACED
        members = []
        for frames, own in zip(self.members, every, strict=True):
            starts = (_relaxation(own[k], displaced=displaced[k]) for k in range(len(own)))
            members.append(frames[max(starts) :])
        return Windows(self.restraints, self.positions, members)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.array(list(map(len, self.members)))

    @cached_property
    def moments(self) -> np.ndarray:
        """(3, windows, variables): the mean distance from the centre, its variance, and how many
        independent frames there are."""
        found = [
            (own.mean(axis=0), own.var(axis=0), [len(own) / inefficiency(one) for one in own.T])
            for own in map(self.series, range(len(self.members)))
        ]
        return np.swapaxes(found, 0, 1)

    def _gains(self, pair: tuple[int, int]) -> list[np.ndarray]:
        """In the frames of each of two windows, the second's energy less the first's."""
        restraints = self.restraints.of_windows([*pair])
        energies = (restraints.energies(self.positions[self.members[k]]) for k in pair)
        return [pair[:, 1] - pair[:, 0] for pair in energies]

    @cached_property
    def gains(self) -> np.ndarray:
        """(2, neighbours, 2): the means and variances of those, in the first and the second."""
        every = map(self._gains, self.restraints.neighbours)
        moments = np.array([[(side.mean(), side.var()) for side in own] for own in every])
        return np.moveaxis(moments, -1, 0)

    @cached_property
    def mbar(self) -> Mbar:
        """It starts from the mean of the two bounds that the gains put on each step."""
        (first, second), count = np.transpose(self.restraints.neighbours), len(self.members)
        means, variances = self.gains
        trust = 1 / (1 + variances.sum(axis=1) + np.diff(means)[:, 0] ** 2)
        links = coo_array((trust, (first, second)), (count, count)).tocsc()
        steps = trust * means.mean(axis=1)
        pulls = np.bincount(second, steps, count) - np.bincount(first, steps, count)
        guess = spread_over(links + links.T, pulls)
        points = self.positions[np.concatenate(self.members)]
        return Mbar(self.restraints, points, self.sizes, guess)

    def combined(self) -> tuple[np.ndarray, Equilibrium]:
        """Each frame's log weight, and a resampling of stretches within each window.

        The windows' free energies follow each replicate to first order.
        """
        mbar, frames, count = self.mbar, np.concatenate(self.members), len(self.members)
        logs = np.full(len(self.positions), -np.inf)
        logs[frames] = mbar.logs[mbar.cell_of]
        groups, weights = np.zeros(len(logs), np.int32), np.zeros(len(logs))
        stretches = (part for own in self.members for part in np.array_split(own, _STRETCHES))
        for group, stretch in enumerate(stretches):
            groups[stretch] = group
            relative = np.exp(logs[stretch] - logs[stretch].max())
            weights[stretch] = relative / relative.sum()
        pulls = mbar.claimed(groups[frames], np.ones(len(frames)))
        shares = mbar.claimed(groups[frames], weights[frames])
        draws = block_weights(count * _STRETCHES).reshape(-1, count, _STRETCHES)
        draws = (draws / draws.mean(axis=2, keepdims=True)).reshape(len(draws), -1)
        # Draws over n stretches scatter less than the stretches do, by (n - 1) / (n + 1).
        widening = np.sqrt((_STRETCHES + 1) / (_STRETCHES - 1))
        shifts = widening * spread_over(mbar.shared, pulls.T @ (draws - 1).T)
        factors = draws**widening * np.exp(np.clip(shares @ shifts, -30, 30)).T
        return logs, Equilibrium(np.zeros(0), groups, factors)

    def _in_common(self, pair: tuple[int, int]) -> list[np.ndarray]:
        """Weights that turn each of two windows into the ground that they share (Bennett 1976)."""
        gap = np.diff(self.mbar.offsets[[*pair]] - np.log(self.sizes[[*pair]]))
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
        places = np.full(len(self.positions), -1, np.int32)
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
