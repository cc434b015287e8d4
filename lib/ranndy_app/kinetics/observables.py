"""Averages, free energies and decays in equilibrium, and the features behind the modes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array

from ranndy.data.frames import as_runs, read_chunks, spread_rows
from ranndy.errors import InputError
from ranndy.estimators.transfer_operators import Koopman
from ranndy.intervals import Estimate, estimate
from ranndy.parallel import slices
from ranndy_app.kinetics.projection import Projection, slow_coordinates
from ranndy_app.kinetics.transition_network import TransitionNetwork

FRAMES_PER_PASS = 2**20
_NEGLIGIBLE = 1e-3  # of a quantity's variance


@dataclass(frozen=True)
class Equilibrium:
    """In a replicate, a frame's weight is multiplied by the factor of its group."""

    weights: np.ndarray
    """(frames,)"""
    groups: np.ndarray
    """(frames,)"""
    factors: np.ndarray
    """(1 + replicates, groups)"""
    level: float = 0.95

    def sums(self, places: np.ndarray, count: int, values: np.ndarray | None = None) -> np.ndarray:
        """(1 + replicates, count): the weighted sum of the `values` in each place, or the weight.

        A frame with a negative place is in none.
        """
        table = coo_array((self.factors.shape[1], count)).tocsr()
        for rows in slices(len(places), FRAMES_PER_PASS):
            inside = places[rows] >= 0
            terms = self.weights[rows].astype(float) * (1 if values is None else values[rows])
            cells = self.groups[rows][inside], places[rows][inside]
            table += coo_array((terms[inside], cells), table.shape).tocsr()
        return self.factors @ table

    def shares(self, places: np.ndarray, count: int) -> np.ndarray:
        sums = self.sums(places, count)
        return sums / sums.sum(axis=1, keepdims=True)

    def estimate(self, replicates: np.ndarray) -> Estimate:
        return estimate(replicates, self.level)


def bin_of(values: Sequence[np.ndarray], edges: Sequence[np.ndarray]) -> np.ndarray:
    """Each frame's bin, counted through the grid, and -1 outside it or for NaN."""
    places = np.zeros(len(values[0]), np.int32)
    for rows in slices(len(places), FRAMES_PER_PASS):
        for column, ends in zip(values, edges, strict=True):
            bins = np.searchsorted(ends[:-1], column[rows], side="right") - 1
            inside = (bins >= 0) & (column[rows] <= ends[-1]) & (places[rows] >= 0)
            places[rows] = np.where(inside, places[rows] * (len(ends) - 1) + bins, -1)
    return places


def free_energy(
    equilibrium: Equilibrium, values: Sequence[np.ndarray], edges: Sequence[np.ndarray]
) -> Estimate:
    """Minus the logarithm of the density, in kT above the lowest bin. NaN in an empty one."""
    sizes = np.prod(np.meshgrid(*map(np.diff, edges), indexing="ij"), axis=0)
    density = equilibrium.sums(bin_of(values, edges), sizes.size) / sizes.ravel()
    energies = np.log(density.max(axis=1, keepdims=True) / np.where(density > 0, density, np.nan))
    return equilibrium.estimate(energies.reshape(-1, *sizes.shape))


class StateMeans(NamedTuple):
    """Both are (1 + replicates, states)."""

    means: np.ndarray
    shares: np.ndarray

    @property
    def overall(self) -> np.ndarray:
        """NaN if no state has a population, or if one that has lacks a mean."""
        terms = np.where(self.shares > 0, self.means * self.shares, 0)
        return np.where(self.shares.any(axis=1), terms.sum(axis=1), np.nan)


def state_means(
    equilibrium: Equilibrium, labels: np.ndarray, values: np.ndarray, shares: np.ndarray
) -> StateMeans:
    """Frames whose value is NaN are left out of their state's mean."""
    known, count = np.where(np.isnan(values), -1, labels), shares.shape[1]
    sums, sizes = equilibrium.sums(known, count, values), equilibrium.sums(known, count)
    return StateMeans(sums / np.where(sizes > 0, sizes, np.nan), shares)


class Exponentials(NamedTuple):
    """Both are (1 + replicates, states): the constant first, and then from the slowest."""

    rates: np.ndarray
    amplitudes: np.ndarray

    def at(self, lags: np.ndarray) -> np.ndarray:
        """(1 + replicates, lags)"""
        terms = zip(self.rates.T, self.amplitudes.T, strict=True)
        return np.real(sum(size[:, None] * np.exp(-np.outer(rate, lags)) for rate, size in terms))


def exponentials(network: TransitionNetwork, start: np.ndarray, means: np.ndarray) -> Exponentials:
    """The terms of start · exp(lag · generator) · means, for each replicate of all three."""
    values, right = np.linalg.eig(network.generators)
    sizes = (start[:, None] @ right)[:, 0] * np.linalg.solve(right, means[..., None])[..., 0]
    order = np.argsort(-values.real, axis=1, kind="stable")
    rates, sizes = (np.take_along_axis(terms, order, axis=1) for terms in (-values, sizes))
    rates[:, 0] = 0
    return Exponentials(rates, sizes)


