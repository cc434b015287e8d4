"""Each command is failed amid the changes that it makes to the disk, over an earlier result."""

import errno
import hashlib
import itertools
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import ranndy
from command_line import RANNDY, refusal, run_here, summary
from exportable import colvar, two_wells
from ranndy_app import pipeline
from ranndy_app.cli import main
from ranndy_app.preparation import prepare
from ranndy_app.storage.atomic import write_text
from ranndy_app.storage.folders import Content, locked

CHANGES = ("os.rename", "os.link", "os.symlink", "os.mkdir", "os.remove", "os.rmdir")
KILLED, NAMED_THE_DISK = 9, 28
SOME_STEPS = 3  # where files are switched by the code that `test_save` kills at every step


def shown(folder):
    """What any program finds in the folder, apart from hidden and intermediate files.

    As digests, since pytest takes many minutes to show how two pages' bytes differ.
    """
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {
        str(path): hashlib.sha256((folder / path).read_bytes()).hexdigest()
        for path in paths
        if not any(part.startswith(".") or part in ("logs", "data") for part in path.parts)
    }


def _opened(descriptor):
    return str(Path(f"/proc/self/fd/{descriptor}").readlink())


def fail_at(step, how, folder, command):
    """The status of a process in which that change to the folder fails. None if there are fewer."""
    if child := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        return None if status == 99 else status
    steps, status = itertools.count(), 1

    def hook(event, arguments):
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        removes = event in ("os.remove", "os.rmdir") and arguments[1] >= 0
        inside = str(folder) in str(arguments) or (removes and str(folder) in _opened(arguments[1]))
        if (writes or event in CHANGES) and inside and next(steps) == step:
            if how == "kill":
                os._exit(KILLED)
            # Only a failed write comes without its path.
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), None if writes else folder)

    try:
        sys.addaudithook(hook)
        command()
        status = 99 if next(steps) <= step else 0
    except (OSError, ranndy.InputError) as error:
        status = NAMED_THE_DISK if "No space" in str(error) and str(folder) in str(error) else 1
    finally:
        os._exit(status)


def survives(folder, first, second, how, opens=lambda: None, every=1):
    first()
    (folder / "mine.txt").write_text("keep")
    old, backup = shown(folder), shutil.copytree(folder, folder.with_name("backup"))
    second()
    new, seen = shown(folder), set()
    assert new != old
    # A full disk takes one path through the code wherever it strikes, so fewer steps will do.
    for step in itertools.count(step=every if how == "kill" else 2 * every + 1):
        shutil.rmtree(folder)
        shutil.copytree(backup, folder)
        if (status := fail_at(step, how, folder, second)) is None:
            break
        # Making a folder that exists, or removing a file that does not, may fail unnoticed.
        assert status in ((KILLED,) if how == "kill" else (NAMED_THE_DISK, 0)), step
        left = shown(folder)
        assert left in (old, new), step
        seen.add(left == new)
        opens()
        second()
        assert shown(folder) == new, step
        leftovers = [*folder.rglob(".partial-*"), *folder.glob(".ranndy-aside")]
        assert not leftovers + [path for path in folder.rglob("*") if path.is_symlink()], step
    assert seen == {False, True}


@pytest.fixture(autouse=True)
def without_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    return [str(colvar(folder / f"run{seed}.dat", two_wells(500, seed))) for seed in range(2)]


@pytest.fixture(scope="module")
def results(inputs, tmp_path_factory):
    """Without their figures, which are files like any other, and many."""
    folders = [tmp_path_factory.mktemp("results") for _ in inputs]
    for file, folder in zip(inputs, folders, strict=True):
        ranndy.analyze(file, lag=1, components=2, out=folder, progress=False)
        for figure in folder.glob("figures/*.p??"):
            figure.unlink()
    return folders


def command_line(*words):
    def command():
        if (done := run_here(*words, check=False)).returncode:
            raise ranndy.InputError(done.stderr)

    return command


each_way = pytest.mark.parametrize("how", ["kill", "full disk"])


@each_way
def test_save(results, how, tmp_path):
    out, (old, new) = tmp_path / "out", map(ranndy.load, results)
    survives(out, lambda: old.save(out), lambda: new.save(out), how, lambda: ranndy.load(out))


@each_way
def test_assign(results, inputs, how, tmp_path):
    out = tmp_path / "out"
    commands = (command_line("assign", results[0], file, "--out", out) for file in inputs)
    survives(out, *commands, how, every=SOME_STEPS)


