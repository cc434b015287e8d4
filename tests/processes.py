"""Small processes whose spectra are known exactly."""

from functools import cache

import numpy as np
from scipy.signal import lfilter

from ranndy.systems.langevin import Langevin

TRIPLE_WELL = Langevin("triple_well", beta=2 / 1.09**2)
LEMON_SLICE = Langevin("lemon_slice", beta=2)
TRIPLE_WELL_EIGENVALUES = np.array([1, 0.9613, 0.6881])
LEMON_SLICE_RATES = np.array([0, 0.0879, 0.0879, 0.2366, 0.2366])


def autoregressive(n_frames, memory, seed=0, width=1):
    """Unit-variance Gaussian runs, whose Koopman eigenvalues are the powers of `memory`."""
    noise = np.random.default_rng(seed).normal(size=(n_frames + 200, width))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[200:]


def markov_chain(matrix, n_frames, seed=0):
    cumulative, states = np.cumsum(matrix, axis=1), [0]
    for draw in np.random.default_rng(seed).random(n_frames - 1):
        states.append(int(np.searchsorted(cumulative[states[-1]], draw)))
    return np.array(states)


def blurred(states, noise=0.1, seed=1):
    return np.eye(states.max() + 1)[states] + np.random.default_rng(seed).normal(
        0, noise, (len(states), states.max() + 1)
    )


@cache
def triple_well(seed=0, n_frames=20_001):
    return TRIPLE_WELL.simulate(n_frames, 0.5, seed=seed)


@cache
def lemon_slice(seed=0, n_frames=20_001):
    return LEMON_SLICE.simulate(n_frames, 0.2, seed=seed)
