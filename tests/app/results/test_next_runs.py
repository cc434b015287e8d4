from html import unescape
from itertools import combinations
from types import SimpleNamespace

import mdtraj
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ranndy
from app.kinetics.test_network import network
from processes import markov_chain
from ranndy import plots
from ranndy_app.cli import main
from ranndy_app.drawing import parts
from ranndy_app.drawing.surface import smoothed
from ranndy_app.options import Options
from ranndy_app.preparation import prepare
from ranndy_app.report.state_network import layout_of
from ranndy_app.results.restarts import restarts, write_restarts
from ranndy_app.storage.store import Store
from shared_data import shared


def read(request, folder):
    """Two states that take turns, and the survey and dataset of the request."""
    prepared = prepare(request, Store(folder, temporary=True))
    dataset = prepared.dataset
    labels = [np.arange(length) // 3 % 2 for length in dataset.lengths]
    states = SimpleNamespace(labels=labels, network=network([[0, 5], [5, 0]], [500, 500]))
    return states, prepared.survey, dataset


def test_the_command_lists_frames_of_the_rare_state(tmp_path, capsys):
    truth = markov_chain([[0.997, 0.003], [0.03, 0.97]], 6000)
    np.save(tmp_path / "run.npy", truth + np.random.default_rng(0).normal(0, 0.05, 6000))
    result = ranndy.analyze(tmp_path / "run.npy", lag=2, stride=2, out=tmp_path / "results")
    page = unescape((tmp_path / "results" / "report.html").read_text(encoding="utf-8"))
    assert "What to run next" in page
    assert main(["restarts", str(tmp_path / "results"), "--out", str(tmp_path / "next")]) == 0
    assert "Start 20 runs of 300 frames" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "next" / "restarts.csv")
    assert table["frame (from 0)"].tolist() == [own.file_frame for own in result.restarts(20)]
    assert np.array_equal(truth[table["frame (from 0)"]] + 1, table["state"])
    assert np.mean(table["state"] == 2) > 0.5
    assert table["timescale error"].is_monotonic_decreasing


