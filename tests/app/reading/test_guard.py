from itertools import pairwise

import mdtraj
import netCDF4
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from engine_files import save, wrapped, write_dump
from peptides import boxed, broken, ideal, peptide


@pytest.fixture
def run():
    trajectory = peptide(8, n_frames=300)
    trajectory.time = 10.0 * np.arange(300)
    return trajectory


def beads(bond):
    chain = peptide(30, n_frames=40, atoms=["CA"])
    steps = np.random.default_rng(0).normal(size=chain.xyz.shape)
    chain.xyz = np.cumsum(bond * steps / np.linalg.norm(steps, axis=2, keepdims=True), axis=1)
    return chain


def test_atoms_in_another_order(read, refusal, tmp_path, run, top):
    assert read(save(run, tmp_path / "run.xtc"), top=top).warnings == ""
    run.xyz = run.xyz[:, np.random.default_rng(0).permutation(run.n_atoms)]
    assert "another order" in refusal(save(run, tmp_path / "run.xtc"), top=top)


def test_two_atoms_that_changed_places(refusal, tmp_path):
    run = ideal(6)[[0] * 10]
    top, run.time = save(run[0], tmp_path / "top.pdb"), 10.0 * np.arange(10)
    run.xyz[:, [3, 15]] = run.xyz[:, [15, 3]]  # the OG of two residues
    assert "another order" in refusal(save(run, tmp_path / "run.xtc"), top=top)


@pytest.mark.parametrize(
    ("factor", "cause"), [(0.1, "unit of length"), (10, "unit of length"), (0, "order")]
)
def test_a_coarse_protein_is_checked_too(read, refusal, tmp_path, factor, cause):
    chain = beads(0.38)
    top = save(chain[0], tmp_path / "top.pdb")
    assert read(save(chain, tmp_path / "run.trr"), top=top).warnings == ""
    shuffled = chain.xyz[:, np.random.default_rng(0).permutation(30)]
    chain.xyz = factor * chain.xyz if factor else shuffled
    assert cause in refusal(save(chain, tmp_path / "run.trr"), top=top)


def test_beads_of_any_size_are_read_unless_they_are_torn(read, refusal, tmp_path):
    topology = mdtraj.Topology()
    residue = topology.add_residue("POL", topology.add_chain())
    atoms = [topology.add_atom(f"B{n}", mdtraj.element.carbon, residue) for n in range(30)]
    for pair in pairwise(atoms):
        topology.add_bond(*pair)
    chain = mdtraj.Trajectory(beads(1.0).xyz, topology)
    top = save(chain[0], tmp_path / "top.pdb")
    result = read(save(chain, tmp_path / "run.dcd"), top=top, features="distances")
    ends = np.linalg.norm(chain.xyz[:, 0] - chain.xyz[:, -1], axis=1)
    np.testing.assert_allclose(result.values[:, 28], ends, atol=1e-4)
    assert "unit of the model" in result.warnings
    chain.xyz = wrapped(chain.xyz + 7, 14 * np.eye(3))
    assert "does not record" in refusal(save(chain, tmp_path / "run.dcd"), top=top)


def test_a_box_without_angles_cannot_bring_molecules_together(read, refusal, tmp_path):
    pair = peptide(5, 2)
    top = save(pair[0], tmp_path / "top.pdb")
    file = save(boxed(pair, (9, 9, 9)), tmp_path / "run.mdcrd")
    assert "angles of the box" in refusal(file, top=top)
    assert "right angles" in read(file, top=top, select="chainid 0").notes


@pytest.mark.parametrize("factor", [0.1, 10])
def test_atoms_in_a_wrong_unit(refusal, tmp_path, run, top, factor):
    run.xyz = factor * run.xyz
    assert "unit of length" in refusal(save(run, tmp_path / "run.trr"), top=top)


