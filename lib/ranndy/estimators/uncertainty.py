"""Error bars from the moments of blocks: a bootstrap for the data, and half bases for the basis."""

from dataclasses import dataclass, replace

import numpy as np

from ranndy.bases.cross_validation import N_FOLDS, overfit, validate
from ranndy.intervals import bootstrap_intervals, critical_value, merge_blocks, ranked
from ranndy.method.basis import Basis
from ranndy.method.moments import Moments
from ranndy.method.network import Network
from ranndy.method.solves import (
    Spectrum,
    Truncation,
    complex_spectrum,
    symmetric_spectrum,
    timescales,
)
from ranndy.parallel import own_threads, parallel_map

SPARE_MODES = 4
"""Modes beyond those asked for, which resampled data can mix with them."""
_AMPLE_PAIRS_PER_FUNCTION = 200  # from here on, perturbation theory gives the overfit
_FINER_CUT = 100  # lets in enough new directions for their gain to show


def _block_influence(
    spectrum: Spectrum, applied: np.ndarray, n_pairs: float
) -> tuple[np.ndarray, np.ndarray]:
    """How each block moves the weights (blocks, 1 + width, modes), and the eigenvalues' overfit.

    These are perturbation theory's first and second order in the blocks' noise.
    `applied` holds each block's x x' and x y', applied to the leading modes.
    """
    count = applied.shape[-1]
    overlaps = spectrum.right.T @ applied / n_pairs
    residuals = overlaps[:, 1] - overlaps[:, 0] * spectrum.values[:count]
    gaps = spectrum.values[:count] - spectrum.values[:, None]
    # Two modes closer than the noise that couples them can mix fully, but no more than that.
    noise = np.linalg.norm(residuals, axis=0) + 1e-12
    mixing = residuals / np.copysign(np.maximum(np.abs(gaps), noise), gaps)
    mode = np.arange(count)
    mixing[:, mode, mode] = (overlaps[:, 0, :1, 0] - overlaps[:, 0, mode, mode]) / 2
    mixing[:, :, 0] = 0
    return spectrum.right @ mixing, np.sum(
        (residuals * mixing)[:, count + SPARE_MODES :], axis=(0, 1)
    )


def _held_out_gap(blocks: Moments, spectrum: Spectrum, n_components: int, cut: float) -> np.ndarray:
    """The overfit by cross-validation, for data too scarce for perturbation theory."""
    if len(blocks.sums) < N_FOLDS or n_components < 2:
        return np.zeros(n_components)
    folds = Moments(np.array([blocks.sums[fold::N_FOLDS].sum(axis=0) for fold in range(N_FOLDS)]))
    n_modes = n_components - 1
    validation = validate(folds, n_modes, n_modes, Truncation(cut, len(spectrum.values) - 1))
    return overfit(validation.fitted, validation.held_out)


def _basis_errors(
    spectrum: Spectrum, total: Moments, count: int, network: Network, cut: Truncation
) -> tuple[np.ndarray, np.ndarray]:
    """How far a random basis has lowered the eigenvalues, and how halving it moves the weights."""
    real, n_pairs, weights = total.reversible, float(total.count), spectrum.right[:, :count]
    solve = symmetric_spectrum if real else complex_spectrum
    fixed, neurons = np.split(np.arange(1 + network.width), [1 + network.n_linear])
    halves = (neurons[::2], neurons[1::2], *np.array_split(neurons, 2))
    finer = Truncation(cut.cut / _FINER_CUT, cut.rank and 2 * cut.rank)

    def leading(values: np.ndarray) -> np.ndarray:
        return np.r_[ranked(values, real=real), np.zeros(count)][:count]

    def vary(change: tuple[np.ndarray, Truncation]) -> tuple[np.ndarray, np.ndarray]:
        rows, truncation = change
        other = solve(total.subset(rows), truncation)
        _, right, left = other.head(count + SPARE_MODES)
        shift = -weights.real
        shift[rows] += (right @ (left.T @ total.xx[rows] @ weights)).real / n_pairs
        return other.values, shift

    changes = [(np.r_[fixed, neurons], finer), *((np.r_[fixed, half], cut) for half in halves)]
    varied = parallel_map(vary, changes, numbers=len(changes) * network.width**3)
    (richer, *poorer), (_, *shifts) = zip(*varied, strict=True)
    values = leading(spectrum.values)
    # An error that falls as 1/neurons is as large as the loss from halving them.
    from_neurons = np.sqrt(np.mean([(values - leading(half)) ** 2 for half in poorer], axis=0))
    by_chance = (1 - values**2) * (len(richer) - len(spectrum.values)) / n_pairs
    # Both estimate the distance to a complete basis, so the larger stands for it.
    return np.maximum(from_neurons, leading(richer) - values - by_chance), np.array(shifts)


