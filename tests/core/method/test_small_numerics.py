import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import eigh

from ranndy.bases.automatic.neurons import spread_centres
from ranndy.bases.cross_validation import overfit, validate
from ranndy.data.statistics import measure
from ranndy.method.moments import Moments, moments_of
from ranndy.method.solves import Truncation


def test_overfit_averages_gaps_that_fall_and_is_never_negative():
    gaps = np.array([-0.1, 0.3, 0.1, 0.4])
    assert overfit(gaps, np.zeros(4)) == pytest.approx([0, 0, 0.2, 0.2, 0.4])


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    lengths=st.lists(st.integers(2, 3000), min_size=1, max_size=4),
    width=st.sampled_from([1, 3, 45, 600]),
    dtype=st.sampled_from([np.float32, np.float64, np.int32]),
)
def test_statistics_are_those_of_all_frames(lengths, width, dtype):
    rng = np.random.default_rng(0)
    runs = [rng.normal(1e6, 1e4, (length, width)).astype(dtype) for length in lengths]
    found, frames = measure(runs), np.vstack(runs).astype(float)
    assert np.allclose([found.mean, found.deviation], [frames.mean(0), frames.std(0)], rtol=1e-10)
    assert np.array_equal([found.low, found.high], [frames.min(0), frames.max(0)])


@pytest.mark.parametrize("seed", range(5))
def test_centres_reach_a_rare_corner_and_never_repeat(seed):
    rng = np.random.default_rng(seed)
    points = np.vstack([rng.normal(0, 0.01, (998, 2)), [[5, 5], [5, 5]]])
    assert spread_centres(points, 3, rng).max() >= 998
    assert sorted(points.round()[spread_centres(points.round(), 6, rng), 0]) == [0, 5]


@pytest.mark.parametrize("width", [30, 230])
def test_the_modes_without_each_fold_are_those_of_a_dense_solve(width):
    rng = np.random.default_rng(width)
    x, kicks = rng.normal(size=(2, 4, 2000, width))
    decays, mixing = np.r_[0.9, 0.8, 0.6, np.zeros(width - 3)], np.eye(width) + 0.02
    y = decays * x + np.sqrt(1 - decays**2) * kicks
    pairs = zip(x @ mixing, y @ mixing, strict=True)
    folds = np.array([moments_of(*pair, reversible=True).sums for pair in pairs])
    found = validate(Moments(folds), 3, 3, Truncation(1e-9, width))
    training = folds.sum(axis=0) - folds
    exact = [eigh(xy, xx, eigvals_only=True)[-2:-5:-1] for xx, xy in training]
    assert found.fitted == pytest.approx(np.mean(exact, axis=0), abs=1e-5)
    assert found.held_out == pytest.approx(decays[:3], abs=0.04)