def test_a_dump_in_an_unstated_unit_is_refused(refusal, tmp_path, run, top):
    cells = np.tile(9 * np.eye(3), (10, 1, 1))
    path = write_dump(tmp_path / "run.dump", run.xyz[:10], cells, range(10), per_nm=1)
    assert "units yes" in refusal(path, top=top)


def test_a_netcdf_file_in_an_unknown_unit(refusal, tmp_path, run, top):
    with netCDF4.Dataset(path := save(run, tmp_path / "run.nc"), "a") as file:
        file["coordinates"].units = "a.u."
    assert "unknown unit 'a.u.'" in refusal(path, top=top)


def test_a_box_that_goes_wrong_late_in_the_file(refusal, tmp_path, run, top):
    stored = broken(boxed(run, (3, 3, 3)))
    stored.unitcell_lengths[270:] = 5
    assert "the box is wrong" in refusal(save(stored, tmp_path / "run.xtc"), top=top)


def test_a_wrapped_molecule_without_its_box(refusal, tmp_path, run, top):
    run.xyz = wrapped(run.xyz + 1.5, 3 * np.eye(3))
    assert "box that the file does not record" in refusal(save(run, tmp_path / "a.dcd"), top=top)


def test_a_box_that_cannot_hold_the_molecule(refusal, tmp_path, run, top):
    assert "cannot hold" in refusal(save(boxed(run, (0.3,) * 3), tmp_path / "run.xtc"), top=top)


def test_one_frame_of_zeros(refusal, tmp_path, run, top):
    run.xyz[101] = 0
    assert "only zeros in frame 102" in refusal(save(run, tmp_path / "run.nc"), top=top)


@pytest.mark.parametrize("partner", ["bound", "free"])
@pytest.mark.parametrize(
    "history",
    ["wrapped", "restrained", "fitted", "slightly turned and fitted", "gathered and fitted"],
)
def test_a_fit_after_wrapping(read, refusal, tmp_path, partner, history):
    rng, cell, n = np.random.default_rng(0), 6 * np.eye(3), 200
    run = peptide(8, 1, n_frames=n)
    steps = np.diff(run.xyz[0], axis=0, prepend=0)
    shape = np.cumsum(0.1 * steps / np.linalg.norm(steps, axis=1, keepdims=True), axis=0)
    shape[56:] += 0.3
    run.xyz[0] = shape = shape - shape[:56].mean(axis=0)
    top = save(run[0], tmp_path / "top.pdb")
    turns = Rotation.random(n, rng=rng).as_matrix()
    places = rng.uniform(0, 6, (n, 1, 3))
    if history == "restrained":
        turns, places = np.tile(np.eye(3), (n, 1, 1)), np.full((n, 1, 3), 0.2)
    if history.startswith("slightly"):
        turns = Rotation.from_rotvec(rng.normal(0, 0.01, (n, 3))).as_matrix()
        places = 0.1 * np.sign(shape[56]) + 6 * (shape[56] > 0) + np.zeros((n, 1, 3))
    xyz = (shape + rng.normal(0, 0.01, run.xyz.shape)) @ turns + places
    if partner == "free":
        xyz[:, 56:] += rng.uniform(-3, 3, (n, 1, 3)) - (xyz[:, 56:57] - places)
    if history != "gathered and fitted":
        xyz[:, 56:] += wrapped(xyz[:, 56:57], cell) - xyz[:, 56:57]
    centres = xyz[:, run.topology.select("chainid 0 and name CA")].mean(axis=1, keepdims=True)
    run.xyz = (xyz - centres) @ turns.mT if "fitted" in history else xyz
    file = save(boxed(run, (6, 6, 6)), tmp_path / "run.trr")
    # A free partner reaches the corners of the box, which the fit turns out of it.
    spoilt = "fitted" in history and (history, partner) != ("gathered and fitted", "bound")
    if spoilt:
        assert "fitted (rotated)" in refusal(file, top=top)
    else:
        assert read(file, top=top).warnings == ""
