from itertools import product

import mdtraj
import numpy as np
import pytest

from peptides import (
    BACKBONE,
    add_residue,
    boxed,
    broken,
    folded,
    peptide,
    peptide_topology,
)
from ranndy.errors import InputError
from ranndy_app.molecules.composition import compose
from ranndy_app.molecules.features import build_features
from ranndy_app.molecules.selection import select_atoms
from shared_data import shared


def features_of(topology, kind=None, select=None):
    composition = compose(topology)
    return build_features(composition, select_atoms(composition, select, "top"), kind, "top")


def compute(trajectory, kind, select=None):
    features = features_of(trajectory.topology, kind, select)
    xyz = trajectory.xyz[:, features.skeleton.atoms].copy()
    return features.compute(xyz, trajectory.unitcell_vectors)


def test_distances_are_those_of_all_heavy_atoms():
    trajectory = peptide(3)
    pairs = trajectory.topology.select_pairs("element != H", "element != H")
    expected = mdtraj.compute_distances(trajectory, pairs)
    np.testing.assert_allclose(compute(trajectory, "distances"), expected, atol=1e-6)


def test_torsions_are_cosines_and_sines_of_phi_and_psi():
    trajectory = peptide(3, 3, first_number=7)
    labels = features_of(trajectory.topology, "torsions").labels
    values = dict(zip(labels, compute(trajectory, "torsions").T, strict=True))
    assert len(values) == 16
    for name, method in (("phi", mdtraj.compute_phi), ("psi", mdtraj.compute_psi)):
        quadruples, angles = method(trajectory)
        for atoms, angle in zip(quadruples, angles.T, strict=True):
            residue = trajectory.topology.atom(atoms[1]).residue
            label = f"{name} {residue.chain.chain_id}:ALA{residue.resSeq}"
            np.testing.assert_allclose(values[f"cos {label}"], np.cos(angle), atol=1e-6)
            np.testing.assert_allclose(values[f"sin {label}"], np.sin(angle), atol=1e-6)


def test_no_torsion_spans_missing_residues():
    topology = peptide_topology(2)
    topology.residue(1).resSeq = 9
    with pytest.raises(InputError, match="no backbone torsions"):
        features_of(topology, "torsions")


def test_alpha_carbon_models_get_the_torsions_of_their_trace():
    trajectory = peptide(5, atoms=["CA"])
    angles = mdtraj.compute_dihedrals(trajectory, [[0, 1, 2, 3], [1, 2, 3, 4]])
    np.testing.assert_allclose(compute(trajectory, "torsions")[:, ::2], np.cos(angles), atol=1e-6)


@pytest.mark.parametrize("angles", [(90, 90, 90), (60, 60, 90), (109.47, 109.47, 109.47)])
@pytest.mark.parametrize(
    ("kind", "select"),
    [("contacts", None), ("torsions", None), ("distances", "name CA and resid 0 29")],
)
def test_a_broken_chain_longer_than_half_the_box_gives_whole_features(kind, select, angles):
    whole = peptide(30)
    pieces = broken(boxed(whole, (2.5, 2.5, 2.5), angles))
    assert np.abs(pieces.xyz - whole.xyz).max() > 2
    expected = compute(whole, kind, select)
    # Angles magnify the rounding of coordinates where three atoms are nearly in line.
    tolerance = 2e-3 if kind == "torsions" else 1e-5
    np.testing.assert_allclose(compute(pieces, kind, select), expected, atol=tolerance)


def test_separate_molecules_meet_at_their_nearest_image():
    trajectory = broken(boxed(peptide(1, 1), (2, 2, 2), (60, 60, 90)))
    expected, _ = mdtraj.compute_contacts(trajectory, [[0, 1]])
    np.testing.assert_allclose(compute(trajectory, "contacts"), expected, atol=1e-5)


@pytest.fixture
def complex_in_water():
    topology = mdtraj.Topology()
    chain = topology.add_chain()
    add_residue(topology, chain, "ACE", 40, ["CH3", "C", "O"])
    for number in range(41, 46):
        add_residue(topology, chain, "ALA", number, BACKBONE)
    add_residue(topology, chain, "NME", 46, ["N", "CH3"])
    add_residue(topology, chain, "LIG", 90, ["C1", "C2"])
    add_residue(topology, chain, "CA", 91, ["CA"])
    for number in range(12):
        add_residue(topology, chain, "POPC", 100 + number, ["P", "C1"])
    add_residue(topology, chain, "HOH", 200, ["O", "H1", "H2"])
    return topology


def test_by_default_ligands_count_and_caps_ions_and_lipids_do_not(complex_in_water):
    features = features_of(complex_in_water)
    assert features.plans[0].names == [*(f"ALA{number}" for number in range(41, 46)), "LIG90"]
    assert len(features.labels) == 3 + 5
    assert "ACE40, NME46" in features.notes[0]


