from pathlib import Path

import pytest

from ranndy.errors import InputError
from ranndy_app.options import Options
from ranndy_app.reading.discovery import discover
from ranndy_app.reading.text import read_text


def touch(folder, *names):
    for name in names:
        (folder / name).write_text("x")
    return tuple(str(folder / name) for name in names)


def test_a_folder_is_sorted_naturally_and_supplies_its_topology(tmp_path):
    touch(tmp_path, "run10.xtc", "run2.xtc", "._run2.xtc", "top.pdb", "energy.xvg", "md.log")
    found = discover(Options((str(tmp_path),)))
    assert [Path(file).name for file in found.files] == ["run2.xtc", "run10.xtc"]
    assert found.run_of_file == [0, 1]
    assert found.companions == [found.topology] == [str(tmp_path / "top.pdb")]
    assert discover(Options((str(tmp_path),), pieces=True)).run_of_file == [0, 0]


def test_a_folder_of_run_folders(tmp_path):
    for name in ("run2", "run10"):
        (tmp_path / name).mkdir()
        touch(tmp_path / name, "a.dcd", "b.dcd")
    touch(tmp_path, "top.pdb", "topol.tpr", "notes.txt", "run2/summary.json")
    found = discover(Options((str(tmp_path),)))
    assert [Path(file).parent.name for file in found.files] == ["run2", "run2", "run10", "run10"]
    assert (found.run_of_file, found.topology) == ([0, 1, 2, 3], str(tmp_path / "top.pdb"))
    assert discover(Options((str(tmp_path),), pieces=True)).run_of_file == [0, 0, 1, 1]


def test_results_are_not_a_run_of_tables(tmp_path):
    for name in ("run1", "results"):
        (tmp_path / name).mkdir()
    table, *_ = touch(tmp_path, "run1/COLVAR", "results/summary.json", "results/files.csv")
    assert discover(Options((str(tmp_path),))).files == [table]


@pytest.mark.parametrize(("marker", "text"), [(".ranndy", "restarts"), (".ranndy-restarts", "")])
def test_restart_frames_are_no_run_and_runs_started_beside_them_are(tmp_path, marker, text):
    for name in ("run1", "next"):
        (tmp_path / name).mkdir()
    (tmp_path / "next" / marker).write_text(text)
    ours = touch(tmp_path / "next", "restarts.trr", "restarts.csv", "restart-1.pdb")
    run, top = touch(tmp_path, "run1/restarts.trr", "top.pdb")
    assert discover(Options((str(tmp_path),))).files == [run]
    assert discover(Options((run, ours[0]), top)).files == [run]
    with pytest.raises(InputError, match="those are no run"):
        discover(Options(ours[:1], top))
    (new,) = touch(tmp_path, "next/md.trr")
    assert discover(Options((str(tmp_path),))).files == [new, run]


def test_gromacs_parts_follow_the_file_that_they_continue(tmp_path):
    names = ["a.xtc", "a.part0002.xtc", "b.part0001.xtc", "b.part0002.xtc", "c.xtc"]
    touch(tmp_path, *names, "topol.tpr")
    found = discover(Options((str(tmp_path),)))
    assert [Path(file).name for file in found.files] == names
    assert found.run_of_file == [0, 0, 1, 1, 2]


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["a.tar.xz"], "packed archive"),
        (["a.tar.gz"], "packed archive"),
        (["a.xtc.gz"], "packed archive"),
        (["a.pkl"], "pickle"),
        (["a.psf"], "topology, not a trajectory"),
        (["a.xtc"], "--top"),
        (["a.xtc", "a.pdb"], "structure among"),
        (["a.xtc", "a.csv"], "only trajectories"),
        (["a.csv", "a.csv"], "twice"),
    ],
)
def test_unusable_files(tmp_path, names, cause):
    with pytest.raises(InputError, match=cause):
        discover(Options(touch(tmp_path, *names)))


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ([], "no trajectories"),
        (["a.xtc", "a.trr", "a.pdb"], "several formats"),
        (["a.xtc", "a.pdb", "b.gro"], "several topologies"),
    ],
)
def test_ambiguous_folders(tmp_path, names, cause):
    touch(tmp_path, *names)
    with pytest.raises(InputError, match=cause):
        discover(Options((str(tmp_path),)))


def test_options_that_do_not_apply_are_not_ignored(tmp_path):
    with pytest.raises(InputError, match="--select applies to trajectories"):
        discover(Options(touch(tmp_path, "a.csv"), select="protein"))
    with pytest.raises(InputError, match="--columns applies to tables"):
        discover(Options(touch(tmp_path, "a.h5"), columns=("x",)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_text_in_any_unicode_encoding(tmp_path, encoding):
    (tmp_path / "config").write_bytes("name: café au lait\r\nlag: 1\r\n".encode(encoding))
    assert read_text(tmp_path / "config") == "name: café au lait\nlag: 1\n"


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-be", "utf-16-le"])
def test_an_encoding_without_a_mark_is_not_guessed(tmp_path, encoding):
    (tmp_path / "config").write_bytes("name: café\n".encode(encoding))
    with pytest.raises(InputError, match="ave it as UTF-8"):
        read_text(tmp_path / "config")
