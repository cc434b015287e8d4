from collections import Counter

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import ranndy
from bickley_sets import classify_sets
from mode_clusters import agreement, coherent_sets, k_means
from processes import (
    LEMON_SLICE_RATES,
    TRIPLE_WELL,
    TRIPLE_WELL_EIGENVALUES,
    autoregressive,
    blurred,
    lemon_slice,
    markov_chain,
    triple_well,
)
from ranndy.systems import bickley
from references import grid_points, ornstein_uhlenbeck_functions

LINEAR = ranndy.RandomNetwork((), direct_link=True)
SMALL = ranndy.RandomNetwork((32,))
RUN = autoregressive(2000, 0.8, width=2)
CYCLE = np.array([[0.7, 0.3, 0], [0, 0.8, 0.2], [0.4, 0, 0.6]])


def koopman(n_components=3, basis=SMALL, **options):
    return ranndy.Koopman(n_components=n_components, basis=basis, random_state=0, **options)


def test_ornstein_uhlenbeck_spectrum_and_hermite_functions():
    run = autoregressive(200_000, np.exp(-0.25))
    model = koopman(4, ranndy.RandomNetwork(), lag=2).fit(run)
    assert model.eigenvalues_ == pytest.approx(np.exp(-0.5 * np.arange(4)), abs=0.02)
    assert model.timescales_ == pytest.approx([4, 2, 4 / 3], rel=0.06)
    exact = ornstein_uhlenbeck_functions(run[::10, 0], 3, alpha=1, beta=1)
    overlaps = np.mean(model.transform(run[::10])[:, :3] * exact, axis=0) / np.sqrt(
        np.mean(exact**2, axis=0)
    )
    assert abs(overlaps) == pytest.approx(1, abs=0.02)


def test_lemon_slice_clusters_are_its_wells():
    run = lemon_slice()
    model = koopman(5, ranndy.RandomNetwork()).fit(run)
    assert model.eigenvalues_ == pytest.approx(np.exp(-0.2 * LEMON_SLICE_RATES), abs=0.01)
    wells = (np.arctan2(run[:, 1], run[:, 0]) / (2 * np.pi) % 1 * 5).astype(int)
    assert agreement(k_means(model.transform(run), 5).labels_, wells) >= 0.97


def test_triple_well_spectrum_and_densities():
    run = triple_well()
    model = koopman(3, ranndy.RandomNetwork()).fit(run)
    assert model.eigenvalues_ == pytest.approx(TRIPLE_WELL_EIGENVALUES, abs=0.03)
    grid, cell = grid_points(TRIPLE_WELL.box, 100), (6 / 101) ** 2
    boltzmann = np.exp(-TRIPLE_WELL.beta * TRIPLE_WELL.energy(grid))
    error = model.stationary_density(grid, run) * cell - boltzmann / boltzmann.sum()
    assert np.abs(error).sum() / 2 < 0.08
    integrals = model.density_eigenfunctions(grid, run).sum(axis=0) * cell
    assert integrals == pytest.approx([1, 0, 0], abs=0.03)


def test_density_of_an_angle_wraps_around():
    angles = np.random.default_rng(0).vonmises(np.pi, 2, 20_000)
    model = koopman(1, ranndy.RandomNetwork((8,), periodic={0: 2 * np.pi})).fit(angles)
    x = np.linspace(-7, 7, 60)
    exact = np.exp(-2 * np.cos(x)) / (2 * np.pi * np.i0(2))
    assert np.allclose(model.stationary_density(x, angles), exact, atol=0.025)


def test_functions_are_orthonormal_with_signs_that_ignore_the_seed():
    run = triple_well()
    first, second = (koopman().set_params(random_state=s).fit_transform(run) for s in (0, 1))
    assert np.allclose(first.T @ first / len(run), np.eye(3), atol=0.01)
    assert (np.mean(first * second, axis=0) > 0.95).all()


@pytest.mark.parametrize("reversible", [True, False])
def test_score_is_the_sum_of_squared_canonical_correlations(reversible):
    train, test = (blurred(markov_chain(CYCLE, 3000, seed)) for seed in (0, 1))
    model = koopman(reversible=reversible).fit(train)
    values = model.transform(test)
    x, y = (np.linalg.qr(side)[0] for side in (values[:-1], values[1:]))
    assert model.score(test) == pytest.approx(np.sum(abs(x.conj().T @ y) ** 2), abs=1e-4)


