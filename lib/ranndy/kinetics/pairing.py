"""Whether energies belong to the frames: a settled bias is a function of the configuration.

The fit is to the steps from one frame to the next. A bias that drifts slowly cancels in those, and
a shift of one frame spoils them even where neighbouring frames are nearly alike.
"""

import numpy as np

from ranndy.kinetics.telling_axes import principal_axes, telling_axes

_FOLDS, _RIDGE = 4, 1e-5
_MOST_NEURONS, _FRAMES_PER_NEURON = 128, 12
_TURNED, _MOST_TURNS = 2, 4  # axes, and steps of Gauss and Newton
_CLEAR = 0.1  # a fit that leaves no more needs no better axes


def _slopes(lengths: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """(axes, neurons): each lies along one or two axes, and more often along the longer ones."""
    chosen = rng.choice(len(lengths), (2, count), p=lengths**2 / np.sum(lengths**2))
    slopes = np.zeros((len(lengths), count))
    slopes[chosen[1, ::2], np.arange(count)[::2]] = rng.normal(0, 1, len(chosen[1, ::2]))
    slopes[chosen[0], np.arange(count)] = rng.normal(0, 2.5, count)
    return slopes


def _steps(values: np.ndarray) -> np.ndarray:
    before, after = np.split(values, 2)
    steps = (after - before).astype(float)
    return steps - steps.mean(axis=0)


def _ridge(grams: np.ndarray, moments: np.ndarray) -> np.ndarray:
    ridge = _RIDGE * np.diagonal(grams, axis1=-2, axis2=-1).mean() + 1e-30
    return np.linalg.solve(grams + ridge * np.eye(grams.shape[-1]), moments)


def _held_out(design: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Per target, the share of variance that a fit leaves in stretches that it has not seen."""
    folds = list(zip(np.array_split(design, _FOLDS), np.array_split(targets, _FOLDS), strict=True))
    grams, moments = np.array([x.T @ x for x, _ in folds]), np.array([x.T @ y for x, y in folds])
    fits = _ridge(grams.sum(axis=0) - grams, moments.sum(axis=0) - moments)
    errors = np.vstack([y - x @ fit for (x, y), fit in zip(folds, fits, strict=True)])
    # Roots keep a few frames beyond all others, where no fit holds, from deciding.
    left = (np.abs(errors).mean(axis=0) / (np.abs(targets).mean(axis=0) + 1e-300)) ** 2
    return np.where(targets.any(axis=0), left, 1)


def unexplained(inputs: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """For each candidate, the share of its steps that random tanh features leave unexplained.

    `inputs` is (2, pairs, inputs) and `energies` is (2, pairs, candidates), before and after. The
    axes that are most tied to the energies are turned to suit the best candidate.
    """
    inputs, energies = (own.reshape(-1, own.shape[-1]) for own in (inputs, energies))
    points, white = inputs @ telling_axes(inputs, energies), inputs @ principal_axes(inputs)[0]
    lengths, rng = points.std(axis=0) + 1e-30, np.random.default_rng(0)
    count = min(_MOST_NEURONS, len(inputs) // _FRAMES_PER_NEURON)
    slopes, centres = _slopes(lengths, count, rng), rng.integers(len(inputs), size=count)
    points, targets, best = points / lengths, _steps(energies), np.full(energies.shape[1], np.inf)
    for _ in range(_MOST_TURNS + 1):
        sums = (points @ slopes).astype(np.float32)
        neurons = np.tanh(sums - sums[centres, np.arange(count)])
        design = _steps(np.hstack([neurons, points]))
        if (left := _held_out(design, targets)).min() >= best.min():
            break
        if (best := left).min() < _CLEAR or white.shape[1] > len(design) / _FRAMES_PER_NEURON:
            break
        target = targets[:, left.argmin()]
        weights = _ridge(design.T @ design, design.T @ target)
        gradients = (1 - neurons**2) @ (slopes * weights[:count]).T + weights[count:]
        turns = [_steps(white * own[:, None]) for own in gradients.T[:_TURNED]]
        whole = np.hstack([design, *(own / (target.std() + 1e-30) for own in turns)])
        found = _ridge(whole.T @ whole, whole.T @ target)[design.shape[1] :] / target.std()
        points[:, : len(turns)] += white @ found.reshape(len(turns), -1).T
    return best