def test_rows_are_those_of_the_file_despite_strides_gaps_and_runs_that_take_turns(tmp_path):
    values = np.random.default_rng(0).normal(size=400)
    values[[8, 9, 100]] = np.nan
    table = pd.DataFrame({"time": np.arange(400) // 2, "run": np.arange(400) % 2, "x": values})
    table.to_csv(tmp_path / "table.csv", index=False)
    states, found, dataset = read(Options((str(tmp_path / "table.csv"),), stride=2), tmp_path)
    assert found.reordered == [True]
    for own in restarts(states, found, dataset, 30):
        analyzed = dataset.runs()[own.run].rows(own.frame, own.frame + 1)
        assert analyzed.item() == pytest.approx(values[own.file_frame])


def test_frames_have_all_atoms_and_their_box_and_must_be_those_analyzed(tmp_path):
    top, file = shared("formats/alanine-dipeptide-explicit.pdb"), tmp_path / "run.trr"
    whole = mdtraj.load(top.with_suffix(".dcd"), top=top)[:30]
    broken = whole[:]
    broken.xyz = (whole.xyz + 1.5) % whole.unitcell_lengths[:, None]
    broken.save(file)
    request = Options((str(file),), str(top), features="torsions", stride=2)
    states, found, dataset = read(request, tmp_path)
    chosen, out = restarts(states, found, dataset, 2), tmp_path / "next"
    write_restarts(chosen, found, dataset, out)
    expected, bonds = whole[[own.file_frame for own in chosen]], [*whole.top.bonds]
    bonds = [[first.index, second.index] for first, second in bonds]
    pdbs = mdtraj.load([out / name for name in pd.read_csv(out / "restarts.csv")["structure"]])
    for written in (pdbs[1:], mdtraj.load(out / "restarts.trr", top=top)[1:]):
        assert written.unitcell_vectors == pytest.approx(expected.unitcell_vectors[1:], abs=1e-3)
        boxes = (written.xyz - 1.5 - expected.xyz[1]) / expected.unitcell_lengths[1]
        assert np.abs(boxes - boxes.round()).max() < 1e-3
        assert mdtraj.compute_distances(written, bonds, periodic=False).max() < 0.2

    for other in (broken[::-1], broken[:1]):
        other.save(file)
        with pytest.raises(ranndy.InputError, match="no longer holds the frames"):
            write_restarts(chosen, found, dataset, out)
    file.unlink()
    with pytest.raises(ranndy.InputError, match="no longer there"):
        write_restarts(chosen, found, dataset, out)
    assert len(list(out.glob("*.pdb"))) == 2


def test_what_cannot_be_ranked_or_written_is_refused(tmp_path):
    np.save(tmp_path / "run.npy", np.random.default_rng(0).normal(size=(100, 2)))
    states, found, dataset = read(Options((str(tmp_path / "run.npy"),)), tmp_path)
    for arguments, message in (
        ((states, found, dataset, 0), "at least 1"),
        ((states, found, dataset, 101), "at most 100"),
        ((states, found, dataset, 5, "1ns"), "time between frames is not known"),
    ):
        with pytest.raises(ranndy.InputError, match=message):
            restarts(*arguments)
    with pytest.raises(ranndy.InputError, match="did not write"):
        write_restarts(restarts(states, found, dataset, 5), found, dataset, tmp_path)


def test_a_table_with_sparser_trajectories_gets_their_frames(alanine_runs, tmp_path):
    run = alanine_runs[0][:3000]
    run.time, psi = np.arange(3000.0), mdtraj.compute_psi(run)[1][:, 0]
    pd.DataFrame({"time": run.time, "x": np.sin(psi - 1)}).to_csv(tmp_path / "x.csv", index=False)
    run[::5].save(tmp_path / "run.trr")
    beside = {"trajectories": tmp_path / "run.trr", "top": shared("alanine-dipeptide/ala2.pdb")}
    result = ranndy.analyze(tmp_path / "x.csv", lag=5, states=2, **beside)
    rows = [own.file_frame for own in result.restarts(6, out=tmp_path / "next")]
    written = mdtraj.load(tmp_path / "next" / "restarts.trr", top=run)
    assert mdtraj.compute_psi(written)[1][:, 0] == pytest.approx(psi[rows], abs=1e-4)
    sizes = np.where(np.arange(3000) % 5, np.nan, mdtraj.compute_rg(run))
    by_name, by_array = (result.average(own).by_state for own in ("radius of gyration", sizes))
    assert by_name.value == pytest.approx(by_array.value)


def test_the_smooth_surface_is_nearer_the_exact_one_than_its_histogram():
    points = np.random.default_rng(0).normal(size=(20_000, 2))
    counts, *edges = np.histogram2d(*points.T, 60)
    energy = np.log(counts.max() / np.where(counts, counts, np.nan))

    def error(energy, x, y):
        exact = (x[:, None] ** 2 + y**2) / 2
        return np.nanstd((energy - exact)[exact < 4])

    surface, middles = smoothed(edges, energy, 20_000), [(e[1:] + e[:-1]) / 2 for e in edges]
    assert error(surface.energy, *surface.grids) < 0.12 < 0.25 < error(energy, *middles)


def test_the_labels_of_states_in_one_place_do_not_meet():
    ax = Figure(figsize=(4, 3)).add_subplot(xlim=(0, 1), ylim=(0, 1))
    parts.state_badges(ax, np.arange(12), np.full((12, 2), 0.1), np.zeros((1, 2)))
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts if text.get_text()]
    assert len(boxes) == 12
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


def test_the_network_keeps_a_slow_bridge_and_drops_a_bypass():
    counts = np.kron(np.eye(2), 500 * (1 - np.eye(3)))
    counts[[2, 3, 0, 5], [3, 2, 5, 0]] = 20, 20, 1, 1
    summary = {"populations": [1 / 6] * 6, "frame_shares": [1 / 6] * 6, "slowest_route": None}
    summary |= {"transition_counts": counts, "rates": counts / 1e4}
    places, arrows, *_ = layout_of(summary)
    assert sorted(arrows.tolist()) == np.argwhere(counts > 1).tolist()
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    assert max(apart[:3, :3].max(), apart[3:, 3:].max()) < apart[:3, 3:].min()
    assert len(layout_of(summary, 0).arrows) == np.count_nonzero(counts)


def test_the_last_point_of_the_growing_data_is_the_reported_one(table_result):
    line = plots.convergence(table_result, Figure().add_subplot()).lines[1]
    assert line.get_xydata()[-1] == pytest.approx([6, table_result.summary["timescales"][0]])
