"""How a step tells whoever started it what it is doing."""

import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext

_SECONDS_BETWEEN_REDRAWS, _SECONDS_BETWEEN_LINES = 0.2, 5


class Progress:
    """This one stays silent."""

    def say(self, message: str) -> None:
        """A step begins."""

    def progress(self, activity: str) -> Callable[[int, int], None]:
        """A callback for (done, total)."""
        return lambda done, total: None


SILENT = Progress()


class PrintedProgress(Progress):
    """A line on the standard error for each step, and every few seconds within a long one."""

    def say(self, message: str) -> None:
        print(message, file=sys.stderr, flush=True)

    def progress(self, activity: str) -> Callable[[int, int], None]:
        last = time.monotonic()

        def update(done: int, total: int) -> None:
            nonlocal last
            if time.monotonic() - last > _SECONDS_BETWEEN_LINES:
                self.say(f"{activity}: {done / total:.0%}")
                last = time.monotonic()

        return update


class Bar(Progress):
    """A bar over about `n_steps` steps, for a terminal or a notebook. It is gone once closed."""

    def __init__(self, n_steps: int) -> None:
        from tqdm import tqdm

        shape = "{desc:<40.40} {bar:20} {elapsed}"
        self._bar = tqdm(total=n_steps + 1, bar_format=shape, leave=False)
        self._shown = time.monotonic()

    def say(self, message: str) -> None:
        self._bar.n = min(self._bar.n + 1, self._bar.total - 1)
        self._bar.set_description_str(message)

    def progress(self, activity: str) -> Callable[[int, int], None]:
        def update(done: int, total: int) -> None:
            self._bar.set_description_str(f"{activity}: {done / total:.0%}", refresh=False)
            if time.monotonic() - self._shown > _SECONDS_BETWEEN_REDRAWS:
                self._bar.refresh()
                self._shown = time.monotonic()

        return update

    def close(self) -> None:
        self._bar.close()


def progress_bar(task: str, wanted: bool, n_steps: int = 0) -> AbstractContextManager[Progress]:
    """In a terminal or a notebook. A pipe or a file would only collect its redraws."""
    if not (wanted and (sys.stderr.isatty() or "ipykernel" in sys.modules)):
        return nullcontext(SILENT)
    bar = Bar(1 + n_steps)
    bar.say(task)
    return closing(bar)