@each_way
def test_export(results, how, tmp_path):
    file = tmp_path / "out" / "plumed.dat"
    survives(file.parent, *(command_line("export", r, "--plumed", file) for r in results), how)


@each_way
def test_analyze(inputs, how, tmp_path, monkeypatch):
    """Each analysis is computed once, and the page is a stand-in."""
    out, computed, analyzed = tmp_path / "out", {}, pipeline.analyzed

    def once(options, store, progress):
        prepare(options, store)
        if options.files not in computed:
            computed[options.files] = analyzed(options, store)
        return computed[options.files]

    def page_of_the_summary(summary, numbers, page):
        write_text(page, summary["headline"])

    def opens_with_its_features():
        assert ranndy.load(out).analyzed()

    monkeypatch.setattr(pipeline, "analyzed", once)
    monkeypatch.setattr("ranndy_app.report.page.write_report", page_of_the_summary)
    options = ("--lag", 1, "--components", 2, "--out", out)
    commands = (command_line("analyze", file, *options) for file in inputs)
    survives(out, *commands, how, opens_with_its_features, every=SOME_STEPS)


def test_without_links_the_files_are_replaced_all_the_same(results, tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.EPERM, os.strerror(errno.EPERM))

    ranndy.load(results[1]).save(tmp_path / "plain")
    for name in ("link", "symlink"):
        monkeypatch.setattr(os, name, refuse)
        for result in results:
            ranndy.load(result).save(tmp_path / name)
        assert shown(tmp_path / name) == shown(tmp_path / "plain")


def interrupt(words, awaited):
    process = subprocess.Popen(
        words,
        start_new_session=True,
        stderr=subprocess.PIPE,
        text=True,
    )
    while not awaited.exists():
        assert process.poll() is None
        time.sleep(0.01)
    os.killpg(process.pid, signal.SIGINT)
    assert "Stopped" in process.communicate()[1]
    assert process.returncode == 130


def test_refusals_and_interrupts_leave_the_earlier_result(inputs, tmp_path):
    out, bad = tmp_path / "out", tmp_path / "bad.dat"
    bad.write_text("#! FIELDS time p.x p.y phi\n0 1 2 3\n1 1 oops 3\n2 1 2 3\n")
    analyze = ("analyze", "--out", out, inputs[0])
    run_here(*analyze)
    before = shown(out)
    assert {"report.html", "config.yaml", "model.npz", "summary.json"} < set(before)
    for others in (("--states", 5, "--components", 3), (bad,)):
        refusal(run_here(*analyze, *others, check=False))
        assert shown(out) == before

    words = list(map(str, (*RANNDY, *analyze, inputs[1])))
    interrupt(words, out / ".ranndy-aside")
    assert shown(out) == before

    (profile := tmp_path / "profile").mkdir()
    (profile / "config.yaml").write_text("cores: 1")
    interrupt([*words, "--profile", str(profile)], out / "logs" / "analyze.log")
    assert shown(out) == before

    (out / "report.html").unlink()
    run_here(*analyze)
    assert summary(out)["n_frames"] == 500
    assert shown(out)["report.html"] == before["report.html"]


def test_no_command_writes_over_its_own_input(results, inputs, tmp_path, capsys):
    saved, assigned = tmp_path / "saved", tmp_path / "assigned"
    ranndy.load(results[0]).save(saved)
    (own,) = saved.glob("projections/*.npy")
    with pytest.raises(ranndy.InputError, match="is inside"):
        ranndy.analyze(own, out=saved)
    with pytest.raises(ranndy.InputError, match="is inside"):
        ranndy.analyze(own, columns=[1], lag=1, progress=False).save(saved)
    assert own.exists()
    assert main(["assign", str(saved), inputs[1], "--out", str(assigned)]) == 0
    copy = shutil.copy(inputs[0], assigned)
    assert main(["assign", str(saved), copy, "--out", str(assigned)]) == 1
    assert "is inside" in capsys.readouterr().err
    with locked(saved, Content.ANALYSIS), pytest.raises(ranndy.InputError, match="Another run"):
        ranndy.load(results[1]).save(saved)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--states", "5", "--components", "3"], "need as many components"),
        (["--temperature", "300"], "is for biased runs"),
        (["--states", "100"], "the limit is 50"),
        (["--components", "101"], "the limit is 100"),
    ],
)
def test_options_are_refused_before_any_work(options, message, tmp_path, capsys):
    np.save(tmp_path / "run.npy", np.zeros((9, 2)))
    assert main(["analyze", str(tmp_path / "run.npy"), "--out", str(tmp_path / "out"), *options])
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
