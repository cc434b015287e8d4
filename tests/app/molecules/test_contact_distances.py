import mdtraj
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from peptides import add_residue, boxed, peptide, peptide_topology, wandering
from ranndy.errors import InputError
from ranndy_app.molecules.contacts import contact_distances
from shared_data import shared


def assert_matches_mdtraj(trajectory):
    distances, pairs = contact_distances(trajectory)
    expected, expected_pairs = mdtraj.compute_contacts(trajectory)
    np.testing.assert_array_equal(pairs, expected_pairs)
    np.testing.assert_allclose(distances, expected, atol=1e-5, rtol=0)


@pytest.mark.parametrize("n_frames", [1, 127, 300])
def test_equals_mdtraj_without_a_box(n_frames):
    assert_matches_mdtraj(peptide(9, n_frames=n_frames))


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    lengths=st.tuples(*[st.floats(1.2, 2.0)] * 3),
    angles=st.sampled_from([(90, 90, 90), (60, 60, 90), (109.47,) * 3, (90, 90, 120)])
    | st.tuples(*[st.floats(65, 112)] * 3),
    seed=st.integers(0, 1000),
)
def test_equals_mdtraj_in_any_box(lengths, angles, seed):
    trajectory = boxed(peptide(12, seed=seed), lengths, angles)
    trajectory.unitcell_lengths *= np.linspace(1, 1.1, len(trajectory))[:, None]
    assert_matches_mdtraj(trajectory)


def test_equals_mdtraj_on_a_crystal_structure_with_water():
    assert_matches_mdtraj(mdtraj.load(shared("structures/5AWL.pdb")))


def test_box_can_be_ignored():
    whole = peptide(12)
    distances, _ = contact_distances(boxed(whole, (1, 1, 1)), periodic=False)
    np.testing.assert_allclose(distances, mdtraj.compute_contacts(whole)[0], atol=1e-5)


def test_all_pairs_between_chains_are_included():
    trajectory = boxed(peptide(4, 2), (2, 2, 2))
    distances, pairs = contact_distances(trajectory)
    between = [(a, b) for a in range(4) for b in (4, 5)]
    assert pairs.tolist() == sorted(map(list, [(0, 3), *between]))
    np.testing.assert_allclose(distances, mdtraj.compute_contacts(trajectory, pairs)[0], atol=1e-5)


def test_calcium_is_no_residue_and_ligands_are_optional():
    topology = peptide_topology(4)
    add_residue(topology, topology.chain(0), "CA", 101, ["CA"])
    add_residue(topology, topology.chain(0), "LIG", 102, ["C1", "O1"])
    trajectory = wandering(topology, 3)
    assert contact_distances(trajectory)[1].tolist() == [[0, 3]]
    with_ligand = contact_distances(trajectory, ligands=True)[1]
    assert with_ligand.tolist() == [[0, 3], [0, 5], [1, 5], [2, 5], [3, 5]]


def test_threads_do_not_change_the_result():
    trajectory = peptide(6, n_frames=1100)
    with threadpool_limits(1):
        serial, _ = contact_distances(trajectory)
    with threadpool_limits(2):
        np.testing.assert_array_equal(contact_distances(trajectory)[0], serial)


def test_too_short_a_chain_and_nan_are_refused():
    with pytest.raises(InputError, match="no contacts"):
        contact_distances(peptide(3))
    trajectory = peptide(5)
    trajectory.xyz[3, 0, 0] = np.nan
    with pytest.raises(InputError, match="NaN"):
        contact_distances(trajectory)
