"""A level is right to the tolerance, or is refused."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ai_zeros, mathieu_a, mathieu_b

import ranndy
from dvr import dvr_states
from fit_quantum import fit_levels
from ranndy.quantum.potentials import potential_from_formula
from ranndy_app.reading.potentials import names_a_file, read_potential

pytestmark = pytest.mark.filterwarnings("error::ranndy.DataWarning")
TURN = 2 * np.pi
RING = ranndy.AutoBasis(periodic={0: TURN})
MATHIEU = np.array([mathieu_a(0, 5), mathieu_b(1, 5), mathieu_a(1, 5), mathieu_b(2, 5)]) / 2
HYDROGEN = -0.5 / np.arange(1, 5) ** 2


def solve(potential, *domain, points=500, **options):
    x = np.random.default_rng(0).uniform(*np.transpose(domain), (points, len(domain)))
    return ranndy.Schrodinger(potential, domain=domain, random_state=0, **options).fit(x)


def test_radial_hydrogen_is_right_within_its_errors():
    model = solve("-1 / x", (0, 100))
    assert np.all(abs(model.eigenvalues_ - HYDROGEN) <= model.errors_)
    assert model.errors_.max() < 1e-6


@pytest.mark.parametrize("shift", [0, -1e4])
def test_a_basis_too_smooth_for_hydrogen_warns_and_its_residuals_bound(shift):
    with pytest.warns(ranndy.DataWarning, match="may be off"):
        model = solve(
            f"{shift} - 1 / x", (0, 100), basis=ranndy.RandomNetwork((64,)), n_components=1
        )
    error = model.eigenvalues_[0] - shift - HYDROGEN[0]
    assert 1e-4 < error <= model.residuals_[0]
    assert model.errors_[0] == pytest.approx(error, rel=1e-3)


def test_a_tunnel_splitting_is_right():
    # Razavy's double well is solvable: its two lowest levels are 4 zeta apart.
    zeta = 1e-3
    model = solve(f"({zeta} * cosh(2 * x) - 2)**2", (-5.8, 5.8), mass=0.5, n_components=2)
    assert np.diff(model.eigenvalues_) == pytest.approx(4 * zeta, rel=1e-4)


def test_a_splitting_too_small_to_resolve_lies_within_the_errors():
    model = solve("500 * (x**2 - 1)**2", (-2, 2), n_components=2)
    assert np.ptp(model.eigenvalues_) <= model.errors_.sum() < 1e-6


def test_a_free_rotors_equal_levels_are_no_doubt():
    model = solve("0", (0, TURN), basis=RING, n_components=3)
    assert model.eigenvalues_ == pytest.approx([0, 0.5, 0.5], abs=1e-8)


def hidden_well(points, rate=2000):
    """Beside an oscillator, a narrow Poeschl-Teller well in a high plateau has the level 2."""
    x = points[:, 0]
    well = rate**2 / np.cosh(np.minimum(rate * abs(x - 31.4), 99)) ** 2
    return np.where(x < 20, 0, rate**2 / 2 + 2 - well - x**2 / 2) + np.sum(points**2, axis=1) / 2


def test_a_narrow_well_far_from_the_others_is_found():
    model = solve(hidden_well, (-50, 50), tolerance=1e-4)
    assert model.eigenvalues_ == pytest.approx([0.5, 1.5, 2, 2.5], abs=1e-4)


def test_a_narrow_trench_in_a_plane_is_found():
    model = solve(lambda x: hidden_well(x, 100), (-50, 50), (-7, 7), tolerance=1e-3)
    assert model.eigenvalues_ == pytest.approx([1, 2, 2, 2.5], abs=1e-3)


def test_a_well_that_a_given_basis_missed_shows_in_its_errors():
    with pytest.warns(ranndy.DataWarning, match="may be off"):
        model = solve(hidden_well, (-50, 50), basis=ranndy.RandomNetwork((64,)))
    assert np.all(model.eigenvalues_ - [0.5, 1.5, 2, 2.5] <= model.errors_ + 1e-9)


def test_a_square_well_and_a_kink_are_right_within_their_errors():
    wave = brentq(lambda k: k * np.tan(k) - np.sqrt(100 - k * k), 0, 1.57)
    square = solve(lambda x: 50.0 * (abs(x[:, 0] - 0.3) > 1), (-9, 7), n_components=1)
    assert abs(square.eigenvalues_ - wave**2 / 2) <= square.errors_ <= square.tolerance_
    kink = solve("abs(x - 0.3)", (-30, 20), n_components=2, tolerance=1e-7)
    odd, even, *_ = ai_zeros(1)
    assert kink.eigenvalues_ == pytest.approx(-np.r_[even, odd] / 2 ** (1 / 3), abs=1e-7)


def test_the_default_tolerance_suits_any_units():
    hbar, mass, frequency = 1.05e-34, 1.67e-27, 3e14
    spring = f"{mass * frequency**2} * x**2 / 2 - 4e-18"
    model = solve(spring, (-1e-8, 1e-8), hbar=hbar, mass=mass, n_components=30)
    quanta = (model.eigenvalues_ + 4e-18) / (hbar * frequency)
    assert quanta == pytest.approx(np.arange(30) + 0.5, abs=1e-6)
    assert model.tolerance_ / (hbar * frequency) == pytest.approx(1e-4 * quanta / 2)


def test_a_turned_oscillators_levels_and_ground_state(tmp_path):
    model = solve("((x + y)**2 + 25 * (x - y)**2) / 4", (-7, 6), (-6, 8), tolerance=1e-6)
    assert model.eigenvalues_ == pytest.approx([3, 4, 5, 6], abs=1e-6)
    ranndy.save(model, tmp_path / "model.npz")
    x, y = places = np.random.default_rng(0).normal(size=(2, 50))
    ground = 5**0.25 / np.pi**0.5 * np.exp(-((x + y) ** 2 + 5 * (x - y) ** 2) / 4)
    states = ranndy.load(tmp_path / "model.npz").transform(places.T)
    assert abs(states[:, 0]) == pytest.approx(ground, abs=1e-4)


def test_soft_coulomb_helium_agrees_with_the_grid_solver():
    helium = "1 / sqrt((x - y)**2 + 1) - 2 / sqrt(x**2 + 1) - 2 / sqrt(y**2 + 1)"
    exact, *_ = dvr_states(potential_from_formula(helium, 2), np.array([[-12.0, 12]] * 2), 2, 72)
    model = solve(helium, (-25, 25), (-25, 25))
    assert model.eigenvalues_[:2] == pytest.approx(exact, abs=1e-4)


def test_steep_corners_do_not_stall_the_refinement():
    channels = "x**2 * y**2 + (x**2 + y**2) / 10"
    exact, *_ = dvr_states(potential_from_formula(channels, 2), np.array([[-7.0, 7]] * 2), 1, 48)
    model = solve(channels, (-12, 13), (-12, 13), n_components=1, tolerance=1e-5)
    assert model.eigenvalues_ == pytest.approx(exact, abs=1e-5)


def test_what_cannot_reach_the_tolerance_is_refused_with_its_error():
    with pytest.raises(ranndy.InputError, match=r"off by \d.*tolerance is \d.*80 cells"):
        solve(lambda x: -20.0 * (np.hypot(*x.T) < 1), (-4, 4), (-4, 4), n_components=1)


def test_the_wall_that_raises_a_level_is_named_with_the_shift():
    with pytest.warns(ranndy.DataWarning, match="Walls at y = 3 raise"):
        model = solve("(x**2 + y**2) / 2", (-8, 8), (-8, 3), n_components=1)
    assert model.wall_shifts_[0, 1, 1] == pytest.approx(model.eigenvalues_[0] - 1, rel=0.2)


def test_a_wall_at_a_pole_is_meant_and_the_outer_one_is_not():
    with pytest.warns(ranndy.DataWarning, match="Walls at x = 18 raise"):
        model = solve("-1 / x", (0, 18), n_components=2)
    assert model.wall_shifts_[1, 0] == pytest.approx([0, model.eigenvalues_[1] + 1 / 8], rel=0.5)


def test_a_mass_per_axis_and_a_table_in_any_order():
    x, y = (own.ravel() for own in np.meshgrid(np.linspace(-5, 5, 9), np.linspace(-3, 3, 8)))
    table = np.random.default_rng(0).permutation(np.column_stack([x, y, (x**2 + y**2) / 2]))
    model = solve(table, (-5, 5), (-3, 3), points=1500, mass=[1, 9], n_components=2)
    assert model.eigenvalues_ == pytest.approx([2 / 3, 1], abs=1e-4)


@pytest.mark.parametrize("endpoint", [False, True])
def test_a_tabulated_rotor_gives_mathieus_levels(endpoint, tmp_path):
    angle = np.linspace(-np.pi, np.pi, 144, endpoint=endpoint)
    model = solve((angle, 5 * np.cos(2 * angle)), (0, TURN), basis=RING)
    assert model.eigenvalues_ == pytest.approx(MATHIEU, abs=1e-6)
    ranndy.save(model, tmp_path / "rotor.npz")
    assert np.array_equal(
        ranndy.load(tmp_path / "rotor.npz").transform(angle), model.transform(angle)
    )


def test_a_coarse_table_is_refused_unless_the_tolerance_covers_it():
    angle = np.linspace(0, TURN, 13)
    with pytest.raises(ranndy.InputError, match="table is coarse"):
        solve((angle, 5 * np.cos(2 * angle)), (0, TURN), basis=RING)
    model = solve((angle, 5 * np.cos(2 * angle)), (0, TURN), basis=RING, tolerance=0.1)
    assert np.all(abs(model.eigenvalues_ - MATHIEU) <= model.errors_)


NODES = np.linspace(0, 1, 11)


@pytest.mark.parametrize(
    ("potential", "options", "message"),
    [
        ("x", {"mass": [1, 2]}, "one for each axis"),
        ("x", {"mass": [-1]}, "positive number"),
        ("x", {"basis": ranndy.AutoBasis(periodic={1: 1})}, "Map columns from 0 to 0"),
        (NODES, {}, "rows of coordinates and V"),
        ((NODES / 2, NODES), {}, "within the table"),
        ((NODES[::3], NODES[::3]), {}, "at least 6"),
        ((NODES.round(), NODES), {}, "11 energies at 2 places"),
        ((NODES, np.where(NODES > 0, 1, np.inf)), {}, "Row 1 .* not finite"),
        ((360 * NODES, 0 * NODES), {"basis": RING}, "one whole period"),
        ((TURN * NODES, NODES), {"basis": RING}, "differs at the two ends"),
    ],
)
def test_bad_masses_periods_and_tables_are_refused(potential, options, message):
    with pytest.raises(ranndy.InputError, match=message):
        solve(potential, (0, 1), points=50, **options)


def test_scattered_energies_are_refused():
    with pytest.raises(ranndy.InputError, match="every node of a grid"):
        solve(np.random.default_rng(0).random((50, 3)), (0, 1), (0, 1), points=50)


def test_the_workflow_takes_a_file_a_mass_and_a_periodic_axis(tmp_path):
    angle, path = np.linspace(0, TURN, 145), tmp_path / "scan.csv"
    rows = np.column_stack([2.5 * np.cos(2 * angle), angle])
    np.savetxt(path, rows, delimiter=";", header="Energy;angle", comments="")
    system = {"potential": str(path), "domain": [[0, TURN]], "periodic": ["x"], "mass": 2}
    _, numbers = fit_levels(system | {"points": 500, "n_components": 4}, {}, 0, [0])
    assert numbers["levels"] == pytest.approx(MATHIEU / 2, abs=1e-6)
    assert numbers["exact_levels"] == pytest.approx(MATHIEU / 2, abs=1e-6)
    with pytest.raises(ranndy.InputError, match="2 columns of numbers"):
        read_potential(str(path), 2)
    assert names_a_file("gone.csv")
    assert not names_a_file("x**2 / 2.5")
