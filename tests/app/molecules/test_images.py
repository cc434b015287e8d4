from itertools import product

import mdtraj
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from app.molecules.test_molecular_features import compute, features_of
from peptides import add_residue, boxed, broken, peptide_topology
from ranndy_app.molecules.boxes import box_vectors

ANGLES = [(90, 90, 90), (60, 60, 90), (109.47, 109.47, 109.47)]


def tumbling(topology, shape, length, angles):
    """A rigid body, turned and moved at random, in open space and wrapped into a box."""
    rng = np.random.default_rng(0)
    xyz = shape @ Rotation.random(300, rng).as_matrix() + rng.uniform(0, 9, (300, 1, 3))
    free = mdtraj.Trajectory(xyz, topology)
    return free, broken(boxed(free, [length] * 3, angles))


@pytest.mark.parametrize("angles", ANGLES)
@pytest.mark.parametrize(
    ("lengths", "kind", "select"),
    [
        ((10, 10), "contacts", None),
        ((7, 6, 7), "contacts", None),
        ((1, 18, 1), "contacts", None),
        ((10, 10), "distances", "resid 0 19"),
    ],
)
def test_a_rigid_rod_that_nearly_spans_the_box_has_constant_distances(
    lengths, kind, select, angles
):
    shape = np.outer(np.arange(20), [0.38, 0, 0])
    free, wrapped = tumbling(peptide_topology(*lengths, atoms=["CA"]), shape, 9.5, angles)
    expected = compute(free, kind, select)
    np.testing.assert_allclose(compute(wrapped, kind, select), expected, atol=1e-4)

    skeleton = features_of(free.topology, kind, select).skeleton
    xyz = wrapped.xyz[:, skeleton.atoms].copy()
    skeleton.make_whole(xyz, wrapped.unitcell_vectors)
    skeleton.gather(xyz, wrapped.unitcell_vectors)
    np.testing.assert_allclose(np.linalg.norm(xyz[:, 0] - xyz[:, -1], axis=1), 7.22, atol=1e-4)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    lengths=st.tuples(*[st.floats(3, 5)] * 2, st.floats(3, 5) | st.just(1e4)),
    angles=st.sampled_from(ANGLES),
    seed=st.integers(0, 1000),
)
def test_free_molecules_meet_in_the_image_of_their_closest_approach(lengths, angles, seed):
    rng = np.random.default_rng(seed)
    xyz = np.cumsum(rng.normal(0.1, 0.2, (20, 2, 8, 3)), axis=2) + rng.uniform(0, 5, (20, 2, 1, 3))
    whole = mdtraj.Trajectory(xyz.reshape(20, 16, 3), peptide_topology(8, 8, atoms=["CA"]))
    whole = boxed(whole, lengths, (90, 90, 70) if lengths[2] > 5 else angles)
    shifts = np.array(list(product(range(-4, 5), repeat=3))) @ whole.unitcell_vectors[0]
    apart = xyz[:, None, 0, :, None] - xyz[:, None, 1, None, :] + shifts[:, None, None]
    images = np.linalg.norm(apart, axis=-1).reshape(20, len(shifts), 64)
    expected = images[np.arange(20), images.min(axis=2).argmin(axis=1)]
    between = [label[0] == "A" and "-B" in label for label in features_of(whole.topology).labels]
    np.testing.assert_allclose(compute(whole, "contacts")[:, between], expected, atol=1e-4)


def test_molecules_of_a_liquid_meet_at_their_nearest_images():
    topology = mdtraj.Topology()
    chain = topology.add_chain()
    for number in range(27):
        add_residue(topology, chain, "N2", number, ["N1", "N2"])
    sites = np.array(list(product(range(3), repeat=3))) * 0.8
    xyz = np.repeat(sites, 2, axis=0) + np.random.default_rng(0).normal(0, 0.03, (5, 54, 3))
    liquid = boxed(mdtraj.Trajectory(xyz, topology), [2.4] * 3)
    expected = mdtraj.compute_distances(liquid, topology.select_pairs("all", "all"))
    np.testing.assert_allclose(compute(broken(liquid), "distances", "all"), expected, atol=1e-5)


def test_box_vectors_are_those_of_mdtraj():
    rng = np.random.default_rng(0)
    lengths, angles = rng.uniform(2, 9, (53, 3)), np.vstack([ANGLES, rng.uniform(65, 115, (50, 3))])
    expected = np.stack(mdtraj.utils.lengths_and_angles_to_box_vectors(*lengths.T, *angles.T), 1)
    np.testing.assert_allclose(box_vectors(lengths, angles), expected, rtol=1e-12, atol=0)
