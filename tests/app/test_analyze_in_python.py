import json

import numpy as np
import pandas as pd
import pytest

import ranndy
from command_line import ROOT
from ranndy_app.inputs.from_python import sources_of
from ranndy_app.inputs.survey import survey
from ranndy_app.options import Options
from shared_data import shared


def leaves(node, path=""):
    if not isinstance(node, dict | list):
        return {path: node}
    children = node.items() if isinstance(node, dict) else enumerate(node)
    return {k: v for key, own in children for k, v in leaves(own, f"{path}/{key}").items()}


def assert_same(ours, theirs, tolerance):
    ours, theirs = leaves(ours), leaves(theirs)
    numbers = [key for key, value in theirs.items() if isinstance(value, float)]
    close = {key: pytest.approx(theirs[key], rel=tolerance) for key in numbers}
    assert ours == theirs | close


def test_a_dataframe_gives_the_numbers_of_its_file(wells, table_result, tmp_path):
    wells[0].to_csv(tmp_path / "wells.csv", index=False)
    other = ranndy.analyze(str(tmp_path / "w*.csv"), lag=2, dt="1ps", periodic="turn=360")
    assert_same(*(own.summary | {"provenance": None} for own in (table_result, other)), 1e-4)


@pytest.mark.parametrize(
    ("data", "labels", "spacing", "n_files"),
    [
        (np.arange(20.0) % 3, ["column 1"], None, 1),
        (np.ones((3, 20, 2)), ["column 1", "column 2"], None, 3),
        ([[0, 1], [1, 0], [0, 0]], ["column 1", "column 2"], None, 1),
        (pd.Series([0, 1, 0], name="force"), ["force"], None, 1),
        (pd.DataFrame({"Å": [0.0, 1, 0], "who": list("abc")}), ["Å"], None, 1),
        (pd.DataFrame({"x": [0, 1, 0]}, pd.Index([0, 2, 4], name="time (ns)")), ["x"], 2e3, 1),
        (
            pd.DataFrame({"x": [0, 1, 0]}, pd.date_range("2020", periods=3, freq="s")),
            ["x"],
            1e12,
            1,
        ),
        (pd.DataFrame(np.eye(3, 900)).add_prefix("d"), [f"d{n}" for n in range(900)], None, 1),
    ],
)
def test_names_and_times_of_data_in_memory_are_kept(data, labels, spacing, n_files):
    found = survey(Options(*sources_of(data, None)))
    assert (found.labels, found.spacing, len(found.files)) == (labels, spacing, n_files)


def test_only_true_times_of_a_trajectory_are_used(alanine_runs):
    untimed, timed = alanine_runs[0][:50], alanine_runs[0][:50]
    timed.time = 0.5 * np.arange(50)
    for trajectory, spacing in ((untimed, None), (timed, 0.5)):
        assert survey(Options(*sources_of(trajectory, None))).spacing == spacing


NOISE = np.random.default_rng(0).normal(size=(200, 2))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (NOISE, {"lagg": 2}, "Did you mean 'lag'"),
        (NOISE, {"random_state": 2}, "Did you mean 'seed'"),
        (NOISE, {"states": 2, "n_states": 2}, "given twice"),
        (NOISE, {"states": 0}, "`states` is 0"),
        (NOISE, {"periodic": 360}, "periods by column"),
        (NOISE, {"periodic": {2: 360}}, "no column 2"),
        (NOISE, {"lag": "1ns"}, "Give it with `dt`"),
        ([NOISE, abs(NOISE) * np.inf], {}, "^run-2 holds inf"),
        ([NOISE, "run.npy"], {}, "paths and tables"),
        ([], {}, "nothing"),
        (np.ones((200, 5, 3)), {}, "coordinates"),
        ("missing.xtc", {}, "does not exist"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(ranndy.InputError, match=message):
        ranndy.analyze(data, **options)


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_the_worked_notebook(tmp_path, monkeypatch):
    from matplotlib import pyplot

    cells = json.loads((ROOT / "docs" / "example.ipynb").read_text(encoding="utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert not any(cell["outputs"] for cell in code)
    (tmp_path / "shared").mkdir()
    (tmp_path / "shared" / "data").symlink_to(shared("octa-alanine").parent)
    (tmp_path / "checkout" / "docs").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "checkout" / "docs")
    pyplot.switch_backend("agg")
    scope = {}
    for cell in code:
        exec("".join(cell["source"]), scope)
    pyplot.close("all")
    rmsd, mine = scope["states"]["rmsd"], scope["mine"].states
    assert rmsd[scope["frayed"]] > 2 * rmsd[scope["folded"]]
    assert scope["shares"] == pytest.approx(mine.populations, abs=0.03)
    assert np.mean(scope["new"].labels[0] == scope["is_open"][:200]) > 0.95
