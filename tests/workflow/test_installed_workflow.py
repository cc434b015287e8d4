"""The smoke workflow and an analysis, from a built wheel and from a git URL, in empty folders."""

import csv
import json
import re
import shutil
import sys
import sysconfig
import venv
from pathlib import Path

import mdtraj
import numpy as np
import pytest

from command_line import ROOT, run, summary
from processes import autoregressive
from same_numbers import assert_same_numbers

PIP = (sys.executable, "-m", "pip", "--quiet")
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index")
SMOKE = ("paper", "--configfile", "smoke.yaml")


def lend_compiled_kernels(packages):
    """Numba takes its cache for a source file of the same size and age."""
    for cached in (ROOT / "lib").rglob("*.nb[ic]"):
        source = cached.parents[1] / f"{cached.name.partition('.')[0]}.py"
        if source.exists():
            shutil.copy(cached, packages / cached.relative_to(ROOT / "lib"))
            shutil.copystat(source, packages / source.relative_to(ROOT / "lib"))


def install(folder, source):
    """A new environment that borrows only the dependencies from this one."""
    venv.create(folder, symlinks=True)
    run(*PIP, "install", *OFFLINE, "--ignore-installed", "--prefix", folder, source)
    (packages,) = folder.glob("lib/python*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    lend_compiled_kernels(packages)
    python = folder / "bin" / "python"
    where = run(python, "-c", "import ranndy; print(ranndy.snakefile())", cwd=folder).stdout
    assert Path(where.strip()).is_relative_to(packages)
    return python, folder / "bin" / "ranndy"


@pytest.fixture(scope="module")
def installs(tmp_path_factory):
    if not shutil.which("git") or not (ROOT / ".git").exists():
        pytest.skip("Installing from a git URL needs git and a clone.")
    base = tmp_path_factory.mktemp("installs")
    # A repository of the files as they are now, so that uncommitted work is tested too.
    for name in run("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).stdout.splitlines():
        if (ROOT / name).is_file():
            (base / "source" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, base / "source" / name)
    git = (
        "git",
        "-C",
        base / "source",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.org",
    )
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "test"]):
        run(*git, *step)
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", base, base / "source")
    return {
        "wheel": install(base / "with space", next(base.glob("*.whl"))),
        "git": install(base / "git", f"git+{(base / 'source').as_uri()}"),
    }


@pytest.fixture(scope="module")
def smoke(installs, tmp_path_factory):
    run(*installs["git"], *SMOKE, "--cores", 2, cwd=(folder := tmp_path_factory.mktemp("smoke")))
    return folder / "results-smoke"


def table(results, name):
    with (results / "tables" / f"{name}.csv").open() as handle:
        return list(csv.DictReader(handle))


def test_installs_and_core_counts_give_the_same_numbers(installs, smoke, tmp_path):
    targets = ["figures/lemon_slice-clusters.png", "analyses/example/report.html"]
    targets = [f"results-smoke/{target}" for target in targets]
    run(*installs["wheel"], "paper", *targets, *SMOKE[1:], "--cores", 8, cwd=tmp_path)
    assert assert_same_numbers(tmp_path / "results-smoke", smoke, partly=True) > 40


@pytest.mark.parametrize("name", ["wheel", "git"])
def test_an_installed_ranndy_analyzes(installs, name, tmp_path):
    np.save(tmp_path / "run.npy", autoregressive(3000, 0.9))
    run(*installs[name], "analyze", "run.npy", "--lag", 1, "--out", "out", cwd=tmp_path)
    assert summary(tmp_path / "out")["eigenvalues"][1] == pytest.approx(0.9, abs=0.03)


def planned(command, results, *arguments):
    output = run(*command, *SMOKE, *arguments, "--dry-run", cwd=results.parent).stdout
    return set(re.findall(r"^(?:local)?rule (\w+):", output, re.MULTILINE))


def test_smoke_runs_every_rule_and_then_nothing(installs, smoke):
    sources = "".join(path.read_text() for path in (ROOT / "workflow" / "rules").iterdir())
    rules = {"all", *re.findall(r"^rule (\w+):", sources, re.MULTILINE)}
    assert planned(installs["git"], smoke, "--forceall") == rules
    assert planned(installs["git"], smoke) == set()


