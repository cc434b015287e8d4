"""One way in to all that was stored. A model alone loads without the analysis's imports."""

import os
from pathlib import Path
from typing import Any

from ranndy.io import models


def load(path: str | os.PathLike[str]) -> Any:
    """Read a model that `ranndy.save` wrote, or a folder of results, of this release or before."""
    if not Path(path).is_dir():
        return models.load(path)
    from ranndy.analysis.result import Result

    return Result(Path(path))
