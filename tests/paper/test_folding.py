import mdtraj
import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

from ranndy.errors import InputError, TooLargeError
from stand_ins.folding import force_field, native_fraction, simulate_folding
from stand_ins.folding_kernels import advance, compute_forces, list_neighbours, new_workspace
from stand_ins.native_structures import native_structure

both_models = pytest.mark.parametrize("name", ["hairpin", "fold"])


def simulate(name="hairpin", **changes):
    settings = {"n_frames": 5, "steps_per_frame": 20, "temperature": 1.0, "seed": 0}
    return simulate_folding(name, **settings | changes)


def internal_coordinates(xyz):
    """Bond lengths, angles and torsions, by the textbook formulas."""
    bonds = np.diff(xyz, axis=0)
    lengths = np.linalg.norm(bonds, axis=1)
    angles = np.arccos(-np.sum(bonds[:-1] * bonds[1:], axis=1) / (lengths[:-1] * lengths[1:]))
    before, after = np.cross(bonds[:-2], bonds[1:-1]), np.cross(bonds[1:-1], bonds[2:])
    sines = np.sum(np.cross(before, after) * bonds[1:-1], axis=1) / lengths[1:-1]
    return lengths, angles, np.arctan2(sines, np.sum(before * after, axis=1))


def stated_energy(xyz, native, field):
    """The formula in the module's docstring, taking only the constants from `field`."""

    def terms(positions):
        lengths, angles, torsions = internal_coordinates(positions)
        t = np.sin(angles[:-1]) * np.sin(angles[1:]) * np.exp(1j * torsions)
        distances = squareform(pdist(positions))[np.triu_indices(len(positions), 3)]
        return lengths, np.cos(angles), t, distances

    (bonds, cosines, t, r), (bonds0, cosines0, t0, r0) = terms(xyz), terms(native)
    wells = 1 / (1 + ((r - r0)[r0 < 0.8] / field.contact_width) ** 2)
    return (
        field.bond_stiffness / 2 * np.sum((bonds - bonds0) ** 2)
        + field.angle_stiffness / 2 * np.sum((cosines - cosines0) ** 2)
        + field.torsion_stiffness / 2 * np.sum(np.abs(t - t0) ** 2)
        + field.repulsion * np.sum(np.maximum(0, 1 - (r / field.diameter) ** 2) ** 2)
        - field.contact_energy * len(wells) * wells.mean() ** field.cooperativity
    )


def forces_at(xyz, field):
    work, forces = new_workspace(field), np.empty_like(xyz)
    compute_forces(xyz, field, list_neighbours(xyz, field, work), work, forces)
    return forces


def noise_states(xyz):
    return np.random.default_rng(0).integers(1, 2**32, xyz.size, dtype=np.uint32)


@pytest.mark.parametrize(("name", "n_residues"), [("hairpin", 10), ("fold", 56)])
def test_native_structure_has_ideal_bonds_and_no_clashes(name, n_residues):
    native = native_structure(name)
    lengths, angles, _ = internal_coordinates(native)
    assert native.shape == (n_residues, 3)
    np.testing.assert_allclose(lengths, 0.38, atol=2e-4)
    assert np.all((np.radians(85) < angles) & (angles < np.radians(140)))
    assert squareform(pdist(native))[np.triu_indices(n_residues, 2)].min() > 0.44
    np.testing.assert_allclose(forces_at(native, force_field(name)), 0, atol=1e-9)


def test_fold_has_a_right_handed_helix_on_a_four_stranded_sheet():
    native = native_structure("fold")
    _, angles, torsions = internal_coordinates(native[21:35])
    np.testing.assert_allclose(np.degrees(angles), 91, atol=2)
    np.testing.assert_allclose(np.degrees(torsions), 50, atol=2)
    strands = [native[10:18][::-1], native[:8], native[48:], native[38:46][::-1]]
    spacings = np.linalg.norm(np.diff(strands, axis=0), axis=2)
    assert np.all((spacings > 0.47) & (spacings < 0.55))
    for strand in strands:
        assert np.linalg.norm(native[21:35, None] - strand, axis=2).min() < 0.8


def test_changing_a_native_structure_does_not_change_the_next():
    native_structure("hairpin")[:] = 0
    assert native_structure("hairpin").any()


@both_models
@pytest.mark.parametrize(("scale", "noise"), [(1.0, 0.03), (0.7, 0.1)], ids=["folded", "clashing"])
def test_forces_are_the_gradient_of_the_stated_energy(name, scale, noise):
    native, field = native_structure(name), force_field(name)
    xyz = scale * native + np.random.default_rng(0).normal(0, noise, native.shape)
    slopes = [
        stated_energy(xyz + step, native, field) - stated_energy(xyz - step, native, field)
        for step in 1e-6 * np.eye(xyz.size).reshape(-1, *xyz.shape)
    ]
    np.testing.assert_allclose(forces_at(xyz, field).ravel(), -np.array(slopes) / 2e-6, atol=1e-4)


