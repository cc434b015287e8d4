"""What works through many frames in chunks gives what NumPy gives at once."""

import numpy as np
import pytest

from ranndy_app.kinetics.clusters import sizes_of, spread_members
from ranndy_app.kinetics.sample import means_of_rows


@pytest.mark.parametrize("length", [7, 1000, 600_001])
def test_the_sizes_and_members_of_states(length):
    labels = np.random.default_rng(length).choice(3, length, p=[0.7, 0.299, 0.001]).astype(np.int16)
    assert np.array_equal(sizes_of(labels, 4), np.bincount(labels, minlength=4))
    for state in np.unique(labels):
        members = np.flatnonzero(labels == state)
        expected = members[:: int(np.ceil(len(members) / 500))]
        assert np.array_equal(spread_members(labels, state, 500), expected)


@pytest.mark.parametrize("n_windows", [1, 40, 300])
def test_the_means_of_windows(n_windows):
    rng = np.random.default_rng(n_windows)
    points, rows = rng.normal(size=(1000, 3)), np.sort(rng.choice(1000, 300, replace=False))
    starts = np.r_[0, 1 + np.sort(rng.choice(299, n_windows - 1, replace=False))]
    expected = [window.mean(axis=0) for window in np.split(points[rows], starts[1:])]
    np.testing.assert_allclose(means_of_rows(points, rows, starts), expected)
