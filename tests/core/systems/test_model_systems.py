import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dvr import dvr_states
from processes import LEMON_SLICE, LEMON_SLICE_RATES, TRIPLE_WELL, triple_well
from ranndy import InputError
from ranndy.quantum.potentials import potential_from_formula
from ranndy.systems import bickley
from ranndy.systems.langevin import Langevin
from references import (
    diffusion_rates,
    grid_points,
    oscillator_states,
)
from simulate_flow import stagnation_point

ORNSTEIN_UHLENBECK = Langevin("ornstein_uhlenbeck", beta=4, alpha=2)


@pytest.mark.parametrize("system", [ORNSTEIN_UHLENBECK, LEMON_SLICE, TRIPLE_WELL])
def test_built_in_forces_equal_finite_differences_of_the_formula(system):
    typed = Langevin(system.formula, system.beta, domain=system.box.tolist())
    assert np.allclose(
        system.simulate(20, 0.05, seed=3), typed.simulate(20, 0.05, seed=3), atol=1e-6
    )


def test_ornstein_uhlenbeck_has_its_exact_variance_and_memory():
    run = ORNSTEIN_UHLENBECK.simulate(40_000, 0.25, seed=0)[:, 0]
    assert run.var() == pytest.approx(1 / 8, rel=0.04)
    assert np.corrcoef(run[:-1], run[1:])[0, 1] == pytest.approx(np.exp(-0.5), abs=0.015)


def test_triple_well_has_the_boltzmann_mean_energy():
    grid = grid_points(TRIPLE_WELL.box, 200)
    energy = TRIPLE_WELL.energy(grid)
    exact = np.average(energy, weights=np.exp(-TRIPLE_WELL.beta * energy))
    assert TRIPLE_WELL.energy(triple_well()).mean() == pytest.approx(exact, abs=0.03)


def test_seeds_repeat_and_differ():
    first, again, other = (LEMON_SLICE.simulate(5, 0.2, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(
    ("system", "rates"),
    [
        (ORNSTEIN_UHLENBECK, [0, 2, 4, 6]),
        (LEMON_SLICE, LEMON_SLICE_RATES),
        (TRIPLE_WELL, [0, 0.0788, 0.7475, 3.913]),
    ],
)
def test_grid_solver_gives_the_reference_rates(system, rates):
    found = diffusion_rates(system.energy, system.beta, system.box, len(rates), size=150)
    assert found == pytest.approx(rates, rel=0.01, abs=1e-8)


def test_quantum_grid_solver_gives_the_oscillator():
    box = np.array([[-8.0, 8.0]])
    levels, _, states = dvr_states(lambda x: x[:, 0] ** 2 / 2, box, 4)
    assert levels == pytest.approx([0.5, 1.5, 2.5, 3.5], abs=1e-9)
    assert np.allclose(
        abs(states), abs(oscillator_states(grid_points(box, 64)[:, 0], 4)), atol=1e-7
    )


def bickley_velocity(t, p, h=1e-20j):
    """From the stream function, by a complex step, with the constants typed afresh."""

    def stream(x, y):
        speeds, numbers = 5.4138 * np.array([0.1446, 0.205, 0.461]), np.array([2, 4, 6]) / 6.371
        waves = np.array([0.075, 0.15, 0.3]) @ np.cos(numbers * (x - speeds * t))
        return 5.4138 * 1.77 * (waves / np.cosh(y / 1.77) ** 2 - np.tanh(y / 1.77))

    return np.array([-stream(p[0], p[1] + h).imag, stream(p[0] + h, p[1]).imag]) / h.imag


@pytest.mark.parametrize(("near", "turns"), [((10, 1.1), True), ((6.7, 2.1), False)])
def test_stagnation_points_are_a_vortex_and_a_saddle(near, turns):
    point = stagnation_point(near)
    assert bickley_velocity(0, point) == pytest.approx([0.461 * 5.4138, 0], abs=1e-7)
    slopes = [bickley_velocity(0, point + h) - bickley_velocity(0, point) for h in 1e-5 * np.eye(2)]
    assert (np.linalg.det(slopes) > 0) == turns


def test_bickley_follows_its_stream_function():
    start = bickley.seed_particles(8, 0)
    exact = np.array(
        [solve_ivp(bickley_velocity, (0, 3), p, rtol=1e-11, atol=1e-11).y[:, -1] for p in start]
    )
    exact[:, 0] %= 20
    at_start, _, at_end = bickley.advect(start, [0, 1, 3])
    assert np.array_equal(at_start, start)
    assert np.allclose(at_end, exact, atol=1e-4)


@pytest.mark.parametrize("formula", ["__import__('os')", "x.real", "y", "x +", "exp(x, x)", "'a'"])
def test_formulas_hold_only_arithmetic(formula):
    with pytest.raises(InputError, match="Use numbers"):
        potential_from_formula(formula, 1)


def test_bad_simulations_name_the_cause():
    with pytest.raises(InputError, match="no multiple of the step"):
        LEMON_SLICE.simulate(5, 0.2, step=0.03, seed=0)
    with pytest.raises(InputError, match="smaller step"):
        ORNSTEIN_UHLENBECK.simulate(2000, 5, step=5, seed=0)
    with pytest.raises(InputError, match="give its domain"):
        Langevin("x**2", beta=1)
