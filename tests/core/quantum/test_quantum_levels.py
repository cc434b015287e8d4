"""A level is right, or carries a warning. Every reference here is a closed form."""

import numpy as np
import pytest
from scipy.special import mathieu_a, mathieu_b

import ranndy
from fit_quantum import fit_levels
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


def test_a_tunnel_splitting_is_right():
    # Razavy's double well is solvable: its two lowest levels are 4 zeta apart.
    zeta = 1e-3
    model = solve(f"({zeta} * cosh(2 * x) - 2)**2", (-5.8, 5.8), mass=0.5, n_components=2)
    assert np.diff(model.eigenvalues_) == pytest.approx(4 * zeta, rel=1e-4)


def test_a_splitting_below_its_error_warns():
    with pytest.warns(ranndy.DataWarning, match="splitting of levels 0 and 1"):
        solve("500 * (x**2 - 1)**2", (-2, 2), n_components=2)


def test_a_free_rotors_equal_levels_are_no_doubt():
    model = solve("0", (0, TURN), basis=RING, n_components=3)
    assert model.eigenvalues_ == pytest.approx([0, 0.5, 0.5], abs=1e-8)


def test_a_well_that_the_basis_missed_is_named():
    with pytest.warns(ranndy.DataWarning, match=r"missing: the well near \[(7\.9|8\.0)"):
        solve("x**2 / 2 - 1200 * exp(-1e4 * (x - 8)**2)", (-10, 10), basis=ranndy.RandomNetwork())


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


def test_a_coarse_table_warns_and_its_errors_cover():
    angle = np.linspace(0, TURN, 13)
    with pytest.warns(ranndy.DataWarning, match="table is coarse"):
        model = solve((angle, 5 * np.cos(2 * angle)), (0, TURN), basis=RING)
    assert np.all(abs(model.eigenvalues_ - MATHIEU) <= model.errors_)


NODES = np.linspace(0, 1, 11)


@pytest.mark.parametrize(
    ("potential", "options", "message"),
    [
        ("x", {"mass": [1, 2]}, "one for each axis"),
        ("x", {"mass": [-1]}, "positive number"),
        ("x", {"basis": ranndy.AutoBasis(periodic={1: 1})}, "Map columns from 0 to 0"),
        (NODES, {}, "rows of x and V"),
        ((NODES / 2, NODES), {}, "within the table"),
        ((NODES[::3], NODES[::3]), {}, "at least 6"),
        ((NODES.round(), NODES), {}, "two energies for one place"),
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
