"""Small variables that stand in for a mode, since a simulation evaluates them at every step."""

from dataclasses import dataclass

import numpy as np

from ranndy.data.statistics import Encoder
from ranndy.method.network import Network
from ranndy_app.plumed.regression import Problem, Shallow, grown, polished, telling_inputs
from ranndy_app.plumed.variable import CollectiveVariable, FeatureFrames, correlation

TOLERANCE = 0.01
"""How far a variable may be from its mode in any frame. A mode has unit variance."""
LEAST_CORRELATION = 0.99
"""What is asked instead where PLUMED cannot compute the very features, or smallness comes first."""

# Both aims are stricter than the promises, which should hold in new frames too.
_AIMED_ERROR, _AIMED_CORRELATION = 0.8 * TOLERANCE, 0.995
# A mode depends a little on every feature, so none can go within the tolerance. With more inputs
# than this, few neurons do not reach it either.
_MOST_CLOSE_INPUTS = 12
_CLOSE_NEURONS = (0, 2, 4, 6, 8, 12, 16, 20, 24, 32, 40, 52, 64)
_ROUGH_FEATURES, _ROUGH_NEURONS = (1, 2, 4, 8, 16, 32, 64), (0, 2, 4, 8)
_FITTED_FRAMES, _WORST_FRAMES = 2000, 200
_REWEIGHTINGS = 4
# A bias drives the system out of the sampled region. Frames that are pushed out of it keep the fit
# near the mode there, at this weight, and the ridge keeps neurons from cancelling each other.
_OUTSIDE_WEIGHT = 0.05
_RIDGE = 1e-2  # of the mean squared error that is aimed at
_RAMP_FRAMES, _RAMP_FEATURES, _RAMP_NEURONS = 4000, 8, 6
# Noise, in standard deviations of each feature, and a ridge, which both keep the neurons too
# gentle to make steps, and keep them from cancelling each other outside the data.
_RAMP_BLUR, _RAMP_RIDGE = 0.5, 0.03


@dataclass(frozen=True)
class Choice:
    variable: CollectiveVariable
    refitted: bool
    correlation: float
    error: float  # the largest in any frame


def choose(full: CollectiveVariable, sample: FeatureFrames, *, small: bool) -> Choice:
    """The smallest variable that is near enough to the mode, which may be the `full` one."""
    target, rng = full(sample.features), np.random.default_rng(0)
    itself = _judged(full, sample, target, refitted=False)
    if itself.error <= TOLERANCE and not (small or sample.smoothed):
        return _close(full, sample, target, rng) or itself
    rough = _rough(full, sample, target, rng)
    if min(rough.correlation, itself.correlation) >= LEAST_CORRELATION:
        return min(itself, rough, key=lambda choice: choice.variable.n_weights)
    return max(rough, itself, key=lambda choice: choice.correlation)


def _judged(
    variable: CollectiveVariable,
    sample: FeatureFrames,
    target: np.ndarray,
    *,
    refitted: bool = True,
    held_out: np.ndarray | slice = slice(None),
) -> Choice:
    values = variable(sample.in_plumed)
    least = min(correlation(values, target), correlation(values[held_out], target[held_out]))
    return Choice(variable, refitted, least, float(np.abs(values - target).max()))


def encoder_of(full: CollectiveVariable, x: np.ndarray, features: np.ndarray) -> Encoder:
    """Standardizes these features. Periodic ones stay as the model has them."""
    encoder, x = full.network.encoder, x[:, features].astype(float)
    periodic, deviation = np.isin(features, encoder.periodic), x.std(axis=0)
    deviation[np.ptp(x, axis=0) == 0] = np.inf
    factor = np.where(periodic, encoder.factor[features], 1 / deviation)
    centre = np.where(periodic, encoder.centre[features], x.mean(axis=0))
    return Encoder(centre, factor, np.flatnonzero(periodic))


def as_variable(features: np.ndarray, encoder: Encoder, fit: Shallow) -> CollectiveVariable:
    return CollectiveVariable(
        features, Network(encoder, (fit.layer(),), direct_link=True), fit.outer
    )


def ranked_features(
    full: CollectiveVariable, x: np.ndarray, target: np.ndarray, most: int
) -> np.ndarray:
    """Those that tell most about the target, the best first."""
    encoder = encoder_of(full, x, full.features)
    owners = np.r_[full.features, encoder.periodic]
    return np.array(list(dict.fromkeys(owners[telling_inputs(encoder(x), target, most)])))


