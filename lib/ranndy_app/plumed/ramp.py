"""A variable that is made to be biased: it rises gently through the states, in mode 1's order.

It stands in for modes that are steps, as those of unbiased runs are. See `biased.linear_modes`.
"""

import numpy as np

from ranndy_app.plumed.regression import Problem, Shallow, grown, polished
from ranndy_app.plumed.shrinking import as_variable, encoder_of, ranked_features
from ranndy_app.plumed.variable import Variable

_FRAMES, _FEATURES, _NEURONS = 4000, 8, 6
# Noise, in standard deviations of each feature, and a ridge, which both keep the neurons too
# gentle to make steps, and keep them from cancelling each other outside the data.
_BLUR, _RIDGE = 0.5, 0.03


def fit_ramp(full: Variable, x: np.ndarray, mode: np.ndarray, states: np.ndarray) -> Variable:
    """A regression on evenly spaced values, one for each state, in which all states weigh alike."""
    rng = np.random.default_rng(0)
    members = [np.flatnonzero(states == state) for state in np.unique(states)]
    members.sort(key=lambda frames: mode[frames].mean())
    each = _FRAMES // len(members)
    x = x[np.concatenate([rng.choice(frames, each) for frames in members])]
    targets = np.repeat(np.linspace(-1, 1, len(members)), each)
    targets /= targets.std()
    features = np.sort(ranked_features(full, x, targets, _FEATURES))
    encoder = encoder_of(full, x, features)
    z = encoder(x[:, features], np.float64) + rng.normal(0, _BLUR, (len(x), encoder.width))
    problem = Problem(z, targets, np.full(len(z), len(z) ** -0.5), _RIDGE)
    fit = polished(grown(Shallow.zero(encoder.width), problem, _NEURONS, rng), problem)
    return as_variable(features, encoder, fit)