def test_a_change_reruns_what_it_affects(installs, smoke):
    command, results = installs["git"], smoke
    after_fit = {"draw", "check_claims", "paper_report", "all"}
    changed = planned(command, results, "--config", "quantum={harmonic_oscillator: {points: 200}}")
    assert changed == {"fit_quantum", *after_fit}
    (source,) = command[0].parents[1].glob("lib/*/site-packages/ranndy/systems/bickley.py")
    original = source.read_text()
    source.write_text(original.replace("SPEED = 5.4138", "SPEED = 5.4"))
    try:
        assert planned(command, results) == {"simulate_flow", "fit_flow", *after_fit}
    finally:
        source.write_text(original)


def test_figures_tables_and_structures(smoke):
    results = smoke
    figures = sorted((results / "figures").glob("*.png"))
    assert all(figure.with_suffix(s).stat().st_size for figure in figures for s in (".pdf", ".npz"))
    assert (results / "report.html").read_text().count("data:image/png") == len(figures) == 11
    times = table(results, "run_times")
    assert [row["Basis"] for row in times] == ["RaNNDy", "Optimal basis", "VAMPnet"] * 3
    assert float(times[6]["Largest eigenvalue error"]) < 0.1
    assert {row["System"] for row in table(results, "proteins")} == {"Hairpin stand-in"}
    assert "Hairpin stand-in" in (results / "tables" / "proteins.tex").read_text()
    folded, unfolded = (
        mdtraj.compute_rg(mdtraj.load(results / "structures" / f"hairpin_stand_in-{state}.pdb"))
        for state in ("folded", "unfolded")
    )
    assert folded.mean() < unfolded.mean()


def test_stand_ins_settle_no_claim_about_a_protein(smoke):
    claims = table(smoke, "claims")
    assert len(claims) == 36
    for row in claims:
        about_protein = row["claim"].startswith(("Chignolin", "NuG2"))
        assert (row["verdict"] == "needs the DESRES data") == about_protein
        assert (row["ours"] == "not run") == about_protein


def test_verdicts_rest_on_every_data_set_and_turn(smoke):
    ours = [row["ours"] for row in table(smoke, "claims")]
    assert [sum(f"in {n} data sets" in text for text in ours) for n in (2, 4)] == [4, 5]
    assert sum("in 2 turns" in text for text in ours) == 3
    figure = np.load(smoke / "figures" / "ornstein_uhlenbeck-spectrum.npz")
    assert len(np.unique(figure["floor_eigenvalues"][:, 1])) == 4
    stand_in = json.loads((smoke / "models/hairpin_stand_in/vampnet.json").read_text())
    assert len(stand_in["seconds_by_turn"]) == 2


def test_the_report_has_the_papers_numbers(smoke):
    page = (smoke / "report.html").read_text()
    figures = ["2", "3a", "3b", "3c", "3d-f", "4", "5", "7a", "S1", "8", "9"]
    assert re.findall(r"<h2>Figure (\S+)\. ", page) == figures
    assert re.findall(r"<h2>Table (\S+)\. ", page) == ["2", "3"]


def test_every_job_stays_within_the_memory_that_it_asks_for(smoke):
    logs = "".join(log.read_text() for log in smoke.rglob("*.log"))
    peaks = np.array(re.findall(r"Peak memory: (\d+) MB of (\d+) MB", logs), int)
    assert len(peaks) > 50
    assert np.all(peaks[:, 0] < peaks[:, 1])


def test_results_record_their_origin(smoke):
    record = json.loads((smoke / "provenance.json").read_text())
    assert record["config"]["network"]["widths"] == [32, 32]
    assert record["versions"]["numpy"] == np.__version__
    assert {Path(file).suffix for file in record["sha256"]} == {".dcd", ".mae", ".csv"}


def test_snakemake_makes_its_own_report(installs, smoke):
    run(*installs["git"], *SMOKE, "--report", "workflow.html", cwd=smoke.parent)
    assert "lemon_slice-clusters.png" in (smoke.parent / "workflow.html").read_text()


def test_one_line_switches_a_protein_to_real_data(installs, smoke, tmp_path):
    config = tmp_path / "real.yaml"
    config.write_text(f"proteins: {{chignolin: {{folder: {smoke / 'stand_ins'}}}}}")
    plan = run(*installs["git"], "paper", "--configfile", config, "-n", cwd=tmp_path).stdout
    assert "figures/chignolin-folding_states.png" in plan
    assert "hairpin" not in plan
