"""The states of a biased run: basins of the reweighted density, and the borders between them."""

from itertools import combinations

import numpy as np
from scipy.linalg import eigvalsh

from ranndy.core.reweighting import effective_count
from ranndy.kinetics.k_means import cluster, means_by_label, nearest

# Shares of the modes' variance that states explain. Halving one well explains 0.64 of a Gaussian
# mode and 0.75 of a flat one, and up to 0.91 where the basis has a step in the well.
_BIMODAL, _DISCRETE = 0.8, 0.95
_CLEAR_GAP = 2.5  # the rates of diffusion in one well are at most about twice apart
_SLOW_RATE = 0.2  # per lag: slow even if every other mode is slow too
_FEWEST_FRAMES = 5  # effective ones. Fewer are a single heavy visit, not a basin.
_LASTING = 0.2  # the autocorrelation of being in a state. With less, it is no slow process.
_DRAWS = 1000
_BINS = 25  # between two states: enough to find the top of a barrier, and not its noise
# Per squared steepness, in spreads of a state: a border blurs over about one such spread.
_SOFTNESS = 1e-4
_RIDGE = 1e-5  # of the variance, for coordinates that do not vary within a state


def clusters_of(modes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """One cluster more than `modes`, and the least share of a mode's variance that they explain."""
    count = modes.shape[1] + 1
    # A rare state lies far out in a mode, so this draws frames from it too.
    claims = np.cumsum(weights * (1 + np.sum(modes**2, axis=1)))
    drawn = modes[np.searchsorted(claims, (np.arange(_DRAWS) + 0.5) / _DRAWS * claims[-1])]
    centres, sizes = means_by_label(drawn, cluster(drawn, count, np.random.default_rng(0)), count)
    for _ in range(3):
        labels = nearest(modes, centres[sizes > 0])
        centres, sizes = means_by_label(modes, labels, count, weights)
    left, whole = modes - centres[labels], modes - np.average(modes, axis=0, weights=weights)
    within, total = ((own.T * weights) @ own / weights.sum() for own in (left, whole))
    explained = 1 - eigvalsh(within, total + 1e-9 * np.eye(count - 1))[-1]
    return np.unique(labels, return_inverse=True)[1], explained


def _are_basins(labels: np.ndarray, later: np.ndarray, weights: np.ndarray) -> bool:
    for state in range(labels.max() + 1):
        inside = labels == state
        staying = (np.mean(later[inside] == state) - inside.mean()) / max(1 - inside.mean(), 1e-9)
        if staying < _LASTING or effective_count(weights[inside]) < _FEWEST_FRAMES:
            return False
    return True


def find_basins(
    modes: np.ndarray, later: np.ndarray, weights: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    """Labels of the most states that are discrete or, failing that, behind a clear gap.

    `later` is `modes` a lag on, and the `rates` include those of the spare modes.
    """
    rates, blurred = np.r_[rates, np.inf], np.zeros(len(modes), int)
    fastest = rates[:-1].max() if len(rates) > modes.shape[1] + 1 else np.inf
    for count in range(modes.shape[1], 0, -1):
        # A basis with steps can cut one well in two, but cannot make that slow.
        if rates[count - 1] > max(_SLOW_RATE, fastest / _CLEAR_GAP):
            continue
        labels, explained = clusters_of(modes[:, :count], weights)
        centres = means_by_label(modes[:, :count], labels, count + 1, weights)[0]
        if labels.max() < count or explained < _BIMODAL:
            continue
        if _are_basins(labels, nearest(later[:, :count], centres), weights):
            if explained >= _DISCRETE:
                return labels
            if rates[count] >= _CLEAR_GAP * rates[count - 1] and not blurred.any():
                blurred = labels
    return blurred


def _logistic(
    points: np.ndarray, labels: np.ndarray, weights: np.ndarray, count: int
) -> np.ndarray:
    """(1 + coordinates, count): softmax regression, with the offsets first."""
    from scipy.optimize import minimize

    design = np.column_stack([np.ones(len(points)), points])
    start = np.zeros((design.shape[1], count))
    weights = weights / weights.sum()
    observed = design.T @ (np.eye(count)[labels] * weights[:, None])
    penalty = np.r_[0, np.full(len(start) - 1, 2 * _SOFTNESS)][:, None]

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        slopes = flat.reshape(start.shape)
        scores = slopes.T @ design.T
        highest = scores.max(axis=0)
        odds = np.exp(scores - highest)
        totals = odds.sum(axis=0)
        value = weights @ (np.log(totals) + highest)
        value += np.vdot(penalty * slopes / 2 - observed, slopes)
        gradient = ((odds * (weights / totals)) @ design).T - observed + penalty * slopes
        return value / _SOFTNESS, gradient.ravel() / _SOFTNESS

    return minimize(loss, start.ravel(), jac=True, method="L-BFGS-B").x.reshape(start.shape)


def _sides_of_barriers(points: np.ndarray, centres: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each point's state. Between two centres, the border is at the highest free energy."""
    closest, grid = nearest(points, centres), np.linspace(0, 1, 4 * _BINS + 1)
    blurring = np.exp(-(((grid[:, None] - grid) * _BINS) ** 2) / 2)
    leads = np.full((len(centres), len(points)), np.inf)  # over the strongest rival
    for a, b in combinations(range(len(centres)), 2):
        way = centres[b] - centres[a]
        along = (points @ way - centres[a] @ way) / (way @ way)
        own = weights * ((closest == a) | (closest == b))
        density = np.histogram(along, len(grid), (0, 1), weights=own)[0] @ blurring
        beyond = (along - grid[np.argmin(density / blurring.sum(axis=0))]) * np.linalg.norm(way)
        leads[[a, b]] = np.minimum(leads[[a, b]], [-beyond, beyond])
    return leads.argmax(axis=0)


def flat_borders(points: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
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
    found = _logistic(points, sides, np.sqrt(weights), len(centres))
    slopes = axes @ found[1:]
    return np.vstack([found[0] - middle @ slopes, slopes])
