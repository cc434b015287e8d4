import json
import shutil

import numpy as np
import pytest

import ranndy
from ranndy_app.options import Options
from ranndy_app.results.assignment import assign_files
from ranndy_app.storage.records import load_arrays, read_csv, save_arrays


@pytest.fixture(scope="module")
def saved(table_result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    table_result.save(folder)
    return folder


def test_a_loaded_result_is_the_saved_one(table_result, saved):
    loaded, states = ranndy.load(saved), table_result.states
    assert loaded.summary == table_result.summary
    assert np.array_equal(loaded.states.labels, states.labels)
    assert loaded.states.representatives == states.representatives
    assert np.allclose(loaded.states.passage_times, states.passage_times)
    assert loaded._repr_html_() == table_result._repr_html_()
    assert isinstance(ranndy.load(saved / "model.npz"), ranndy.Koopman)
    assert read_csv(saved / "projections" / "files.csv")[0]["input"].startswith(str(saved))


def test_saving_replaces_only_what_was_saved(table_result, saved, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(ranndy.InputError, match="did not write"):
        table_result.save(tmp_path)
    (saved / "notes.txt").write_text("mine")
    table_result.save(saved)
    assert (saved / "notes.txt").read_text() == (tmp_path / "report.html").read_text() == "mine"


def test_the_analyzed_frames_are_assigned_as_before_whatever_the_columns_order(wells, saved):
    result, table = ranndy.load(saved), wells[0]
    new = result.assign(table[table.columns[::-1]].assign(other=1.0))
    assert np.array_equal(new.labels, result.states.labels)
    assert np.allclose(new.modes[0], result.model.transform(table.to_numpy()), atol=1e-4)
    with pytest.warns(ranndy.DataWarning, match="have no names"):
        assert np.array_equal(result.assign(table.to_numpy()[:2]).labels[0], new.labels[0][:2])


@pytest.mark.parametrize("step", [1, 20])
def test_frames_at_another_spacing_get_their_true_states(wells, table_result, step):
    table, truth = wells
    labels = table_result.assign(table[::step], dt=f"{step}ps").labels[0]
    names = [np.bincount(table_result.states.labels[0][truth == s]).argmax() for s in range(3)]
    assert np.mean(labels == np.array(names)[truth[::step]]) > 0.97


def test_other_data_is_refused_or_doubted(wells, table_result, alanine_runs, alanine_result):
    table, run = wells[0], alanine_runs[1][:20]
    with pytest.warns(ranndy.DataWarning, match="far outside"):
        table_result.assign(table * [1, 10, 1])
    renamed = run.slice(slice(None))
    renamed.topology.residue(1).resSeq = 7
    for result, data, message in (
        (table_result, table.drop(columns="turn"), "lacks columns.*turn"),
        (table_result, table.to_numpy()[:, :2], "has 2 features"),
        (table_result, run, "is of tables"),
        (alanine_result, table, "is of trajectories"),
        (alanine_result, renamed, "other features"),
    ):
        with pytest.raises(ranndy.InputError, match=message):
            result.assign(data)


def test_new_trajectories_take_the_saved_topology(alanine_runs, alanine_result, tmp_path, capsys):
    alanine_result.save(tmp_path / "old")
    alanine_runs[0].save_trr(str(tmp_path / "new.trr"))
    options = Options((str(tmp_path / "new.trr"),))
    assign_files(tmp_path / "old", options, tmp_path / "new")
    for kind in ("states", "projections"):
        old, new = (np.load(tmp_path / n) for n in (f"old/{kind}/run-1.npy", f"new/{kind}/new.npy"))
        assert np.allclose(old, new, atol=1e-3)
    assert "in state 2" in capsys.readouterr().out
    with pytest.raises(ranndy.InputError, match="did not write"):
        assign_files(tmp_path / "old", options, tmp_path / "old")


def test_results_of_the_first_release_open_as_far_as_they_can(wells, saved, tmp_path):
    folder = shutil.copytree(saved, tmp_path / "old")
    (folder / "work" / "states.npz").unlink()
    numbers = load_arrays(folder / "figures" / "numbers.npz")
    kept = {name: numbers[name] for name in numbers if not name.startswith("shown_")}
    save_arrays(folder / "figures" / "numbers.npz", **kept)
    result = ranndy.load(folder)
    assert (result.states.n_states, len(result.states.labels[0])) == (3, 6000)
    for call in (lambda: result.assign(wells[0]), lambda: ranndy.plots.trace(result)):
        with pytest.raises(ranndy.InputError, match=r"earlier release.*Run the analysis again"):
            call()


@pytest.mark.parametrize("name", ["summary.json", "work/states.npz", "figures/numbers.npz"])
def test_a_damaged_folder_is_named(saved, name, tmp_path):
    folder = shutil.copytree(saved, tmp_path / "copy")
    (folder / name).write_bytes((folder / name).read_bytes()[:100])
    with pytest.raises(ranndy.InputError, match="damaged"):
        ranndy.load(folder)
    with pytest.raises(ranndy.InputError, match="no finished analysis"):
        ranndy.load(tmp_path)


def test_saving_neither_copies_nor_deletes_the_users_own_files(saved, table_result, tmp_path):
    first = shutil.copytree(saved, tmp_path / "first")
    own = ("notes.txt", "figures/mine.png", "data/input/features/mine.npy", "states/mine.npy")
    for name in own:
        (first / name).write_text("of the first")
    ranndy.load(first).save(second := tmp_path / "second")
    assert [name for name in own if (second / name).exists()] == []
    for name in own:
        (second / name).write_text("of the second")
    table_result.with_states(2).save(second)
    assert {(second / name).read_text() for name in own} == {"of the second"}


def test_saving_does_not_overwrite_a_file_of_the_user_with_a_results_name(saved, tmp_path):
    first = shutil.copytree(saved, tmp_path / "first")
    listed = json.loads((first / "work" / "written.json").read_text())
    name = next(name for name in listed if name.startswith("states/"))
    listed.remove(name)
    (first / "work" / "written.json").write_text(json.dumps(listed))
    (first / name).write_text("mine")
    with pytest.raises(ranndy.InputError, match="would overwrite states/"):
        ranndy.load(saved).save(first)
    assert (first / name).read_text() == "mine"


def test_data_from_memory_stays_with_a_result_that_moves(wells, tmp_path):
    table = wells[0].assign(**{"Å": np.arange(6000) % 2, "who": "me"})
    result = ranndy.analyze(table, columns=[1], lag=2, out=tmp_path / "here", progress=False)
    (tmp_path / "here").rename(tmp_path / "there")
    assert result.average("Å").equilibrium.value == pytest.approx(0.5, abs=0.02)
    assert ranndy.load(tmp_path / "there").average("Å").equilibrium.value == pytest.approx(
        result.average("Å").equilibrium.value
    )


@pytest.mark.parametrize(
    ("marker", "text"), [(".ranndy", "comparison"), (".ranndy-sets", ""), (".ranndy", "")]
)
def test_an_analysis_replaces_no_comparison_flow_or_paper(table_result, marker, text, tmp_path):
    (tmp_path / marker).write_text(text)
    (tmp_path / "report.html").touch()
    with pytest.raises(ranndy.InputError, match="did not write"):
        table_result.save(tmp_path)


def test_frames_far_from_all_that_was_analyzed_get_no_state(wells, table_result):
    table = wells[0][:300].copy()
    table.iloc[100:200, 1] = 10
    with pytest.warns(ranndy.DataWarning, match="100 of 300 frames"):
        new = table_result.assign(table)
    assert np.array_equal(np.flatnonzero(new.labels[0] < 0), range(100, 200))
    assert np.array_equal(np.isnan(new.modes[0][:, 1]), new.labels[0] < 0)


@pytest.mark.parametrize("apart", ["run2", "elsewhere/far/below"])
def test_the_report_does_not_say_where_the_files_lie(wells, apart, tmp_path):
    files = [tmp_path / "Ann's <secret>" / place / "data.csv" for place in ("run1", apart)]
    for file in files:
        file.parent.mkdir(parents=True)
        file.write_text(wells[0].iloc[:600, :2].add(len(str(file))).to_csv(index=False))
    ranndy.analyze(files, lag=1, states=1, out=tmp_path / "out", progress=False)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "data.csv" in page
    assert "secret" not in page
    assert tmp_path.name not in page
