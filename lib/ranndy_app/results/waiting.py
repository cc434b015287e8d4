"""Whether a step in Python shows its progress."""

import sys
from contextlib import AbstractContextManager, closing, nullcontext

from ranndy_app.progress import SILENT, Bar, Progress


def progress_bar(task: str, wanted: bool, n_steps: int = 0) -> AbstractContextManager[Progress]:
    """In a terminal or a notebook. A pipe or a file would only collect its redraws."""
    if not (wanted and (sys.stderr.isatty() or "ipykernel" in sys.modules)):
        return nullcontext(SILENT)
    bar = Bar(1 + n_steps)
    bar.say(task)
    return closing(bar)
