"""What was written for, or by, a released version keeps working."""

import os
import runpy
import subprocess
import tarfile
from html import unescape

import numpy as np
import pandas as pd
import pytest

import ranndy
from app.plumed.test_export import evaluated
from command_line import RANNDY, ROOT, run, run_here, summary
from processes import blurred, markov_chain
from ranndy_app.plumed.command import export
from ranndy_app.storage.folders import Content, content_of

RELEASE = "031b0ad"
STORED = ROOT / "tests" / "stored"


def test_a_program_for_the_release_runs():
    scope = runpy.run_path(str(STORED / "program_for_0_1_0.py"))
    assert scope["hairpin"].n_frames == 5


def test_a_results_folder_of_the_release_is_run_again_in_place(tmp_path):
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("The release is not in this checkout's history.")
    (tmp_path / "release").mkdir()
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=tmp_path / "release", check=True)
    np.save(tmp_path / "run.npy", blurred(markov_chain([[0.98, 0.02], [0.02, 0.98]], 3000)))
    command = ("analyze", "run.npy", "--lag", 2, "--components", 3, "--out", "out")
    released = os.environ | {"PYTHONPATH": str(tmp_path / "release" / "lib")}
    run(*RANNDY, *command, cwd=tmp_path, env=released)
    before = summary(tmp_path / "out")
    (tmp_path / "out" / "states" / "mine.txt").write_text("keep")
    run_here(*command, cwd=tmp_path)
    after = summary(tmp_path / "out")
    assert set(before) < set(after)
    assert after["eigenvalues"][1] == pytest.approx(before["eigenvalues"][1], abs=0.005)
    assert after["populations"] == pytest.approx(before["populations"], abs=0.02)
    assert (tmp_path / "out" / "states" / "mine.txt").read_text() == "keep"
    assert len(list(tmp_path.glob("out/data/*/features/*.npy"))) == 1


def test_a_program_for_7693426_runs():
    scope = runpy.run_path(str(STORED / "program_for_7693426.py"))
    assert scope["biased"].states.n_states == 2


@pytest.fixture(params=["saved", "biased"])
def stored(request, tmp_path):
    """A folder that 7693426 wrote, less its report and drawings, and that release's answers.

    `Result.save` wrote "saved", from two runs with an angle. `ranndy analyze --bias` wrote
    "biased". The answers' `labels` and `modes` are those of `frames`, which were not analyzed.
    """
    name = request.param
    with tarfile.open(STORED / "7693426" / f"{name}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    with np.load(STORED / "7693426" / "answers.npz") as both:
        own = {key.removeprefix(f"{name}_"): both[key] for key in both if key.startswith(name)}
    return tmp_path / name, own


def assert_whole(result, answers):
    states = result.states
    assert str(result) == answers["text"]
    assert np.array_equal(result.model.eigenvalues_, answers["eigenvalues"])
    assert np.array_equal(states.populations, answers["populations"])
    assert [len(labels) for labels in states.labels] == list(answers["lengths"])
    assert np.array_equal(np.concatenate(states.labels), answers["analyzed_labels"])
    assert np.array_equal(np.concatenate(states.representatives), answers["representatives"])


def assert_assigns(result, answers):
    new = result.assign(pd.DataFrame(answers["frames"], columns=answers["columns"]))
    assert set(answers["labels"]) == set(range(result.states.n_states))
    assert np.array_equal(new.labels[0], answers["labels"])
    assert np.allclose(new.modes[0], answers["modes"], atol=1e-3)


def test_a_stored_result_loads_whole(stored):
    folder, answers = stored
    written, result = summary(folder), ranndy.load(folder)
    assert_whole(result, answers)
    assert result.summary.items() >= written.items()


def test_a_stored_result_assigns_as_its_release_did(stored):
    folder, answers = stored
    assert_assigns(ranndy.load(folder), answers)


def test_a_stored_result_shows_its_report_and_is_saved_again(stored, tmp_path):
    folder, answers = stored
    result = ranndy.load(folder)
    page = unescape(unescape(result._repr_html_()))
    assert all(sentence in page for sentence in result.summary["headline"].split(". "))
    assert page.count("<img") == len(list(folder.glob("figures/*.png"))) >= 3
    result.save(tmp_path / "again")
    folder.rename(tmp_path / "gone")
    assert (tmp_path / "again" / "report.html").is_file()
    again = ranndy.load(tmp_path / "again")
    assert again.summary == result.summary
    assert_whole(again, answers)
    assert_assigns(again, answers)


def test_a_stored_result_exports_its_releases_modes_to_plumed(stored, tmp_path):
    folder, answers = stored
    export(folder, tmp_path / "modes.dat", None)
    columns = zip(answers["columns"], answers["frames"].T, strict=True)
    found = evaluated((tmp_path / "modes.dat").read_text(), columns)
    for mode in range(1, len(answers["populations"])):
        # A refit is within 0.01 on the analyzed frames, and new ones can lie beyond those.
        errors = np.abs(found[f"mode{mode}"] - answers["modes"][:, mode])
        assert np.quantile(errors, 0.95) <= 0.01


@pytest.fixture
def third(tmp_path):
    """The folders that 9387a46 wrote, less their pages and drawings, and that release's answers."""
    with tarfile.open(STORED / "9387a46" / "folders.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path, dict(np.load(STORED / "9387a46" / "answers.npz"))


@pytest.mark.parametrize("name", ["saved", "biased"])
def test_a_result_with_its_kinetics_answers_as_its_release_did(name, third):
    folder, answers = third
    ranndy.load(folder / name).save(folder / "again")
    (folder / name).rename(folder / "gone")
    result = ranndy.load(folder / "again")
    assert str(result) == answers[f"{name}_text"]
    assert np.array_equal(result.states.populations, answers[f"{name}_populations"])
    size = result.average("size").equilibrium  # a column that was given in memory, and no feature
    assert np.r_[size.value, size.interval] == pytest.approx(answers[f"{name}_average"])
    profile = result.free_energy("x", 8).value
    assert profile == pytest.approx(answers[f"{name}_profile"], nan_ok=True)
    new = result.assign(pd.DataFrame(answers["frames"], columns=["x", "y"]))
    assert np.array_equal(new.labels[0], answers[f"{name}_labels"])
    if name == "saved":
        assert result.states.network.rates().interval == pytest.approx(answers["saved_rates"])
    result.with_states(2).save(folder / "gone")
    assert ranndy.load(folder / "gone").analyzed().n_states == 2


def test_a_stored_comparison_and_stored_sets_stay_what_they_are(third):
    folder, answers = third
    both = ranndy.load(folder / "comparison")
    assert str(both) == answers["compared_text"]
    assert np.array_equal(both.labels["mutant"][0], answers["compared_labels"])
    both.save(folder / "comparison")
    assert "mutant" in (folder / "comparison" / "report.html").read_text()
    with pytest.raises(ranndy.InputError, match="did not write"):
        both.save(folder / "sets")
    assert content_of(folder / "sets") == Content.SETS
