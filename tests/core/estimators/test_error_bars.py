import pickle

import numpy as np
import pytest

import ranndy
from processes import autoregressive, lemon_slice, triple_well
from ranndy.method.ensemble import alignment, degenerate_groups

SMALL = ranndy.RandomNetwork((32,))


def fitted(run, seed=0, basis=SMALL, n_components=2, **options):
    return ranndy.Koopman(n_components=n_components, basis=basis, random_state=seed, **options).fit(
        run
    )


@pytest.mark.parametrize("reversible", [True, False])
def test_intervals_cover_the_truth_and_are_no_wider_than_needed(reversible):
    models = [
        fitted(autoregressive(5000, 0.9, seed), seed, reversible=reversible) for seed in range(100)
    ]
    low, high = np.array([model.eigenvalue_intervals()[1] for model in models]).T
    assert np.sum((low <= 0.9) & (high >= 0.9)) >= 88
    deviation = np.sqrt((1 - 0.9**2) / 5000)  # of a lag-one autocorrelation
    assert np.median(high - low) / 2 <= 1.5 * 1.96 * deviation


def test_bands_cover_the_exact_eigenfunction():
    x, inside, widths = np.linspace(-2, 2, 9), [], []
    for seed in range(40):
        model = fitted(autoregressive(5000, 0.8, seed), seed)
        low, high = model.eigenfunction_bands(x)[:, 1].T
        exact = x * np.sign(model.transform(x)[-1, 1])
        inside.append((low <= exact) & (exact <= high))
        widths.append((high - low) / 2 / np.hypot(0.043, 0.02 * x))  # errors of the mean and scale
    assert np.mean(inside) >= 0.88
    assert np.median(widths) < 2 * 1.96


def test_intervals_hold_the_estimate_and_follow_the_level():
    model = fitted(triple_well(), n_components=3)
    narrow, wide = model.eigenvalue_intervals(0.5), model.eigenvalue_intervals(level=0.99)
    assert np.array_equal(wide[0], [1, 1])
    ordered = np.column_stack(
        [wide[:, 0], narrow[:, 0], model.eigenvalues_, narrow[:, 1], wide[:, 1]]
    )
    assert (np.diff(ordered[1:]) > 0).all()
    assert np.allclose(model.timescale_intervals(0.99), -1 / np.log(wide[1:]))
    with pytest.raises(ranndy.InputError, match="level is 95"):
        model.eigenvalue_intervals(95)


def test_intervals_allow_for_a_poor_basis_and_for_overfitting():
    poor = fitted(triple_well(), basis=ranndy.RandomNetwork((6,)), n_components=3)
    assert poor.eigenvalues_[2] < 0.66
    assert poor.eigenvalue_intervals()[2, 1] > 0.6881
    overfitted = fitted(autoregressive(2000, 0, width=10), basis=ranndy.RandomNetwork())
    assert overfitted.eigenvalue_intervals()[1, 0] < 0 < 0.4 < overfitted.eigenvalues_[1]


def test_blocks_grow_with_the_slowest_timescale():
    fast, slow = (fitted(autoregressive(10_000, memory)) for memory in (0.5, 0.995))
    assert slow.block_length_ >= 5 * slow.timescales_[0] > fast.block_length_


def test_alignment_undoes_signs_and_rotations_within_groups():
    groups = degenerate_groups(np.array([0, 1, 1.05, 3]), 0.2)
    assert [group.tolist() for group in groups] == [[0], [1, 2], [3]]
    values, turn = np.random.default_rng(0).normal(size=(50, 4)), np.diag([1.0, 0, 0, -1])
    turn[1:3, 1:3] = [[0.6, 0.8], [0.8, -0.6]]
    assert np.allclose(values @ turn @ alignment(values @ turn, values, groups), values)


def test_lemon_slice_members_agree_better_after_rotation():
    run, model = lemon_slice(), ranndy.Koopman(n_components=5, basis=ranndy.RandomNetwork((24,)))
    rotated, signed = (
        ranndy.Ensemble(model, 8, degeneracy=degeneracy, random_state=0).fit(run)
        for degeneracy in (0.2, 0)
    )
    assert rotated.transform(run).std(axis=0)[1:] == pytest.approx(1, abs=0.03)
    assert rotated.transform_std(run).mean() < 0.7 * signed.transform_std(run).mean()


def test_members_differ_even_with_a_seeded_basis_and_repeat_in_batches():
    run = triple_well()[:3000]
    ensemble = ranndy.Ensemble(ranndy.Koopman(basis=ranndy.RandomNetwork((16,), random_state=1)), 4)
    values = ensemble.fit(run).member_eigenvalues_
    assert len(np.unique(values[:, 1])) == 4
    assert np.allclose(ensemble.eigenvalues_std_, values.std(axis=0, ddof=1))
    assert np.array_equal(ensemble.fit_members(run, None, [3])[0].eigenvalues_, values[3])


def test_an_ensemble_of_quantum_states():
    points = np.random.default_rng(0).uniform(-5, 5, 300)
    ensemble = ranndy.Ensemble(ranndy.Schrodinger("x**2 / 2", random_state=0), 3).fit(points)
    assert ensemble.eigenvalues_ == pytest.approx([0.5, 1.5, 2.5, 3.5], abs=1e-4)
    assert ensemble.transform_std(points).max() < 1e-3


def test_intervals_are_the_same_whenever_they_are_first_asked_for(tmp_path):
    run = triple_well(n_frames=4000)
    expected, unasked = fitted(run).eigenvalue_intervals(), fitted(run)
    copied = pickle.loads(pickle.dumps(unasked))
    ranndy.save(unasked.set_params(reversible=False), tmp_path / "model.npz")
    for model in (copied, ranndy.load(tmp_path / "model.npz")):
        assert np.array_equal(model.eigenvalue_intervals(), expected)
    assert not np.array_equal(copied.fit(run[:2000]).eigenvalue_intervals(), expected)


def test_intervals_allow_for_a_curved_map_that_the_basis_does_not_quite_undo():
    def covers(seed):
        a, b = (
            autoregressive(20_000, memory, seed + k)[:, 0] for k, memory in ((0, 0.9), (99, 0.85))
        )
        a, b = a / a.std(), b / b.std()
        model = fitted(np.column_stack([np.sinh(a), b + a**2]), seed, "auto", 4)
        low, high = model.eigenvalue_intervals()[2]
        return low <= 0.85 <= high

    assert sum(map(covers, range(40))) >= 35


@pytest.mark.parametrize("scale", [1, 0.05])
def test_float32_products_barely_change_the_eigenvalues(scale):
    run, basis = triple_well(), ranndy.RandomNetwork((256,), weight_scale=scale)
    quick, exact = (fitted(run, 0, basis, 3, rank_cut=cut) for cut in (1e-6, 0.999e-6))
    assert quick.rank_ == exact.rank_
    assert not np.array_equal(quick.moments(run).sums, exact.moments(run).sums)
    assert quick.eigenvalues_ == pytest.approx(exact.eigenvalues_, abs=2e-4)
