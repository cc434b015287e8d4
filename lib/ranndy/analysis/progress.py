"""How a step tells whoever started it what it is doing."""

from collections.abc import Callable


class Progress:
    """This one stays silent."""

    def say(self, message: str) -> None:
        """A step begins."""

    def progress(self, activity: str) -> Callable[[int, int], None]:
        """A callback for (done, total)."""
        return lambda done, total: None


SILENT = Progress()
