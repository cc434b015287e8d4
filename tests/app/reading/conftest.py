import pytest

from engine_files import save
from reading_fixtures import read, refusal, write  # noqa: F401


@pytest.fixture
def top(tmp_path, run):
    """The topology of the `run` that each test module defines."""
    return save(run[0], tmp_path / "top.pdb")
