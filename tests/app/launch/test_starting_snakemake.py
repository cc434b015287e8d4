"""Profiles, budgets and errors, on Snakemake's own parser and on small mock workflows."""

import os
import re
import sys
import threading
import tomllib

import pytest
import snakemake.cli
import snakemake.utils
import yaml

from command_line import ROOT, run
from ranndy import InputError, limits
from ranndy_app.launch import runner
from ranndy_app.locations import PROFILES
from ranndy_app.storage.folders import MARKER


@pytest.fixture(autouse=True)
def empty_home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("XDG_CONFIG_DIRS", str(tmp_path / "site"))
    monkeypatch.delenv("SNAKEMAKE_PROFILE", raising=False)
    monkeypatch.setattr(sys, "argv", sys.argv)


@pytest.fixture
def options_for(monkeypatch):
    """What Snakemake would run with, in a container of 3 cores and 10 GB on a host of 64."""
    seen = []
    monkeypatch.setattr(snakemake.cli, "args_to_api", lambda options, _: not seen.append(options))
    for module in (snakemake.cli, snakemake.utils):
        monkeypatch.setattr(module, "available_cpu_count", lambda: 64)
    monkeypatch.setattr(limits, "available_cores", lambda: 3)
    monkeypatch.setattr(limits, "memory_limit", lambda: 10**10)

    def start(*arguments):
        assert runner.snakemake(list(arguments)) == 0
        return seen.pop()

    return start


def profile(folder, text, name="config.yaml"):
    folder.mkdir(parents=True)
    (folder / name).write_text(text)
    return str(folder)


def budget(options):
    return dict(options.resources.items()).get("mem_mb")


@pytest.mark.parametrize(
    ("arguments", "cores"),
    [([], 3), (["--cores", "all"], 3), (["-c8"], 8), (["-j", "5"], 5), (["--profile", "none"], 3)],
)
def test_local_jobs_keep_to_the_container(options_for, arguments, cores):
    options = options_for(*arguments)
    assert (options.cores, options.jobs, budget(options).value) == (cores, None, 9000)


def test_the_users_resources_stand(options_for):
    assert budget(options_for("--resources", "mem_mb=500")).value == 500
    resources = options_for("--resources", "gpu=1").resources
    assert (resources["gpu"].value, resources["mem_mb"].value) == (1, 9000)


@pytest.mark.parametrize("arguments", [["--profile", "slurm"], ["--profile=slurm"]])
def test_our_profiles_are_found_past_folders_of_their_names(options_for, arguments, tmp_path):
    (tmp_path / "slurm").mkdir()
    profile(tmp_path / "default", "paper: false")
    options = options_for(*arguments)
    assert (options.executor, options.cores, options.nolock) == ("slurm", 8, True)
    assert budget(options) is None  # this host's memory does not limit the cluster


def test_a_results_folder_or_a_batch_script_is_no_profile(tmp_path):
    (tmp_path / "slurm").write_text("#!/bin/sh")
    assert runner.resolve_profile("slurm") == str(PROFILES / "slurm")
    (tmp_path / "slurm").unlink()
    profile(tmp_path / "slurm", "paper: false")
    (tmp_path / "slurm" / MARKER).touch()
    assert runner.resolve_profile("slurm") == str(PROFILES / "slurm")


def test_the_users_own_profiles_win_in_snakemakes_order(tmp_path):
    for place in ("site/snakemake", "home/snakemake", "."):
        own = profile(tmp_path / place / "slurm", "cores: 5", "profile.v9+.yaml")
        assert runner.resolve_profile("slurm") == own
    file = "slurm/profile.v9+.yaml"
    assert runner.resolve_profile(file) == str(tmp_path / file)


@pytest.mark.parametrize("text", ["retries: 1", "executor: slurm\njobs: 50"])
def test_a_profile_needs_no_cores(options_for, text, tmp_path):
    assert options_for("--profile", profile(tmp_path / "mine", text)).cores == 3


