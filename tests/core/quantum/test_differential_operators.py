import numpy as np
import pytest

import ranndy
from dvr import dvr_states
from processes import LEMON_SLICE_RATES, lemon_slice
from ranndy.quantum.potentials import potential_from_formula
from references import oscillator_states


def uniform(reach, count, dimension=1, seed=0):
    return np.random.default_rng(seed).uniform(-reach, reach, (count, dimension))


@pytest.mark.parametrize("seed", range(5))
def test_oscillator_levels_and_states(seed):
    model = ranndy.Schrodinger(potential=lambda x: x[:, 0] ** 2 / 2, random_state=seed)
    model.fit(uniform(5, 1000, seed=seed))
    assert model.eigenvalues_ == pytest.approx([0.5, 1.5, 2.5, 3.5], abs=1e-5)
    x = np.linspace(-6, 6, 100)
    assert np.allclose(abs(model.transform(x)), abs(oscillator_states(x, 4)), atol=2e-3)


@pytest.mark.parametrize(
    ("formula", "reach", "count", "dimension"),
    [("x**4 - 3*x**2 + 0.2*x", 4, 1000, 1), ("(x**2 + y**2)/2 + 0.1*x**2*y**2", 5, 4000, 2)],
)
def test_other_potentials_agree_with_the_grid_solver(formula, reach, count, dimension):
    box = np.array([[-reach, reach]] * dimension, dtype=float)
    exact, *_ = dvr_states(potential_from_formula(formula, dimension), box, 4, size=48)
    model = ranndy.Schrodinger(formula, random_state=0).fit(uniform(reach, count, dimension))
    assert model.eigenvalues_ == pytest.approx(exact, abs=1e-4)


def test_the_papers_network_gives_the_oscillator():
    model = ranndy.Schrodinger("x**2 / 2", basis=ranndy.RandomNetwork(), random_state=0)
    model.fit(uniform(5, 1000))
    assert model.eigenvalues_ == pytest.approx([0.5, 1.5, 2.5, 3.5], abs=1e-5)
    x = np.linspace(-6, 6, 100)
    assert np.allclose(abs(model.transform(x)), abs(oscillator_states(x, 4)), atol=2e-3)
    assert model.basis_.network_.width == 256


def test_a_wide_domain_costs_no_accuracy():
    model = ranndy.Schrodinger("(x - 777)**2 / 2", random_state=0).fit(uniform(1e5, 10))
    assert model.eigenvalues_ == pytest.approx([0.5, 1.5, 2.5, 3.5], abs=1e-8)


def test_three_dimensional_box_with_its_own_constants():
    model = ranndy.Schrodinger("0", domain=[(-1, 1)] * 3, hbar=2, mass=4, random_state=0)
    with pytest.warns(ranndy.DataWarning, match="Walls at x = -1, x = 1, y = -1"):
        model.fit(uniform(1, 3000, 3))
    assert model.eigenvalues_ == pytest.approx(np.pi**2 / 8 * np.array([3, 6, 6, 6]), rel=1e-4)


def test_a_ring_has_no_walls():
    basis = ranndy.RandomNetwork(periodic={0: 2 * np.pi})
    model = ranndy.Schrodinger("0", basis=basis, n_components=5, random_state=0)
    assert model.fit(uniform(np.pi, 500)).eigenvalues_ == pytest.approx(
        [0, 0.5, 0.5, 2, 2], abs=1e-5
    )


@pytest.mark.parametrize(
    ("options", "dimension", "message"),
    [
        ({"potential": None}, 1, "Give a function"),
        ({"potential": lambda x: x}, 2, "one energy per point"),
        ({"potential": lambda x: np.where(x[:, 0] > 0, np.inf, 0)}, 1, "not finite"),
        ({"potential": "x"}, 4, "1 to 3"),
        ({"potential": "x", "n_components": 5000}, 1, "up to 400"),
        ({"potential": "x", "tolerance": 0}, 1, "tolerance is 0"),
        ({"potential": "x", "domain": [(0, 1)]}, 1, "around all points"),
        ({"potential": "x", "basis": ranndy.RandomNetwork((2,))}, 1, "at most 3 components"),
    ],
)
def test_bad_quantum_problems_are_refused(options, dimension, message):
    with pytest.raises(ranndy.InputError, match=message):
        ranndy.Schrodinger(**options).fit(uniform(2, 100, dimension))


def test_generator_gives_the_lemon_slice_rates():
    model = ranndy.Generator(diffusion=0.5, n_components=5, random_state=0)
    assert model.fit(lemon_slice(0, 100_000)).rates_ == pytest.approx(LEMON_SLICE_RATES, rel=0.1)


def test_generator_of_a_gaussian_with_a_diffusion_per_feature():
    samples = np.random.default_rng(0).normal(0, [1, 100], (20_000, 2))
    model = ranndy.Generator(diffusion=[1, 15_000], n_components=3, random_state=0).fit(samples)
    assert model.eigenvalues_ == pytest.approx([0, -1, -1.5], rel=0.05)
    assert model.transform(samples).std(axis=0) == pytest.approx([0, 1, 1], abs=0.01)
    with pytest.raises(ranndy.InputError, match="one for each of the 2"):
        model.set_params(diffusion=[1, 2, 3]).fit(samples)


@pytest.mark.parametrize("scale", [10, 1000])
def test_generator_with_a_far_faster_feature(scale):
    samples = np.random.default_rng(0).normal(0, [1, scale], (10_000, 2))
    model = ranndy.Generator(n_components=3, random_state=0).fit(samples)
    assert model.rates_ * scale**2 == pytest.approx([0, 1, 2], rel=0.1)


def test_a_stray_sample_is_no_slow_process():
    samples = np.r_[10, np.random.default_rng(0).normal(size=4000)]
    model = ranndy.Generator(n_components=2, random_state=0).fit(samples)
    assert model.rates_[1] == pytest.approx(1, rel=0.1)


def test_points_that_squeeze_the_states_warn():
    with pytest.warns(ranndy.DataWarning, match="widen the domain"):
        ranndy.Schrodinger("x**2 / 2", random_state=0).fit(uniform(3.5, 500))
