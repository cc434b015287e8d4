"""One way in to all that was stored. A model alone loads without the analysis's imports."""

import os
from pathlib import Path
from typing import Any

from ranndy.io import models


def load(path: str | os.PathLike[str]) -> Any:
    """Read a model that `ranndy.save` wrote, or a folder of results or of a comparison."""
    if not Path(path).is_dir():
        return models.load(path)
    if (Path(path) / "states" / "1").is_dir() and not (Path(path) / "model.npz").exists():
        from ranndy.analysis.comparison import Comparison

        return Comparison.read(Path(path))
    from ranndy.analysis.result import Result

    return Result(Path(path))
