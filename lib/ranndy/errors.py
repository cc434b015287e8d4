"""What the library raises and warns with when the input is at fault."""

from collections.abc import Sequence


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the remedy."""


class RankError(InputError):
    """The data supports fewer independent functions than were asked for.

    Parameters
    ----------
    message : the cause and the remedy.
    available : how many functions it does support.
    """

    def __init__(self, message: str, available: int = 1) -> None:
        super().__init__(message)
        self.available = available


class TooLargeError(InputError):
    """The request does not fit in memory or on disk."""


class DataWarning(UserWarning):
    """Something in the input deserves a look, though the result is still right."""


def abridged(names: Sequence[str], most: int = 6, separator: str = ", ") -> str:
    """The first names, for a message that must stay one line."""
    return separator.join(names[:most]) + f"{separator}..." * (len(names) > most)
