"""The largest input that is taken, and refusing what exceeds it."""

import shutil
from pathlib import Path

from ranndy.errors import InputError, TooLargeError
from ranndy.limits import readable_size

MAX_FEATURES = 25_000
MAX_COLUMNS = 100_000
MAX_LINE_BYTES = 16_000_000
MAX_STATES, MAX_COMPONENTS = 50, 100
# Packed numbers shrink to about a third. Only what repeats without end shrinks a hundredfold.
FREE_UNPACKED_BYTES, MAX_UNPACKED_RATIO = 20_000_000, 100


def require_columns(path: str, count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(
            f"{path} has {count:,} columns, and the limit is {MAX_COLUMNS:,}. If it is saved as "
            "(features, frames), save its transpose. Otherwise save fewer columns."
        )


def require_unpackable(path: object, unpacked: int, packed: int) -> None:
    if unpacked > FREE_UNPACKED_BYTES + MAX_UNPACKED_RATIO * packed:
        raise InputError(
            f"{path} unpacks to more than the limit, which is {readable_size(FREE_UNPACKED_BYTES)} "
            f"plus {MAX_UNPACKED_RATIO} times its packed size. If it is sound, unpack it first."
        )


def require_disk(n_bytes: float, folder: Path, purpose: str, remedy: str) -> None:
    free = shutil.disk_usage(folder).free
    if n_bytes > free:
        raise TooLargeError(
            f"{purpose} would need {readable_size(n_bytes)} on disk, and {folder} has "
            f"{readable_size(free)} free. {remedy}"
        )
