import json

import mdtraj
import numpy as np
import pytest

from peptides import add_residue, folded, peptide_topology, switching
from ranndy_app.inputs.extraction import extract
from ranndy_app.inputs.feature_choice import choose_features
from ranndy_app.inputs.survey import Survey, survey
from ranndy_app.options import Options


def surveyed(folder, trajectory, n_files=1, **options):
    trajectory[0].save_pdb(str(folder / "top.pdb"))
    paths = []
    for number, frames in enumerate(np.array_split(np.arange(len(trajectory)), n_files)):
        paths.append(str(folder / f"run{number}.xtc"))
        part = trajectory[frames]
        part.time = frames
        part.save_xtc(paths[-1])
    return survey(Options(tuple(paths), str(folder / "top.pdb"), **options))


def best_correlation(folder, found, truth):
    """Of any feature, as a later job would compute it, with the hidden state."""
    extract(Survey.from_json(found.to_json()), 0, folder / "features.npy")
    values = np.load(folder / "features.npy")
    assert values.shape == (len(truth), len(found.labels))
    centred = values - values.mean(axis=0)
    return np.max(np.abs(truth @ centred) / len(truth) / truth.std() / (values.std(axis=0) + 1e-6))


def mirrored_peptide(n_frames, rate=0.01):
    """It switches to its mirror image, which no distance can tell."""
    state = switching(n_frames, rate)
    noise = np.random.default_rng(1).normal(0, 0.25, (n_frames, 6, 3))
    return folded((noise + np.array([1.2, 2.0, np.pi])) * (2 * state - 1)[:, None, None]), state


def test_a_process_that_shows_only_in_torsions_chooses_them(tmp_path):
    trajectory, state = mirrored_peptide(2000)
    before = surveyed(tmp_path, trajectory)
    found, tried = choose_features(before, seed=0)
    assert (before.features, found.features) == ("contacts", "torsions")
    scores = {record["features"]: record["score"] for record in tried}
    # The run holds only about 20 switches, from which an autocorrelation is no more exact.
    assert scores["torsions"] == pytest.approx(np.mean(0.98 ** (2 * np.array([2, 8, 32]))), abs=0.2)
    assert max(scores["contacts"], scores["distances"]) < 0.05
    assert [record["features"] for record in tried if record["chosen"]] == ["torsions"]
    assert best_correlation(tmp_path, found, state) > 0.9
    assert json.dumps(tried) == json.dumps(choose_features(before, seed=0)[1])


@pytest.mark.parametrize(("n_files", "pieces", "stride"), [(9, False, 1), (60, True, 3)])
def test_runs_pieces_and_strides_give_the_same_choice(tmp_path, n_files, pieces, stride):
    found = surveyed(tmp_path, mirrored_peptide(900)[0], n_files, pieces=pieces, stride=stride)
    assert choose_features(found, seed=0)[0].features == "torsions"


def test_a_slow_side_chain_is_added_to_the_backbone(tmp_path):
    angles = np.random.default_rng(1).normal([-1.2, 2.0, 1.0], 0.25, (3000, 12, 3))
    angles[:, 5, 2] *= 2 * switching(3000, 0.005) - 1
    found, _ = choose_features(surveyed(tmp_path, folded(angles)), seed=0)
    assert found.features == "torsions+sidechains"
    assert "sin chi1 SER6" in found.labels


def test_products_of_independent_flips_are_no_reason_for_a_larger_set(tmp_path):
    rng = np.random.default_rng(0)
    angles = rng.normal([-1.9, 2.3, np.pi], [0.2, 0.2, 0.02], (12_000, 8, 3))
    angles[:, 2:5, 1] -= 3 * ((rng.random((12_000, 3)) < 0.004).cumsum(axis=0) % 2)
    found, tried = choose_features(surveyed(tmp_path, folded(angles)), seed=0)
    sizes = {record["features"]: record["n_features"] for record in tried}
    assert len(found.labels) <= sizes["torsions"]
    scores = {record["features"]: record["score"] for record in tried}
    assert scores["torsions"] == pytest.approx(max(scores.values()), rel=0.05)


def test_given_features_stay(tmp_path):
    found = surveyed(tmp_path, mirrored_peptide(100)[0], features="contacts")
    assert choose_features(found, seed=0, given=True) == (found, [])


def test_too_few_frames_keep_the_default_and_say_so(tmp_path):
    found, tried = choose_features(surveyed(tmp_path, mirrored_peptide(12)[0]), seed=0)
    assert (found.features, tried) == ("contacts", [])
    assert "too short" in found.notes[-1]


@pytest.mark.parametrize("given", [False, True])
def test_a_large_protein_keeps_its_ligand_and_its_moving_loop(tmp_path, given):
    topology = peptide_topology(300, atoms=["CA"])
    add_residue(topology, topology.chain(0), "LIG", 900, ["C1"])
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(301, 3))
    chain = np.cumsum(0.38 * steps / np.linalg.norm(steps, axis=1, keepdims=True), axis=0)
    xyz = chain + rng.normal(0, 0.01, (400, 301, 3))
    bound, opened = switching(400, 0.03), switching(400, 0.03, seed=5)
    xyz[:, -1] = chain[40] + 0.4 + 2 * (1 - bound[:, None])
    xyz[:, 200, 0] += 0.08 * opened
    trajectory = mdtraj.Trajectory(xyz, topology)
    before = surveyed(tmp_path, trajectory, features="contacts" if given else None)
    found, _ = choose_features(before, seed=0, given=given)
    assert found.features == "contacts"
    assert len(found.labels) == 200
    assert sum("LIG900" in label for label in found.labels) == 100
    assert best_correlation(tmp_path, found, bound) > 0.95
    assert best_correlation(tmp_path, found, opened) > 0.9
    (note,) = [note for note in found.notes if "are kept" in note]
    assert "200 are kept, 100 of them between molecules" in note


def test_thinning_noise_makes_up_no_memory(tmp_path):
    chain = np.outer(np.arange(240), [0.38, 0, 0])
    xyz = chain + np.random.default_rng(0).normal(0, 0.01, (2, 96, 240, 3))
    kept = []
    for frames in xyz:
        trajectory = mdtraj.Trajectory(frames, peptide_topology(240, atoms=["CA"]))
        before = surveyed(tmp_path, trajectory, features="contacts")
        kept.append(choose_features(before, seed=0, given=True)[0].labels)
    assert len(kept[0]) == 100
    assert kept[0] == kept[1]


def test_the_slowest_process_counts_among_many_that_outlast_the_short_lags(tmp_path):
    angles = np.random.default_rng(1).normal([-1.2, 2.0, 1.0], 0.1, (24_000, 9, 3))
    for residue in range(1, 8):
        angles[:, residue, 1] *= 2 * switching(24_000, 0.005, seed=residue) - 1
    angles[:, 4, 2] *= 2 * switching(24_000, 0.0004) - 1
    found, _ = choose_features(surveyed(tmp_path, folded(angles), select="name CA"), seed=0)
    assert "sidechains" in found.features
