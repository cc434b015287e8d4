"""File systems without flock, as some cluster mounts are, and locks that nobody lets go."""

import errno
import fcntl
import os
from types import SimpleNamespace

import pytest
from filelock import FileLock
from numba.core import config

from ranndy import compiled
from ranndy_app.storage.folders import MARKER, claim


@pytest.fixture(params=[errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP], ids=errno.errorcode.get)
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """A kernel that is still to be compiled, and its empty cache folder."""
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiled, "PATIENCE_SECONDS", 0.1)

    @compiled.kernel()
    def doubled(x):
        return 2 * x

    return SimpleNamespace(kernel=doubled, folder=tmp_path / doubled.stats.cache_path)


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_kernels_compile_past_an_old_lock_file(no_flock, fresh):
    (fresh.folder / "compile.lock").write_text("1\nanother-node\n")
    assert (fresh.kernel(3), fresh.kernel(1.5)) == (6, 3)
    assert list(fresh.folder.glob("*.nbi"))


def test_a_stopped_job_does_not_hang_the_others(fresh, capsys):
    with FileLock(fresh.folder / "compile.lock"):
        assert fresh.kernel(3) == 6
    assert "was held" in capsys.readouterr().err


@pytest.fixture
def half_written(tmp_path):
    (tmp_path / MARKER).touch()
    (tmp_path / ".partial-1.npy").touch()
    return tmp_path / ".partial-1.npy"


def test_without_a_lock_another_runs_files_are_kept(no_flock, half_written, capsys):
    claim(half_written.parent)
    assert half_written.exists()
    assert "cannot be locked" in capsys.readouterr().err


def test_with_the_lock_a_killed_runs_files_are_cleared(half_written, capsys):
    claim(half_written.parent)
    assert not half_written.exists()
    assert capsys.readouterr().err == ""
