"""The borders between the states of a biased run: planes through the tops of the barriers."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from sklearn.linear_model import LogisticRegression

from ranndy_app.kinetics.clusters import means_by_label, nearest, renumbered
from ranndy_app.kinetics.hierarchy import Hierarchy
from ranndy_app.kinetics.projection import Projection
from ranndy_app.kinetics.sample import Sample, along_axes, thinned

_BINS = 25  # between two states: enough to find the top of a barrier, and not its noise
# Per squared steepness, in spreads of a state: a border blurs over about one such spread.
_SOFTNESS = 1e-4
_RIDGE = 1e-5  # of the variance, for coordinates that do not vary within a state
_MOST_FRAMES = 10_000  # that place the borders. All frames count in the populations.
_FIRST = 1000  # times the other scores
_LEAST_KEPT = 0.95  # of each state's weight. Planes that keep less do not fit its shape.


@dataclass(frozen=True)
class Borders:
    """A score for each state, of which the highest names a frame's."""

    on_modes: np.ndarray
    """(modes, states), or empty where the borders are planes in the inputs."""
    on_inputs: np.ndarray
    """(1 + inputs, states), the offsets first."""

    def labels(self, projection: Projection) -> np.ndarray:
        scores = along_axes(projection, self.on_modes, self.on_inputs)
        return np.concatenate([part.argmax(axis=1).astype(np.int16) for part in scores])

    def reordered(self, order: np.ndarray) -> "Borders":
        return replace(self, on_modes=self.on_modes[:, order], on_inputs=self.on_inputs[:, order])


def _logistic(
    points: np.ndarray, labels: np.ndarray, weights: np.ndarray, count: int
) -> np.ndarray:
    """(1 + coordinates, count): softmax regression, with the offsets first."""
    states, scores = np.unique(labels), np.zeros((1 + points.shape[1], count))
    scores[0] = np.isin(np.arange(count), states) - 1  # a state without frames never wins
    if len(states) > 1:
        # Two states get one score, the difference of theirs.
        halves = np.array([-0.5, 0.5]) if len(states) == 2 else np.ones(1)
        strength = 2 * _SOFTNESS * np.sum(halves**2)
        regression = LogisticRegression(C=1 / strength, tol=1e-7, max_iter=10_000)
        regression.fit(points, labels, weights / weights.sum())
        scores[:, states] = np.vstack([regression.intercept_, regression.coef_.T]) * halves
    return scores


def _sides_of_barriers(points: np.ndarray, centres: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each point's state. Between two centres, the border is at the highest free energy."""
    closest, grid = nearest(points, centres), np.linspace(0, 1, 4 * _BINS + 1)
    blurring = np.exp(-(((grid[:, None] - grid) * _BINS) ** 2) / 2)
    leads = np.full((len(centres), len(points)), np.inf)  # over the strongest rival
    for a, b in combinations(range(len(centres)), 2):
        way = centres[b] - centres[a]
        along = (points @ way - centres[a] @ way) / (way @ way)
        of_both = weights * ((closest == a) | (closest == b))
        density = np.histogram(along, len(grid), (0, 1), weights=of_both)[0] @ blurring
        beyond = (along - grid[np.argmin(density / blurring.sum(axis=0))]) * np.linalg.norm(way)
        leads[[a, b]] = np.minimum(leads[[a, b]], [-beyond, beyond])
    return leads.argmax(axis=0)


def _planes(points: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(1 + coordinates, states): scores, of which the highest names a point's state.

    Modes are poorly known where frames have no weight, so the `labels` of those are not trusted.
    The heavy frames give the directions between the states (Fisher's discriminant), and the
    barriers along those give new labels. The borders are fitted to them with the roots of the
    weights, so that the light frames on a barrier count too.
    """
    centres, sizes = means_by_label(points, labels, labels.max() + 1, weights)
    balanced, left = weights / sizes[labels] / len(sizes), points - centres[labels]
    ridge = _RIDGE * np.diag(points.var(axis=0) + 1e-12)
    axes = np.linalg.inv(np.linalg.cholesky((left.T * balanced) @ left + ridge)).T
    middle = centres.mean(axis=0)
    points, centres = (points - middle) @ axes, (centres - middle) @ axes
    sides = _sides_of_barriers(points, centres, weights)
    fit = _logistic(points, sides, np.sqrt(weights), len(centres))
    slopes = axes @ fit[1:]
    return np.vstack([fit[0] - middle @ slopes, slopes])


def _fitted(sample: Sample, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """Scores on the constant and the sample's points, the labels that they give, and if planes fit.

    They use the modes only if planes in the inputs do not fit the states.
    """
    count, every = int(labels.max()) + 1, np.arange(len(labels))
    rows = np.union1d(thinned(every, _MOST_FRAMES), np.unique(labels, return_index=True)[1])
    weights, scores = sample.weights, np.zeros((1 + sample.points.shape[1], count))
    assigned, least = labels, _LEAST_KEPT * np.bincount(labels, weights)
    for columns in (sample.linear, slice(0, None)) if count > 1 else ():
        planes = _planes(sample.points[rows, columns].astype(float), labels[rows], weights[rows])
        scores[0], scores[1 + columns.start :] = planes[0], planes[1:]
        assigned = np.argmax(sample.points @ scores[1:] + scores[0], axis=1)
        if np.all(np.bincount(labels, weights * (assigned == labels)) >= least):
            return scores, assigned, columns == sample.linear
    return scores, assigned, False


def straightened(sample: Sample, labels: np.ndarray) -> np.ndarray:
    """The `labels` as borders between these states give them."""
    return renumbered(_fitted(sample, labels)[1])


def borders_of(sample: Sample, labels: np.ndarray, coarse: np.ndarray | None = None) -> Borders:
    """Planes between `coarse` groups of the states come first, since those are better known."""
    scores = _fitted(sample, labels)[0]
    if coarse is not None and (between := _fitted(sample, coarse))[2]:
        scores += _FIRST * between[0][:, coarse[np.unique(labels, return_index=True)[1]]]
    on_modes, on_inputs = sample.on_modes_and_inputs(scores)
    return Borders(on_modes if on_modes.any() else on_modes[:0], on_inputs)


def borders_at(levels: Hierarchy, count: int) -> Borders:
    coarsest = levels.supported[0]
    coarse = levels.labels(coarsest) if coarsest < count else None
    return borders_of(levels.sample, levels.labels(count), coarse)
