"""Opening a stored folder."""

import os
from pathlib import Path

from ranndy_app.comparison.comparison import Comparison
from ranndy_app.results.result import Result


def load(path: str | os.PathLike[str]) -> Result | Comparison:
    folder = Path(path)
    if (folder / "states" / "1").is_dir() and not (folder / "model.npz").exists():
        return Comparison.read(folder)
    return Result(folder)
