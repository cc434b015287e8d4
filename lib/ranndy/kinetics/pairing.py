"""Whether energies belong to the frames: a settled bias is a function of the configuration.

The fit is to the steps from one frame to the next. A bias that drifts slowly cancels in those, and
a shift of one frame spoils them even where neighbouring frames are nearly alike.
"""

import numpy as np

from ranndy.kinetics.telling_axes import telling_axes

_FOLDS, _RIDGE = 4, 1e-4
_MOST_NEURONS, _FRAMES_PER_NEURON = 192, 6


def _neurons(inputs: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Random tanh features along one or two of the telling axes each, beside the axes."""
    points = inputs @ telling_axes(inputs, energies)
    lengths = points.std(axis=0) + 1e-30
    rng, count = np.random.default_rng(0), min(_MOST_NEURONS, len(inputs) // _FRAMES_PER_NEURON)
    chosen = rng.choice(len(lengths), (2, count), p=lengths**2 / np.sum(lengths**2))
    slopes = rng.normal(0, 1.5, (2, count))
    slopes[1, ::2] = 0
    points = points / lengths
    sums = points[:, chosen[0]] * slopes[0] + points[:, chosen[1]] * slopes[1]
    sums -= sums[rng.integers(len(sums), size=count), np.arange(count)]
    return np.hstack([points, np.tanh(sums)])


def _held_out(design: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Per target, the share of variance that ridge regression leaves in stretches it has not seen."""
    design, targets = design - design.mean(axis=0), targets - targets.mean(axis=0)
    folds = np.array_split(np.arange(len(design)), _FOLDS)
    grams = np.array([design[own].T @ design[own] for own in folds])
    moments = np.array([design[own].T @ targets[own] for own in folds])
    ridge = _RIDGE * np.trace(grams.sum(axis=0)) / design.shape[1] + 1e-30
    fits = np.linalg.solve(
        grams.sum(axis=0) - grams + ridge * np.eye(design.shape[1]), moments.sum(axis=0) - moments
    )
    errors = np.vstack([targets[own] - design[own] @ fit for own, fit in zip(folds, fits, strict=True)])
    # Roots keep a few frames beyond all others, where no fit holds, from deciding.
    return (np.abs(errors).mean(axis=0) / (np.abs(targets).mean(axis=0) + 1e-300)) ** 2


def unexplained(inputs: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """For each candidate, the share of its steps that the inputs' steps leave unexplained.

    `inputs` is (2, pairs, inputs) and `energies` is (2, pairs, candidates), before and after.
    """
    joined = (own.reshape(-1, own.shape[-1]) for own in (inputs, energies))
    before, after = np.split(_neurons(*joined), 2)
    left = _held_out(after - before, energies[1] - energies[0])
    return np.where(np.any(energies[1] != energies[0], axis=0), left, 1)
