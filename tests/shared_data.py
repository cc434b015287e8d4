"""Real public files that are kept beside the checkout, not in it."""

from pathlib import Path

import pytest

_FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data"


def shared(relative: str) -> Path:
    """The path of a shared file or folder. Skips the test if it is not there."""
    path = _FOLDER / relative
    if not path.exists():
        pytest.skip(f"../shared/data/{relative} is missing")
    return path
