"""The quantities that are known by name, against mdtraj's on frames that were never broken."""

import shutil
from itertools import combinations

import mdtraj
import numpy as np
import pytest

import ranndy
from peptides import broken
from ranndy import InputError
from ranndy_app.results.frame_values import variable_of
from shared_data import shared

QUICK = {"features": "torsions", "basis": "paper", "n_components": 2, "states": 2, "lag": 3}


@pytest.fixture(scope="module")
def whole():
    folder = shared("octa-alanine")
    frames = mdtraj.load(folder / "traj.xtc", top=folder / "top.gro")[4000:]
    frames.xyz -= frames.xyz.mean(axis=1, keepdims=True)  # onto a corner of the box
    return frames


@pytest.fixture(scope="module")
def folder(whole, tmp_path_factory):
    """Two runs and their topology, all cut by the box, and a frame that is written twice."""
    folder, cut = tmp_path_factory.mktemp("runs"), broken(whole)
    cut[0].save_pdb(str(folder / "top.pdb"))
    cut[np.r_[:200, 199:400]].save_trr(str(folder / "a.trr"))
    cut[400:].save_trr(str(folder / "b.trr"))
    return folder


@pytest.fixture(scope="module")
def result(folder, tmp_path_factory):
    """As it is loaded, but without the time that a report takes."""
    files = [folder / "a.trr", folder / "b.trr"]
    fresh = ranndy.analyze(files, top=folder / "top.pdb", stride=3, **QUICK)
    return ranndy.load(shutil.copytree(fresh._folder, tmp_path_factory.mktemp("saved") / "result"))


@pytest.fixture(scope="module")
def kept(whole):
    return whole[np.r_[0:400:3, 400 : len(whole) : 3]]


def best_hummer_eaton(frames, native):
    heavy = list(map(native.top.atom, native.top.select_atom_indices("heavy")))
    apart = [(a, b) for a, b in combinations(heavy, 2) if b.residue.index - a.residue.index > 3]
    pairs = np.array([(a.index, b.index) for a, b in apart])
    pairs = pairs[mdtraj.compute_distances(native, pairs, periodic=False)[0] < 0.45]
    now, then = (mdtraj.compute_distances(own, pairs, periodic=False) for own in (frames, native))
    return np.mean(1 / (1 + np.exp(50 * (now - 1.8 * then))), axis=1)


def values(result, name, reference=None):
    return variable_of(result.analyzed(), name, reference, progress=False).values


def test_each_equals_mdtrajs(result, whole, kept):
    exact = {
        "radius of gyration": mdtraj.compute_rg(kept),
        "rmsd": mdtraj.rmsd(kept[:], whole[0]),
        "native contacts": best_hummer_eaton(kept, whole[0]),
        "helicity": np.mean(mdtraj.compute_dssp(kept)[:, 1:-1] == "H", axis=1),
    }
    for name, own in exact.items():
        assert values(result, name) == pytest.approx(own, abs=1e-3), name
    by_name, by_array = (result.free_energy(own, as_sampled=True) for own in ("helicity", own))
    assert np.array_equal(by_name.value, by_array.value, equal_nan=True)


def test_a_reference_is_matched_by_names(result, whole, kept, tmp_path):
    alphas, other = whole.top.select("name CA"), whole[100]
    other.atom_slice(alphas).save_pdb(str(tmp_path / "alphas.pdb"))
    exact = mdtraj.rmsd(kept[:], other, atom_indices=alphas)
    assert values(result, "rmsd", tmp_path / "alphas.pdb") == pytest.approx(exact, abs=1e-3)
    crystal = other.atom_slice(other.top.select("not element H"))
    exact = best_hummer_eaton(kept, other)
    assert values(result, "native contacts", crystal) == pytest.approx(exact, abs=1e-3)
    for name, reference, message in (
        ("rmsd", other.atom_slice(alphas[1:]), "lacks ALA2"),
        ("rmsd", tmp_path / "missing.pdb", "is no file"),
        ("native contacts", tmp_path / "alphas.pdb", "heavy atoms"),
    ):
        with pytest.raises(InputError, match=message):
            result.average(name, reference=reference)


def test_contacts_are_measured_although_the_features_are_torsions(result, kept):
    distances, pairs = mdtraj.compute_contacts(kept, periodic=False)
    labels, numbers = np.concatenate(result.states.labels), result.contact_numbers
    exact = [np.mean(distances[labels == state] < 0.45, axis=0) for state in range(2)]
    assert np.array_equal(numbers["contact_pairs"] + 1, pairs)  # the first residue is a cap
    assert numbers["contact_shares"] == pytest.approx(np.array(exact), abs=0.02)


@pytest.mark.parametrize("name", ["b.trr", "top.pdb"])
def test_a_file_that_has_moved_is_named(result, folder, name, tmp_path):
    (folder / name).rename(tmp_path / name)
    try:
        with pytest.raises(InputError, match=f"{name} has moved"):
            result.average("rmsd")
    finally:
        (tmp_path / name).rename(folder / name)


def test_another_run_in_its_place_is_noticed(result, whole, folder, tmp_path):
    (folder / "a.trr").rename(tmp_path / "a.trr")
    try:
        whole[400:].save_trr(str(folder / "a.trr"))
        with pytest.raises(InputError, match="no longer holds"):
            result.average("rmsd")
    finally:
        (tmp_path / "a.trr").replace(folder / "a.trr")


def test_a_reference_that_is_no_structure_or_has_changed_is_refused(result, folder, whole):
    with pytest.raises(InputError, match="no file"):
        result.average("rmsd", reference=whole.xyz[0])
    before = (folder / "top.pdb").read_bytes()
    whole[-1].save_pdb(str(folder / "top.pdb"))
    try:
        with pytest.raises(InputError, match="has changed"):
            result.average("rmsd")
    finally:
        (folder / "top.pdb").write_bytes(before)


def test_each_of_two_quantities_has_its_own_bins(result):
    names = ["rmsd", "radius of gyration"]
    assert result.free_energy(names, (5, 8), as_sampled=True).value.shape == (5, 8)
    assert result.free_energy(names, [5, [0, 0.6, 2]], as_sampled=True).value.shape == (5, 2)