def test_no_pair_crosses_between_runs():
    runs = [np.full(50, float(level)) for level in (0, 1, 0, 1)]
    assert koopman(2, LINEAR, lag=5).fit(runs).eigenvalues_[1] == pytest.approx(1)


def test_runs_pairs_and_tables_give_the_same_model():
    expected, order = koopman(lag=3).fit(RUN), np.random.default_rng(0).permutation(1997)
    for data in [
        (RUN[:-3], RUN[3:]),
        ([RUN],),
        (RUN[None],),
        (pd.DataFrame(RUN),),
        (RUN.tolist(),),
    ]:
        model = koopman(lag=3).fit(*data)
        assert model.eigenvalues_ == pytest.approx(expected.eigenvalues_, abs=1e-6)
        assert np.allclose(model.transform(RUN), expected.transform(RUN), atol=1e-3)
    shuffled = koopman(lag=3).fit(RUN[:-3][order], RUN[3:][order])
    assert shuffled.eigenvalues_ == pytest.approx(expected.eigenvalues_, abs=1e-3)


def test_a_cycle_out_of_equilibrium_has_its_complex_spectrum_and_stationary_weights():
    rng, starts = np.random.default_rng(0), np.repeat([0, 1, 2], [70_000, 20_000, 10_000])
    ends = (rng.random(len(starts))[:, None] > CYCLE.cumsum(axis=1)[starts]).sum(axis=1)
    model = koopman(3, LINEAR, reversible=False).fit(np.eye(3)[starts], np.eye(3)[ends])
    exact = np.sort_complex(np.linalg.eigvals(CYCLE))[::-1]
    assert model.eigenvalues_ == pytest.approx(exact, abs=0.01)
    functions = model.transform(np.eye(3))
    assert np.allclose(CYCLE @ functions, functions * exact, atol=0.03)
    densities = model.density_ratios(np.eye(3)).T * [0.7, 0.2, 0.1]
    assert densities[0] == pytest.approx(np.array([4, 6, 3]) / 13, abs=0.01)
    assert np.allclose(densities @ CYCLE, exact[:, None] * densities, atol=0.02)


def test_singular_functions_pair_up_across_the_lag():
    x, noise = np.random.default_rng(0).normal(size=(2, 50_000))
    y = 5 - 0.8 * x + 0.6 * noise
    model = ranndy.ForwardBackward(n_components=3, basis=SMALL, random_state=0).fit(x, y)
    assert model.singular_values_ == pytest.approx([1, 0.8, 0.64], abs=0.02)
    products = model.transform(x).T @ model.transform_left(y) / len(x)
    assert np.allclose(products, np.diag(model.singular_values_), atol=1e-3)
    assert model.score(x, y) == pytest.approx(model.eigenvalues_.sum(), abs=1e-3)


@pytest.mark.parametrize("kind", [ranndy.RandomNetwork, ranndy.AutoBasis])
def test_bickley_sets_are_six_vortices_the_jet_and_two_outer_regions(kind):
    start = bickley.seed_particles(15_000, 0)
    basis = kind(periodic={0: 20})
    model = ranndy.ForwardBackward(n_components=9, basis=basis, random_state=0)
    labels = coherent_sets(
        model.fit_transform(start, bickley.advect(start, [40])[0]), model.singular_values_
    )
    assert Counter(classify_sets(start, labels)) == {"vortex": 6, "jet": 1, "outer": 2}


def test_scikit_learn_can_clone_and_cross_validate():
    model = clone(koopman(2)).set_params(basis__widths=(16,))
    assert cross_val_score(model, RUN, cv=2) == pytest.approx(1.64, abs=0.1)
    with pytest.raises(NotFittedError):
        model.transform(RUN)


def test_grids_pipelines_and_names_work_as_in_scikit_learn():
    search = GridSearchCV(koopman(3), {"basis__widths": [(2,), (16,)], "lag": [1, 9]}, cv=2)
    assert search.fit(RUN).best_params_["lag"] == 1
    piped = make_pipeline(StandardScaler(), koopman()).fit(RUN).transform(RUN)
    assert np.allclose(piped, koopman().fit_transform(RUN), atol=1e-3)
    assert repr(ranndy.Koopman(lag=2, basis=SMALL)) == (
        "Koopman(basis=RandomNetwork(widths=(32,)), lag=2)"
    )
    with pytest.raises(ValueError, match="'lags'"):
        koopman().set_params(lags=2)