def test_the_profile_in_the_environment(options_for, tmp_path, monkeypatch):
    monkeypatch.setenv("SNAKEMAKE_PROFILE", profile(tmp_path / "mine", "cores: 5"))
    assert options_for().cores == 5
    assert options_for("--profile", "slurm").cores == 8
    monkeypatch.setenv("SNAKEMAKE_PROFILE", "slurm")
    assert options_for().executor == "slurm"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "no profile 'mine'"),
        ("executor: pigeon", "invalid choice: 'pigeon'"),
        ("partition: short", "unrecognized arguments: --partition"),
        ("cores: [", "parse config file"),
        ("cores: many", "must be integer or 'all'"),
    ],
)
def test_a_bad_profile_is_refused_at_once(text, message, tmp_path):
    if text:
        profile(tmp_path / "mine", text)
    with pytest.raises(InputError, match=message) as refusal:
        runner.resolve_profile("mine")
    assert "usage:" not in str(refusal.value)


def test_no_alarm_of_the_scheduler_delays_the_exit(monkeypatch):
    users, schedulers = threading.Timer(60, print), threading.Timer(60, print)
    monkeypatch.setattr(snakemake.cli, "args_to_api", lambda *_: not schedulers.start())
    users.start()
    runner.snakemake([])
    cancelled = users.finished.is_set(), schedulers.finished.is_set()
    users.cancel(), schedulers.cancel()
    assert cancelled == (False, True)


START = """
from pathlib import Path
from ranndy_app.launch import runner
for name in sorted(Path().glob("*.smk")):
    log = Path(name.stem, "snakemake.log")
    with runner.only_progress(log):
        status = runner.snakemake(["--snakefile", str(name), "--nocolor"])
    print(status, runner.first_error(log.parent, 0))
"""


def test_snakemakes_own_errors_are_shown(tmp_path):
    (tmp_path / "a.smk").write_text("rule a:\n input: 'absent.txt'")
    (tmp_path / "b.smk").write_text("rule b:\n shell: 'kill -9 $$'")
    (tmp_path / "c.smk").write_text("rule c:\n shell: 'exit 3'")
    # It asks for more than any budget, and gets what there is.
    (tmp_path / "d.smk").write_text("rule d:\n resources: mem_mb=10**9\n shell: 'true'")
    missing, killed, failed, greedy = run(sys.executable, "-c", START).stdout.splitlines()
    assert re.match(r"1 Snakemake stopped: MissingInput.*absent\.txt.*a/snakemake\.log", missing)
    assert killed.startswith("1 A job was killed")
    assert re.match("1 Snakemake stopped: .*exit status 3", failed)
    assert greedy == "0 None"


def test_the_most_telling_error_comes_first(tmp_path):
    def cause(name, text):
        (tmp_path / name).write_text(text)
        return runner.first_error(tmp_path, since=1)

    (tmp_path / "old.log").write_text(f"{runner.ERROR}From an earlier run.")
    os.utime(tmp_path / "old.log", (0, 0))
    stopped = "Terminating processes on user request\nError in rule solve:\n"
    assert cause("snakemake.log", stopped) is None
    refused = "Building DAG\nWorkflowError:\nsbatch: invalid partition\n[Mon Jan 1]\nrule all:\n"
    assert "WorkflowError: sbatch: invalid partition. See" in cause("snakemake.log", refused)
    crash = 'Traceback (most recent call last):\n  File "a.py"\n    f()\nKeyError: 7\n'
    assert re.match(r"A job failed with KeyError: 7\. See .*solve\.log", cause("solve.log", crash))
    assert cause("survey.log", f"{runner.ERROR}Give --dt.\n") == "Give --dt."


def test_the_conda_file_stands_alone_with_the_pinned_versions():
    def name(requirement):
        return re.split("[<>=]", requirement)[0].lower()

    *_, by_pip = yaml.safe_load((ROOT / "envs" / "environment.yaml").read_text())["dependencies"]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = (project["optional-dependencies"][extra] for extra in ("slurm", "flows"))
    needed = sum(extras, start=project["dependencies"])
    pins = {name(line): line for line in (ROOT / "envs" / "requirements.txt").read_text().split()}
    assert sorted(by_pip["pip"]) == sorted(pins[name(requirement)] for requirement in needed)
