"""Relaxation rates of a reversible diffusion, from equilibrium samples and with no lag."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np

from ranndy.bases.cross_validation import N_FOLDS
from ranndy.data.frames import JoinedRun, as_runs, column_names, spread_rows
from ranndy.data.statistics import measure
from ranndy.errors import InputError
from ranndy.limits import require_memory
from ranndy.method.basis import Task
from ranndy.method.estimator import PROBE_FRAMES, Estimator, phases
from ranndy.method.network import Network
from ranndy.method.random_network import RandomNetwork
from ranndy.method.solves import Truncation, require_rank, whiten, with_constant
from ranndy.parallel import own_threads, parallel_map, slices

_BLOCKS = 5 * N_FOLDS  # from all over the data, so that a fold meets every state
_CUTS = [Truncation(10.0**-exponent) for exponent in range(1, 11)]  # chosen on held-out folds
_SIMILAR_PACE = 0.25  # features whose crossing times are this close need no emphasis


def _slowest(sums: np.ndarray, truncation: Truncation) -> tuple[np.ndarray, np.ndarray]:
    """Rising rates, and weights with the constant's first, from (overlap, stiffness) sums."""
    overlap, stiffness = sums
    whitening, _ = whiten(overlap, truncation)
    white = whitening[:, 1:]
    rates, vectors = np.linalg.eigh(white.T @ stiffness @ white / overlap[0, 0])
    return rates, with_constant(whitening, vectors)


def _held_out_loss(folds: np.ndarray, truncation: Truncation, n_modes: int) -> float:
    """The summed log rates on held-out folds, plus their distance from the fitted ones.

    The second term rejects functions that merely single out a stray sample.
    """
    pooled, fitted = np.zeros((2, n_modes)), []
    for held_out in folds:
        rates, weights = _slowest(folds.sum(axis=0) - held_out, truncation)
        if len(rates) < n_modes:
            return np.inf
        modes = weights[:, 1 : n_modes + 1]
        pooled += np.sum(modes * (held_out @ modes), axis=1)
        fitted.append(np.log(np.maximum(rates[:n_modes], 1e-300)))
    tested = np.log(np.maximum(pooled[1] / pooled[0], 1e-300))
    return float(np.sum(tested + np.abs(tested - np.mean(fitted, axis=0))))


def _fold_sums(network: Network, samples: JoinedRun, diffusion: np.ndarray) -> np.ndarray:
    """(folds, 2, n, n): the overlap and the stiffness of the constant and the basis."""
    require_memory(
        200 * network.width**2,
        f"The moments of {network.width:,} basis functions",
        "Use a narrower last layer (widths).",
    )

    def products(rows: slice) -> np.ndarray:
        values, gradient, _ = network.derivatives(samples.rows(rows.start, rows.stop))
        values = np.column_stack([np.ones(len(values)), values])
        slopes = (np.sqrt(diffusion)[:, None] * gradient).reshape(-1, network.width)
        return np.array([values.T @ values, np.pad(slopes.T @ slopes, (1, 0))])

    length = min(2048 // (1 + len(diffusion)), len(samples) // _BLOCKS)
    chunks = slices(len(samples), max(length, 1))
    folds = np.zeros((N_FOLDS, 2, network.width + 1, network.width + 1))
    for index, sums in enumerate(parallel_map(products, chunks)):
        folds[index * _BLOCKS // len(chunks) % N_FOLDS] += sums
    return folds


def _variants(network: Network, crossing_times: np.ndarray) -> list[Network]:
    """The network and, if some features diffuse far faster, one that depends less on those."""
    emphasis = crossing_times / crossing_times.max()
    if emphasis[emphasis > 0].min() > _SIMILAR_PACE:
        return [network]
    encoder = replace(network.encoder, factor=network.encoder.factor * emphasis)
    return [network, replace(network, encoder=encoder)]


@dataclass(eq=False, repr=False, kw_only=True)
class Generator(Estimator):
    """The generator of dX = D grad log(pi) dt + sqrt(2 D) dW, from samples of pi in any order.

    It solves E[grad psi' D grad psi] w = rate E[psi psi'] w, so the potential need not be known.
    For dX = -grad V dt + sqrt(2 / beta) dW, the diffusion D is 1 / beta.

    Parameters
    ----------
    diffusion : D, one number or one per feature. Rates are proportional to it.
    n_components : how many functions to learn, counting the constant, which comes first.
    basis : a smooth `RandomNetwork`. "auto" is the paper's network with steeper neurons, and a
        rank cut and a weighting of the features chosen by cross-validation.
    rank_cut, random_state : as in `Koopman`.

    Attributes
    ----------
    eigenvalues_ : (n_components,), descending from 0.
    rates_ : minus the eigenvalues.
    timescales_ : (n_components - 1,), the inverse rates.

    Examples
    --------
    >>> samples = np.random.default_rng(0).normal(0, 0.5, size=20_000)
    >>> Generator(diffusion=0.25, n_components=2, random_state=0).fit(samples).rates_.round(1)
    array([0., 1.])
    """

    diffusion: Any = 1.0

    def fit(self, X: Any, y: None = None) -> Self:
        """Learn from samples of the equilibrium.

        Parameters
        ----------
        X : samples (m, features), or a list of such arrays.
        y : ignored.
        """
        runs = as_runs(X)
        samples = JoinedRun(runs)
        rng = self._start(samples.shape[1], column_names(X))
        diffusion, statistics = self._diffusion_per_feature(), measure(runs)
        self.basis_ = self._fresh_basis(RandomNetwork(weight_scale=2.0))
        self.basis_._build(Task(statistics, self.n_components, rng))
        n_modes, networks, cuts = self.n_components - 1, [self.basis_.network_], [self._truncation]
        if self._is_automatic and n_modes and len(samples) > _BLOCKS:
            networks = _variants(networks[0], statistics.deviation**2 / diffusion)
            cuts = _CUTS if self.rank_cut is None else cuts
        with own_threads():
            folds = [_fold_sums(network, samples, diffusion) for network in networks]
            options = list(product(range(len(networks)), cuts))
            losses = [0.0]
            if options[1:]:
                losses = list(
                    parallel_map(lambda o: _held_out_loss(folds[o[0]], o[1], n_modes), options)
                )
            best, truncation = options[np.argmin(losses)]
            self.basis_.network_ = networks[best]
            rates, weights = _slowest(folds[best].sum(axis=0), truncation)
        self.rank_ = weights.shape[1]
        require_rank(self.rank_, self.n_components)
        weights = weights[:, : self.n_components]
        self.rates_ = np.r_[0, np.maximum(rates[:n_modes], np.finfo(float).tiny)]
        self.eigenvalues_, self.timescales_ = 0 - self.rates_, 1 / self.rates_[1:]
        self.weights_ = weights * phases(self._combine(spread_rows(runs, PROBE_FRAMES), weights))
        return self

    def _diffusion_per_feature(self) -> np.ndarray:
        try:
            values = np.broadcast_to(np.asarray(self.diffusion, dtype=float), self.n_features_in_)
        except (TypeError, ValueError):
            values = np.zeros(1)
        if not (np.isfinite(values) & (values > 0)).all():
            raise InputError(
                f"diffusion is {self.diffusion!r}. Give one positive number, or one for each of "
                f"the {self.n_features_in_} features."
            )
        return values