def _along(rows: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Some of the rows, evenly along the mode, so that its barriers count as much as its wells."""
    order = rows[np.argsort(target[rows])]
    levels = np.linspace(target[order[0]], target[order[-1]], min(len(rows), _FITTED_FRAMES) // 2)
    return np.unique(order[np.searchsorted(target[order], levels)])


def _spread(rows: np.ndarray, target: np.ndarray) -> np.ndarray:
    in_time = np.linspace(0, len(rows) - 1, _FITTED_FRAMES).astype(int)
    return np.union1d(rows[in_time], _along(rows, target))


def _problem(
    inside: tuple[np.ndarray, np.ndarray, np.ndarray],
    outside: tuple[np.ndarray, np.ndarray],
    squared_error: float,
) -> Problem:
    weights = np.r_[inside[2], np.full(len(outside[1]), _OUTSIDE_WEIGHT)]
    z, target = np.vstack([inside[0], outside[0]]), np.r_[inside[1], outside[1]]
    return Problem(z, target, weights / np.linalg.norm(weights), _RIDGE * squared_error)


def _close(
    full: CollectiveVariable, sample: FeatureFrames, target: np.ndarray, rng: np.random.Generator
) -> Choice | None:
    """The fewest neurons that are within the tolerance in every frame, if they save anything."""
    features = np.flatnonzero(full.network.encoder.factor)
    if len(features) + len(full.network.encoder.periodic) > _MOST_CLOSE_INPUTS:
        return None
    encoder = encoder_of(full, sample.in_plumed, features)
    z = encoder(sample.in_plumed[:, features], np.float64)
    rows = _spread(np.arange(len(z)), target)
    pushed = sample.pushed_out(rows[::2], rng)
    outside = encoder(pushed.in_plumed[:, features], np.float64), full(pushed.features)
    fit, weights = Shallow.zero(z.shape[1]), np.zeros(len(z))
    weights[rows] = 1
    for count in (count for count in _CLOSE_NEURONS if count < full.n_neurons):
        weights = np.sqrt(weights)
        for _ in range(_REWEIGHTINGS):
            rows = np.flatnonzero(weights)
            inside = z[rows], target[rows], weights[rows]
            problem = _problem(inside, outside, (_AIMED_ERROR / 8) ** 2)
            fit = polished(grown(fit, problem, count, rng), problem)
            errors = np.abs(fit(z) - target)
            if errors.max() <= _AIMED_ERROR:
                return _judged(as_variable(features, encoder, fit), sample, target)
            if np.sqrt(np.mean(errors**2)) > _AIMED_ERROR / 2:
                break  # too far off for any weights to help
            # Least squares becomes least maximum as the worst frames gain weight.
            worst = np.argsort(errors)[-_WORST_FRAMES:]
            worst = worst[errors[worst] > _AIMED_ERROR / 2]
            excess = 2 * errors[worst] / _AIMED_ERROR
            weights[worst] = np.maximum(weights[worst], 1) * np.sqrt(excess)
    return None


def _rough(
    full: CollectiveVariable, sample: FeatureFrames, target: np.ndarray, rng: np.random.Generator
) -> Choice:
    """The fewest features, and then neurons, that also correlate well in held-out frames."""
    x, held_out = sample.in_plumed, np.arange(3, len(target), 4)
    rows = _spread(np.delete(np.arange(len(x)), held_out), target)
    along = _along(held_out, target)
    ranked = ranked_features(full, x[rows], target[rows], _ROUGH_FEATURES[-1])
    pushed = sample.pushed_out(rows[::4], rng)
    pushed_target, tried = full(pushed.features), []
    for n_features in sorted({min(count, len(ranked)) for count in _ROUGH_FEATURES}):
        features = np.sort(ranked[:n_features])
        encoder = encoder_of(full, x, features)
        inside = encoder(x[rows][:, features], np.float64), target[rows], np.ones(len(rows))
        outside = encoder(pushed.in_plumed[:, features], np.float64), pushed_target
        problem = _problem(inside, outside, 1 - _AIMED_CORRELATION**2)
        fit = Shallow.zero(encoder.width)
        for count in _ROUGH_NEURONS:
            fit = polished(grown(fit, problem, count, rng), problem)
            variable = as_variable(features, encoder, fit)
            tried.append(_judged(variable, sample, target, held_out=held_out))
            on_barriers = correlation(variable(x[along]), target[along])
            if tried[-1].correlation >= _AIMED_CORRELATION and on_barriers >= LEAST_CORRELATION:
                return tried[-1]
    enough = (choice for choice in tried if choice.correlation >= _AIMED_CORRELATION)
    return next(enough, max(tried, key=lambda choice: choice.correlation))


def fit_ramp(
    full: CollectiveVariable, x: np.ndarray, mode: np.ndarray, states: np.ndarray
) -> CollectiveVariable:
    """A variable that is made to be biased: it rises gently through the states, in mode 1's order.

    It stands in for modes that are steps, as those of unbiased runs are. It is a regression on
    evenly spaced values, one for each state, in which all states weigh alike.
    """
    rng = np.random.default_rng(0)
    members = [np.flatnonzero(states == state) for state in np.unique(states)]
    members.sort(key=lambda frames: mode[frames].mean())
    each = _RAMP_FRAMES // len(members)
    x = x[np.concatenate([rng.choice(frames, each) for frames in members])]
    targets = np.repeat(np.linspace(-1, 1, len(members)), each)
    targets /= targets.std()
    features = np.sort(ranked_features(full, x, targets, _RAMP_FEATURES))
    encoder = encoder_of(full, x, features)
    z = encoder(x[:, features], np.float64) + rng.normal(0, _RAMP_BLUR, (len(x), encoder.width))
    problem = Problem(z, targets, np.full(len(z), len(z) ** -0.5), _RAMP_RIDGE)
    fit = polished(grown(Shallow.zero(encoder.width), problem, _RAMP_NEURONS, rng), problem)
    return as_variable(features, encoder, fit)