def test_calcium_is_selected_only_on_purpose(complex_in_water):
    assert "CA91" not in features_of(complex_in_water, "contacts", "name CA").plans[0].names
    assert (
        "CA91" in features_of(complex_in_water, "contacts", "protein or resname CA").plans[0].names
    )


def test_chains_are_told_apart_without_chain_names():
    topology = mdtraj.Topology()
    chain = topology.add_chain()
    for number, extra in ((1, ()), (2, ("OXT",)), (3, ()), (4, ()), (1, ())):
        add_residue(topology, chain, "ALA", number, BACKBONE + extra)
    composition = compose(topology)
    assert composition.molecules == [0, 0, 1, 1, 2]
    assert composition.labels == ["1:ALA1", "1:ALA2", "2:ALA3", "2:ALA4", "3:ALA1"]


def test_the_default_kind_follows_the_size():
    kinds = [features_of(peptide_topology(length)).kind for length in (3, 10, 400)]
    assert kinds == ["distances", "contacts", "contacts"]


@pytest.mark.parametrize(("kind", "count"), [("contacts", "79,403"), ("distances", "2,003,001")])
def test_too_many_features_become_a_spread_that_keeps_the_ligand(kind, count):
    topology = peptide_topology(400)
    add_residue(topology, topology.chain(0), "LIG", 900, ["C1", "C2"])
    features = features_of(topology, kind)
    assert 5_000 < len(features.labels) == len(set(features.labels)) <= 10_000
    assert len(np.unique(features.plans[0].rows)) == len(features.plans[0].groups)
    assert sum("LIG900" in label for label in features.labels) >= 400
    assert f"Of {count} {kind}" in features.notes[-1]


@pytest.mark.parametrize(
    ("select", "cause"),
    [("resname XYZ", "matches no atom"), ("name (", "not a valid"), ("element H", "heavy atoms")],
)
def test_bad_selections_are_refused(select, cause):
    with pytest.raises(InputError, match=cause):
        features_of(peptide_topology(4), None, select)


def test_side_chain_torsions_are_mdtrajs_without_the_symmetric_ones():
    structure = mdtraj.load(shared("structures/1MI0.pdb"))
    features = features_of(structure.topology, "sidechains")
    found = {tuple(np.ravel(feature.atoms)) for feature in features.geometry()}
    chi2 = mdtraj.compute_chi2(structure)[0]
    plain = [structure.top.atom(atoms[0]).residue.name not in "ASP PHE TYR" for atoms in chi2]
    assert found == set(map(tuple, [*mdtraj.compute_chi1(structure)[0], *chi2[plain]]))


def test_nucleic_acids_have_six_backbone_torsions_and_chi():
    topology = mdtraj.Topology()
    chain = topology.add_chain()
    sugar = ["P", "O5'", "C5'", "C4'", "O4'", "C1'", "C3'", "O3'", "N1", "C2", "C4"]
    for number, name in enumerate(["DT", "DA", "DC"], start=1):
        add_residue(topology, chain, name, number, sugar + ["N9"] * (name == "DA"))
    features = features_of(topology, "torsions+sidechains")
    atoms = {
        label: " ".join(str(topology.atom(atom)) for (atom,) in feature.atoms)
        for label, feature in zip(features.labels, features.geometry(), strict=True)
    }
    assert len(atoms) == 2 * (3 * 6 - 3 + 3)
    assert atoms["cos alpha DA2"] == "DT1-O3' DA2-P DA2-O5' DA2-C5'"
    assert atoms["sin zeta DA2"] == "DA2-C3' DA2-O3' DC3-P DC3-O5'"
    assert atoms["cos chi DA2"] == "DA2-O4' DA2-C1' DA2-N9 DA2-C4"
    assert atoms["cos chi DC3"] == "DC3-O4' DC3-C1' DC3-N1 DC3-C2"


def test_the_geometry_of_a_union_gives_its_values():
    trajectory = folded(np.random.default_rng(0).uniform(-3, 3, (4, 5, 3)))
    kind, select = "distances+sidechains+contacts+torsions", "resid 1 to 4"
    features = features_of(trajectory.topology, kind, select)
    assert features.kind == "torsions+sidechains+contacts+distances"
    expected = []
    for feature in features.geometry():
        if feature.kind == "torsion":
            angles = mdtraj.compute_dihedrals(trajectory, [np.ravel(feature.atoms)])[:, 0]
            expected.append(getattr(np, feature.function)(angles))
        else:
            pairs = list(product(*feature.atoms))
            expected.append(mdtraj.compute_distances(trajectory, pairs).min(axis=1))
    np.testing.assert_allclose(compute(trajectory, kind, select).T, expected, atol=1e-5)


def test_an_unknown_kind_is_refused():
    with pytest.raises(InputError, match=r"unknown.*sidechains"):
        features_of(peptide_topology(4), "torsions+angles")