class WithinStates:
    """What motion inside the states adds to a correlation. The chain knows nothing of it."""

    def __init__(
        self,
        equilibrium: Equilibrium,
        labels: np.ndarray,
        starts: np.ndarray,
        values: np.ndarray,
        means: StateMeans,
    ) -> None:
        self.equilibrium, self.labels = equilibrium, labels
        self.starts, self.values = starts, values
        self.means, self.centre = np.nan_to_num(means.means[0]), means.overall[0]
        self.between = float(means.shares[0] @ (self.means - self.centre) ** 2)
        self.longest = int(np.diff(starts).max()) // 2

    def at(self, lag: int) -> np.ndarray:
        """(1 + replicates,)"""
        equilibrium, size = self.equilibrium, self.equilibrium.factors.shape[1]
        sums = np.zeros((3, size))
        for rows in slices(len(self.labels) - lag, FRAMES_PER_PASS):
            later = slice(rows.start + lag, rows.stop + lag)
            first, second = (self.means[self.labels[side]] for side in (rows, later))
            now, then = self.values[rows] - first, self.values[later] - second
            weights = equilibrium.weights[rows] * ~np.isnan(now * then)
            for end in self.starts[(self.starts > rows.start) & (self.starts < later.stop)]:
                weights[max(end - lag - rows.start, 0) : end - rows.start] = 0
            crossed = now * (second - self.centre) + (first - self.centre) * then
            for total, terms in zip(sums, (1, now * then, crossed), strict=True):
                total += np.bincount(equilibrium.groups[rows], np.nan_to_num(weights * terms), size)
        pairs, within, crossed = sums @ equilibrium.factors.T
        # The replicates of the states' means already carry the scatter of the crossed terms.
        return within / pairs + crossed[0] / pairs[0]

    def horizon(self) -> float:
        """The lag from which it is lost in its error. Infinite if the runs end before that."""
        least, lag, was_lost = _NEGLIGIBLE * (self.at(0)[0] + self.between), 1, False
        while lag <= self.longest:
            correlation = self.at(lag)
            is_lost = abs(correlation[0]) <= max(2 * correlation[1:].std(), least)
            if is_lost and was_lost:  # once may be where an oscillation passes through zero
                return lag
            lag, was_lost = 2 * lag, is_lost
        return lag if was_lost else np.inf


@dataclass(frozen=True)
class FreeEnergy:
    edges: list[np.ndarray]
    energy: np.ndarray
    """In kT above the lowest bin, and NaN in empty bins."""


def free_energy_surface(
    projection: Projection,
    modes: Sequence[int] = (1, 2),
    *,
    bins: int = 60,
    weights: np.ndarray | None = None,
) -> FreeEnergy:
    """Minus the logarithm of the histogram over some modes.

    Parameters
    ----------
    projection : What `project` returned.
    modes : Columns of the model's `transform`, in which 1 is the slowest.
    bins : Their number along each mode.
    weights : One per frame of all runs. `States.weights` gives the surface of equilibrium, even if
        the runs started elsewhere.

    Returns
    -------
    FreeEnergy : The bins' `edges`, and their `energy` in kT above the lowest. NaN if empty.
    """
    available = projection.coordinates.shape[1]
    if not len(modes) or not all(1 <= mode <= available for mode in modes):
        raise InputError(f"modes is {modes!r}. Choose among 1 to {available}.")
    columns = np.array(modes) - 1
    ends = [(c.min(axis=0), c.max(axis=0)) for _, c in read_chunks(projection.coordinates)]
    edges = [np.histogram_bin_edges(np.array(ends, float)[..., column], bins) for column in columns]
    counts = np.zeros([bins] * len(modes))
    for start, chunk in read_chunks(projection.coordinates):
        in_chunk = None if weights is None else weights[start : start + len(chunk)]
        counts += np.histogramdd(chunk[:, columns].astype(float), edges, weights=in_chunk)[0]
    return FreeEnergy(list(edges), np.log(counts.max() / np.where(counts > 0, counts, np.nan)))


def driving_features(
    model: Koopman, runs: Any, labels: Sequence[str] | None = None, *, count: int = 5
) -> list[list[tuple[str, float]]]:
    """The features that follow each slow mode most closely.

    Parameters
    ----------
    model : A fitted, reversible `Koopman`.
    runs : One (frames, features) array, or a list of them.
    labels : One name per feature. By default the model's columns, or else numbers.
    count : How many features to give for each mode.

    Returns
    -------
    list : Per mode after the constant, a list of (label, correlation). A periodic feature is taken
        at its best phase, so its correlation has no sign.
    """
    runs = as_runs(runs, columns=model.columns_)
    labels = model.columns_ if labels is None else labels
    n_features = runs[0].shape[1]
    labels = [f"feature {index}" for index in range(n_features)] if labels is None else labels
    if len(labels) != n_features:
        raise InputError(f"There are {len(labels)} labels. Give one per feature, {n_features}.")
    frames = spread_rows(runs, min(100_000, 2**22 // n_features))
    modes = slow_coordinates(model, frames)[:, : model.n_components - 1]
    modes = (modes - modes.mean(axis=0)) / np.maximum(modes.std(axis=0), 1e-30)
    encoder = model.basis_.network_.encoder
    inputs = encoder(frames)
    inputs -= inputs.mean(axis=0)
    covariances = inputs.T @ modes / len(frames)
    correlations = covariances / np.maximum(inputs.std(axis=0), 1e-30)[:, None]
    for sine, cosine in enumerate(encoder.periodic, start=n_features):
        both = [cosine, sine]
        fit = np.linalg.pinv(np.cov(inputs[:, both].T)) @ covariances[both]
        correlations[cosine] = np.sqrt(np.abs(np.sum(fit * covariances[both], axis=0)))
    return [
        [(labels[i], float(column[i])) for i in np.argsort(-np.abs(column), kind="stable")[:count]]
        for column in correlations[:n_features].T
    ]
