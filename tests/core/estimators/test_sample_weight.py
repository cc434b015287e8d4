import numpy as np
import pytest

import ranndy
from processes import autoregressive
from ranndy import InputError, Koopman


def fit(*data, **weights):
    return Koopman(n_components=3, random_state=0).fit(*data, **weights)


def widened(seed, length=40_000):
    """In the well x^2 / 2 under the bias -x^2 / 4, which doubles its variance."""
    run = autoregressive(length, 0.95, seed)
    run = run * np.sqrt(2) / run.std()
    return run, np.exp(-(run[:, 0] ** 2) / 4)


def test_weights_give_the_hermite_functions_of_the_unbiased_well(tmp_path):
    run, weights = widened(0)
    ranndy.save(fit(run, sample_weight=weights), tmp_path / "model.npz")
    x = np.linspace(-2, 2, 41)
    modes = ranndy.load(tmp_path / "model.npz").transform(x)[:, 1:]
    exact = np.column_stack([x, (x**2 - 1) / np.sqrt(2)])
    assert np.abs(modes * np.sign(modes[-1]) - exact).mean(axis=0).max() < 0.1
    plain = fit(run).transform(x)[:, 1:]
    assert np.abs(plain * np.sign(plain[-1]) - exact).mean(axis=0).min() > 0.2


def test_equal_weights_change_nothing():
    run, _ = widened(1, 3000)
    assert np.array_equal(fit(run, sample_weight=np.full(3000, 7)).weights_, fit(run).weights_)


def test_neither_the_scale_nor_the_layout_of_the_weights_matters():
    runs, weights = zip(*(widened(seed, 2000 + seed) for seed in range(3)), strict=True)
    listed = fit(runs, sample_weight=weights)
    joined = fit(runs, sample_weight=1e300 * np.concatenate(weights))
    assert joined.eigenvalues_ == pytest.approx(listed.eigenvalues_)
    modes, weights = np.vstack(listed.transform(runs)), np.concatenate(weights)
    assert (modes.T * weights) @ modes / weights.sum() == pytest.approx(np.eye(3), abs=0.01)


def test_given_pairs_have_a_weight_each():
    run, _ = widened(2, 6000)
    mixed = np.vstack([run[1:3001], np.random.default_rng(0).permutation(run[3001:])])
    model = fit(run[:-1], mixed, sample_weight=np.arange(5999) < 3000)
    assert model.eigenvalues_[1] == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize(
    "weights", [np.ones(99), np.zeros(100), -np.ones(100), np.full(100, np.inf), "heavy"]
)
def test_bad_weights_are_refused(weights):
    with pytest.raises(InputError, match="sample_weight"):
        fit(widened(0, 100)[0], sample_weight=weights)
