"""Many features are reduced once, and no slow process is lost or made up on the way."""

import numpy as np
import pytest

import ranndy
from processes import autoregressive, markov_chain
from ranndy_app.kinetics.reduction import find_reduction

STATES = markov_chain([[0.99, 0.01], [0.01, 0.99]], 12_000)
TIMESCALE = -1 / np.log(0.98)


def noise(width, seed=0):
    return np.random.default_rng(seed).normal(size=(len(STATES), width))


def agreement(result):
    same = np.mean(result.states.labels[0] == STATES)
    return max(same, 1 - same)


def test_few_features_or_few_frames_are_left_as_they_are():
    assert find_reduction([noise(90)], {}, 0) is None
    assert find_reduction([noise(200)[:3000]], {}, 0) is None
    assert find_reduction([noise(200)], {}, 0).weights.shape[1] <= 64


def test_a_process_that_no_feature_and_no_principal_axis_shows():
    hidden = np.column_stack([4 * STATES + noise(1, 1)[:, 0], 10 * noise(149)])
    result = ranndy.analyze(hidden @ np.random.default_rng(2).normal(size=(150, 150)))
    assert result.summary["n_states"] == 2
    assert result.summary["timescales"][0] == pytest.approx(TIMESCALE, rel=0.25)
    assert agreement(result) > 0.98


def test_a_faint_slow_process_behind_more_fast_ones_than_coordinates():
    fast = autoregressive(len(STATES), 0.8, 3, 119)
    result = ranndy.analyze(np.column_stack([STATES + 0.5 * noise(1)[:, 0], fast]))
    assert result.summary["timescales"][0] == pytest.approx(TIMESCALE, rel=0.25)
    assert agreement(result) > 0.95


def test_a_process_that_only_two_features_together_show():
    frames = noise(120)
    frames[:, 7] = np.abs(frames[:, 7]) * np.sign(frames[:, 50]) * (2 * STATES - 1)
    result = ranndy.analyze(frames)
    assert result.summary["n_states"] == 2
    assert agreement(result) > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_noise_gives_no_slow_process(seed):
    verdict = ranndy.analyze(noise(400, seed)).summary["verdict"]
    assert [finding["code"] for finding in verdict] == ["no_slow_process"]


def test_the_model_takes_the_features_themselves_angles_too():
    angles = (np.pi * STATES[:, None] + noise(60)) % (2 * np.pi)
    periodic = dict.fromkeys(range(60), 2 * np.pi)
    model = ranndy.analyze(angles, periodic=periodic).model
    modes = model.transform(angles)
    assert (model.n_features_in_, model.basis.periodic) == (60, periodic)
    assert modes[:, 1:].std(axis=0) == pytest.approx(1, abs=0.01)
    assert abs(np.corrcoef(modes[:, 1], STATES)[0, 1]) > 0.99
    assert np.allclose(model.transform(angles - 2 * np.pi), modes, atol=0.01)