@dataclass(frozen=True)
class Uncertainty:
    """All that error bars need, small enough to keep in a model."""

    blocks: np.ndarray
    """(blocks, 2, modes, modes): x x' and x y' between the leading left and right functions."""
    eigenvalues: np.ndarray
    """(modes,): the model's, and the spare ones."""
    overfit: np.ndarray
    """(components,): how far fitting to this very data has raised each eigenvalue."""
    shortfall: np.ndarray
    """(components,): how far the finite basis may have lowered it."""
    data_shifts: np.ndarray
    """(blocks, 1 + width, components): each block's pull on the output weights."""
    basis_shifts: np.ndarray
    """(halves, 1 + width, components): the change in the weights with half of the neurons."""

    @classmethod
    def measure(
        cls,
        spectrum: Spectrum,
        blocks: Moments,
        total: Moments,
        *,
        n_components: int,
        lag: int,
        basis: Basis,
        truncation: Truncation,
    ) -> "Uncertainty":
        """The data's part, which needs the blocks. `with_basis_errors` adds the rest."""
        leading, real = spectrum.head(n_components + SPARE_MODES), blocks.reversible
        n_pairs = float(total.count)
        memory = max(lag, timescales(spectrum.values[1:2], lag).max(initial=0))
        work = blocks.sums.size * len(leading.values)
        products = parallel_map(lambda sums: sums[:2] @ leading.right, blocks.sums, work)
        applied = merge_blocks(np.array(list(products)), n_pairs, memory)
        too_high, too_low = basis._overfit(n_components), basis._shortfall(n_components)
        data_shifts = basis_shifts = np.zeros((0, len(spectrum.right), n_components))
        if real:
            data_shifts, expected = _block_influence(spectrum, applied[..., :n_components], n_pairs)
            too_high = np.maximum(too_high, expected)
        if n_pairs < _AMPLE_PAIRS_PER_FUNCTION * len(spectrum.values):
            too_high = np.maximum(
                too_high, _held_out_gap(blocks, spectrum, n_components, truncation.cut)
            )
        return cls(
            leading.left.T @ applied,
            leading.values,
            too_high,
            too_low,
            data_shifts,
            basis_shifts,
        )

    def with_basis_errors(
        self, spectrum: Spectrum, total: Moments, basis: Basis, truncation: Truncation
    ) -> "Uncertainty":
        if not basis._is_random:
            return self
        errors = _basis_errors(spectrum, total, len(self.overfit), basis.network_, truncation)
        return replace(
            self, shortfall=np.maximum(self.shortfall, errors[0]), basis_shifts=errors[1]
        )

    def intervals(self, level: float) -> np.ndarray:
        with own_threads():  # so that not even the rounding depends on their number
            bounds = bootstrap_intervals(self.blocks, level)[: len(self.overfit)]
        lowest = -1 if np.isrealobj(self.blocks) else 0
        return np.clip(bounds + np.column_stack([-self.overfit, self.shortfall]), lowest, 1)

    def half_widths(self, basis_values: np.ndarray, level: float) -> np.ndarray:
        """Of the eigenfunctions' bands, (frames, components)."""

        def squares(shifts: np.ndarray) -> np.ndarray:
            return np.sum((basis_values @ shifts[:, 1:] + shifts[:, :1]) ** 2, axis=0)

        variance = squares(self.data_shifts)
        variance += squares(self.basis_shifts) / max(len(self.basis_shifts), 1)
        return critical_value(level, len(self.blocks)) * np.sqrt(variance)
