"""The examples in the docstrings and in the manual run as they are written."""

import doctest
import inspect
import os
import re
import runpy
import shlex
import subprocess
import sysconfig
from importlib import import_module

import numpy as np
import pytest

import ranndy
from command_line import ROOT, summary
from ranndy import kinetics
from ranndy_app.cli import _parser
from ranndy_app.launch.settings import load_settings, read_config

PAGES = [*ROOT.glob("*.md"), ROOT / "config" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def pages_with(language):
    found = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", found, ids=lambda page: str(page.relative_to(ROOT)))


@pytest.mark.parametrize(
    "module",
    sorted(
        {
            *ranndy._MODULE_OF.values(),
            *(getattr(kinetics, name).__module__ for name in kinetics.__all__),
        }
    ),
)
def test_docstring_examples(module):
    assert doctest.testmod(import_module(module)).failed == 0


def readme_results(scope):
    # The sine of a walk with steps of 0.2 forgets at a rate of 0.2^2 / 2 per frame.
    assert scope["model"].timescales_ == pytest.approx([50, 50], rel=0.35)


def python_results(scope):
    model, states = scope["model"], scope["states"]
    assert model.eigenvalues_[1] == pytest.approx(0.99**10, abs=0.03)
    assert model.transform(np.vstack(scope["runs"]))[:, 1:].std(axis=0) == pytest.approx(
        1, abs=0.02
    )
    assert np.array_equal(scope["staged"].eigenvalues_, model.eigenvalues_)
    assert (states.n_states, [f.code for f in scope["findings"]]) == (2, [])  # 80 crossings
    assert states.relaxation.timescales[0] == pytest.approx(99.5, rel=0.3)
    assert np.iscomplexobj(scope["driven"].eigenvalues_)
    assert scope["flow"].singular_values_[1] == pytest.approx(0.99**10, abs=0.05)
    assert scope["levels"].eigenvalues_ == pytest.approx([0.5, 1.5, 2.5, 3.5], abs=1e-3)
    assert scope["ensemble"].eigenvalues_std_[1] < 0.005


def notebook_results(scope):
    assert (scope["result"].summary["n_states"], scope["model"].lag) == (3, 2)
    labels, x = scope["new"].labels[0], scope["table"]["x"].to_numpy()[5000:]
    assert scope["new"].modes[0].shape == (1000, scope["model"].n_components)
    assert abs(x[labels == 0].mean() - x[labels == 1].mean()) > 1.5


def scikit_learn_results(scope):
    assert list(scope["modes"].columns) == ["mode0", "mode1"]
    assert abs(scope["modes"]["mode1"].corr(scope["table"]["slow"])) > 0.95
    assert scope["search"].best_score_ == pytest.approx(1 + 0.9**2, abs=0.05)
    assert list(scope["model"].feature_names_in_) == ["slow", "fast"]


def next_runs_results(scope):
    rarest = np.argmin(scope["result"].states.populations)
    assert scope["chosen"][0].state == rarest
    assert np.median(scope["starts"], axis=0)[1] > 0.7  # the shallow well lies at y = 1.5


def questions_results(scope):
    assert scope["size"].by_state.value == pytest.approx([1, 3, 2], abs=0.1)
    assert scope["folding"].value[0] == pytest.approx(3, abs=0.1)
    assert scope["routes"][0].states == [1, 2, 0]
    assert scope["coarse"].summary["n_states"] == scope["mine"].summary["n_states"] == 2
    assert "differ beyond their errors" in scope["both"].summary["headline"]


def quantum_results(scope):
    assert scope["hydrogen"].eigenvalues_ == pytest.approx([-1 / 2, -1 / 8, -1 / 18], abs=1e-8)
    assert scope["rotor"].errors_.max() < 1e-5


def oscillation_results(scope):
    assert scope["first"].period.value == pytest.approx(50, rel=0.05)
    assert scope["first"].decay.value == pytest.approx(40, rel=0.2)
    assert scope["model"].periods_[0] == pytest.approx(50, rel=0.05)


def flows_results(scope):
    paths = scope["sets"].paths[np.argsort(scope["sets"].paths[:, 0, 0])]
    assert paths[:, 0] == pytest.approx(np.array([(-1, -30), (4, -32)]), abs=0.15)
    assert paths[:, -1] == pytest.approx(np.array([(-2.6, -30), (2.4, -32)]), abs=0.15)


WHAT_PAGES_SAY = {
    "quantum.md": quantum_results,
    "oscillations.md": oscillation_results,
    "questions.md": questions_results,
    "flows.md": flows_results,
    "next-runs.md": next_runs_results,
    "scikit-learn.md": scikit_learn_results,
    "README.md": readme_results,
    "python.md": python_results,
    "notebook.md": notebook_results,
}


@pages_with("python")
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    exec("\n".join(blocks(page, "python")), scope)
    WHAT_PAGES_SAY[page.name](scope)


def test_the_first_analysis(tmp_path):
    script = blocks(ROOT / "docs" / "your-data.md", "sh")[0]
    path = f"{sysconfig.get_path('scripts')}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert "falls into 3 states" in " ".join(done.stdout.split()), done.stderr
    assert summary(tmp_path / "results-wells")["driving_features"][0][0][0] == "x"


@pages_with("sh")
def test_commands_use_real_options_and_targets(page):
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True) if line.startswith(("ranndy", "make")) else []
        if words[:2] in (["ranndy", "analyze"], ["ranndy", "sets"]):
            assert _parser().parse_args(words[1:]).out
        for word in words:
            assert not word.startswith("config/") or (ROOT / word).exists()
        if words[:1] == ["make"]:
            assert (
                subprocess.run([*words, "--dry-run"], cwd=ROOT, capture_output=True).returncode == 0
            )


@pages_with("yaml")
def test_config_examples_pass_the_schema(page, tmp_path):
    for block in blocks(page, "yaml"):
        (tmp_path / "example.yaml").write_text(block)
        assert load_settings(read_config(tmp_path / "example.yaml")) != load_settings({})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_has_every_public_name_with_all_its_parameters():
    reference = runpy.run_path(str(ROOT / "docs" / "reference.py"))
    members = dict(member for section in reference["public"]().values() for member in section)
    assert {f"ranndy.{name}" for name in ranndy.__all__} - set(members) == {
        "ranndy.kinetics",
        "ranndy.plots",
    }
    unlisted = []
    for name, thing in members.items():
        entries = re.findall(r"^(\w[\w, ]*) :", inspect.getdoc(thing) or "", re.MULTILINE)
        listed = {word for entry in entries for word in entry.split(", ")}
        unlisted += [(name, p.name) for p in reference["parameters"](thing) if p.name not in listed]
    assert unlisted == []