def test_energy_is_conserved_without_friction():
    # Hot enough to unfold and collide, so a stale neighbour list would show.
    native, field = native_structure("fold"), force_field("fold")
    xyz, velocities = native.copy(), np.random.default_rng(0).normal(0, 2, native.shape)
    time_step, totals = 0.001, []
    for _ in range(30):
        advance(xyz, velocities, field, 2_000, time_step, 0.0, 1.0, noise_states(xyz))
        on_step = velocities + time_step / 2 * forces_at(xyz, field)
        totals.append(stated_energy(xyz, native, field) + np.sum(on_step**2) / 2)
    assert np.ptp(totals) < 0.5


def test_configurations_have_the_requested_temperature():
    # Equipartition: the mean of x . grad(E) is T for each degree of freedom but translation.
    field = force_field("fold")
    frames = simulate("fold", n_frames=5_000, steps_per_frame=30, temperature=0.5).xyz.astype(float)
    lengths = np.linalg.norm(np.diff(frames, axis=1), axis=2)
    assert field.bond_stiffness * lengths.var() == pytest.approx(0.5, rel=0.06)
    virial = -np.mean([np.sum(xyz * forces_at(xyz, field)) for xyz in frames])
    assert virial / (frames[0].size - 3) == pytest.approx(0.5, rel=0.15)


def test_hairpin_folds_and_unfolds():
    fraction = native_fraction("hairpin", simulate(n_frames=2_000, steps_per_frame=2_500).xyz)
    folded = fraction[(fraction <= 0.5) | (fraction >= 0.9)] >= 0.9
    assert len(folded) > 0.9 * len(fraction)
    assert np.count_nonzero(np.diff(folded)) >= 10
    assert 0.05 < folded.mean() < 0.95


def test_fold_holds_when_cold_and_melts_when_hot():
    cold, hot = (
        native_fraction("fold", simulate("fold", steps_per_frame=5_000, temperature=t).xyz)
        for t in (0.7, 1.4)
    )
    assert cold.mean() > 0.9
    assert hot.mean() < 0.4


@both_models
def test_trajectory_is_one_centred_chain_of_alpha_carbons(name):
    trajectory = simulate(name)
    n_residues = len(native_structure(name))
    assert isinstance(trajectory, mdtraj.Trajectory)
    assert trajectory.xyz.shape == (5, n_residues, 3)
    assert trajectory.n_chains == 1
    assert trajectory.unitcell_vectors is None
    assert len(trajectory.topology.select("protein and name CA")) == n_residues
    assert [r.resSeq for r in trajectory.topology.residues] == list(range(1, n_residues + 1))
    np.testing.assert_allclose(trajectory.xyz.mean(axis=1), 0, atol=1e-6)


def test_seed_decides_the_run():
    np.testing.assert_array_equal(simulate(seed=[1, 2]).xyz, simulate(seed=(1, 2)).xyz)
    assert not np.allclose(simulate(seed=[1, 2]).xyz, simulate(seed=[1, 3]).xyz)


@both_models
def test_native_fraction_is_one_when_native_and_zero_when_straight(name):
    native = native_structure(name)
    straight = np.outer(np.arange(len(native)), [0.38, 0, 0])
    frames = np.tile([native, straight, straight], (1_000, 1, 1))
    np.testing.assert_array_equal(native_fraction(name, frames), np.tile([1, 0, 0], 1_000))


@pytest.mark.parametrize("xyz", [np.ones((10, 3)), np.ones((2, 9, 3)), np.full((2, 10, 3), np.nan)])
def test_native_fraction_refuses_bad_coordinates(xyz):
    with pytest.raises(InputError, match="coordinates"):
        native_fraction("hairpin", xyz)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"name": "barrel"}, "'hairpin' or 'fold'"),
        ({"n_frames": 0}, "n_frames"),
        ({"steps_per_frame": 2.5}, "steps_per_frame"),
        ({"temperature": 0}, "temperature"),
        ({"temperature": np.nan}, "temperature"),
        ({"temperature": 300}, "blew up"),
        ({"temperature": 1e308}, "blew up"),
        ({"seed": -1}, "seed"),
        ({"seed": None}, "seed"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        simulate(**changes)


def test_a_trajectory_that_cannot_fit_is_refused():
    with pytest.raises(TooLargeError, match="fewer frames"):
        simulate(n_frames=10**15)