def test_a_drawn_seed_is_recorded():
    model = ranndy.Koopman(basis=SMALL).fit(RUN)
    again = ranndy.Koopman(basis=SMALL, random_state=model.seed_).fit(RUN)
    assert np.array_equal(model.eigenvalues_, again.eigenvalues_)


def holed(value):
    run = RUN.copy()
    run[1234, 1] = value
    return run


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (([RUN, holed(np.nan)],), {}, "Run 1 holds nan.*frame 1234, feature 1"),
        ((RUN, holed(np.inf)), {}, "Y holds inf"),
        ((holed(-1e30),), {}, r"-1e\+30 at frame 1234, feature 1"),
        ((holed(1e8),), {}, "dwarfs"),
        ((holed(1e6),), {}, "dwarfs"),
        ((np.ones((50, 2)),), {}, "Every feature is constant"),
        ((RUN[:5],), {"lag": 5}, "shorter lag"),
        (([RUN, RUN[:, :1]],), {}, "Run 1 of X has 1 features"),
        ((RUN, RUN[1:]), {}, "one row of Y for each"),
        ((RUN,), {"basis": LINEAR, "n_components": 4}, "at most 3 components"),
        ((RUN[:, 0] > 0,), {"basis": "auto"}, "at most 2 components"),
        ((RUN[:6],), {"basis": "auto"}, "too few"),
        ((RUN * 1j,), {}, "real numbers"),
        ((np.ma.masked_less(RUN, -2),), {}, "masked"),
        (([],), {}, "no frames"),
        (("run.npy",), {}, "real numbers"),
        ((RUN,), {"lag": 0}, "lag is 0"),
        ((RUN,), {"lag": 1.5}, "whole number"),
        ((RUN,), {"basis": "paper"}, "basis is 'paper'"),
        ((RUN,), {"rank_cut": 2}, "below 1"),
        ((RUN,), {"basis": ranndy.RandomNetwork((10**6,))}, "TB of memory.*narrower"),
    ],
)
def test_bad_input_is_refused_with_its_cause(data, options, message):
    with pytest.raises(ranndy.InputError, match=message):
        koopman(**options).fit(*data)


@pytest.mark.parametrize("method", ["transform", "score", "eigenfunction_bands"])
def test_new_data_is_checked_too(method):
    apply = getattr(koopman().fit(RUN), method)
    with pytest.raises(ranndy.InputError, match="fitted on 2"):
        apply(RUN[:, :1])
    with pytest.raises(ranndy.InputError, match="frame 1234"):
        apply(holed(np.nan))


def test_harmless_faults_warn_and_leave_the_result_right():
    expected = koopman(basis=LINEAR, lag=3).fit(RUN).eigenvalues_
    for data, message in [
        (np.insert(RUN, 1, 0.1, axis=1), "constant"),
        ([RUN[:3], RUN], "left out"),
    ]:
        with pytest.warns(ranndy.DataWarning, match=message):
            assert koopman(basis=LINEAR, lag=3).fit(data).eigenvalues_ == pytest.approx(expected)


def test_a_transposed_array_warns():
    with pytest.warns(ranndy.DataWarning, match="not transposed"):
        ranndy.Koopman(n_components=2).fit(np.random.default_rng(0).normal(size=(300, 45)).T)


def test_too_few_pairs_for_the_basis_warn():
    with pytest.warns(ranndy.DataWarning, match="too high"):
        koopman(basis=ranndy.RandomNetwork()).fit(RUN[:40])


@pytest.mark.parametrize("weighted", [False, True])
def test_the_output_layer_has_one_column_per_component(weighted):
    run = np.sin(np.random.default_rng(0).normal(0, 0.3, size=2000).cumsum())
    model = ranndy.Koopman(n_components=3, basis=ranndy.RandomNetwork((32,)), random_state=0)
    model.fit(run, sample_weight=np.exp(run) if weighted else None)
    assert model.weights_.shape == (33, 3)
