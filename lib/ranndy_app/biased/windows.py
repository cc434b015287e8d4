"""Umbrella windows, from the metadata file of Grossfield's WHAM: a path, a centre and a spring."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ranndy.errors import InputError
from ranndy_app.biased.columns import require_complete
from ranndy_app.reading.tables.table import Table, read_columns
from ranndy_app.reading.text import read_text

_MOST_WINDOWS = 20_000
_HELD = 100  # kT. A restraint holds its variable below this, and an energy column lies far above.
_SAME_TEMPERATURE = 0.005
_LAYOUT = "Each line needs a file, a centre and a spring or, in two dimensions, two of each."


@dataclass(frozen=True)
class Listed:
    """A line of the metadata file."""

    path: str
    numbers: list[float]
    line: int


def _number(word: str) -> float | None:
    try:
        value = float(word.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _located(metadata: Path, name: str, line: int) -> str:
    """WHAM is run from the metadata file's folder, or from the one above it."""
    name = name.strip("\"'")
    for folder in (metadata.parent, metadata.parent.parent):
        for spelling in (name, name.replace("\\", "/")):
            if (path := folder / Path(spelling).expanduser()).is_file():
                return str(path)
    raise InputError(
        f"{metadata}, line {line}: the window's file {name} is missing. Paths count from the "
        "metadata file's folder. Correct the path, or remove the line."
    )


def listed_windows(metadata: str) -> list[Listed]:
    if not Path(metadata).is_file():
        raise InputError(f"The metadata file {metadata} is not a file. Check --windows.")
    found = list[Listed]()
    for line, text in enumerate(read_text(metadata).splitlines(), start=1):
        text = re.split(r"\s#", text)[0].strip(" \t\x1a\N{ZERO WIDTH NO-BREAK SPACE}")
        numbers = list[float]()
        if not text.strip() or text.startswith("#"):
            continue
        while len(words := text.rsplit(None, 1)) == 2 and (value := _number(words[1])) is not None:
            text, numbers = words[0], [value, *numbers]
        if not 2 <= len(numbers) <= 6:
            raise InputError(f"{metadata}, line {line}, is not as WHAM writes it. {_LAYOUT}")
        if len(found) == _MOST_WINDOWS:
            raise InputError(
                f"{metadata} lists over {_MOST_WINDOWS:,} windows, which is the limit."
            )
        found.append(Listed(_located(Path(metadata).absolute(), text, line), numbers, line))
    if len(found) < 2:
        raise InputError(f"{metadata} lists fewer than two windows. {_LAYOUT}")
    return found


def count_variables(listed: list[Listed], tables: list[Table], thermal: float) -> int:
    """Four numbers are two centres and springs, or one of each, a correlation time and a
    temperature. A series then has the potential energy where it would have a second variable."""
    counts = [len(own.numbers) for own in listed]
    if max(counts) > 4:
        return 2
    if min(counts) < 4 or min(len(table.names) for table in tables) < 3:
        return 1
    _, centres, _, springs = np.transpose([own.numbers for own in listed])
    values = np.array([np.nanmedian(table.column(table.names[2])) for table in tables])
    distances = np.abs(values - centres)
    is_held = np.quantile(springs * distances**2 / 2, 0.25) < _HELD * thermal
    follows = np.median(distances) < np.ptp(centres) / 2
    return 2 if is_held or follows or centres.min() < 0 else 1


def restraint_numbers(
    metadata: str, listed: list[Listed], size: int, temperature: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The centres and the springs, of `size` variables each."""
    whose = "the run's"
    for own in listed:
        place, stated = f"{metadata}, line {own.line},", own.numbers[2 * size + 1 :]
        if len(own.numbers) < 2 * size:
            raise InputError(f"{place} has one variable, and other lines have two. {_LAYOUT}")
        if min(own.numbers[size : 2 * size]) < 0:
            raise InputError(f"{place} has a negative spring. {_LAYOUT}")
        if stated and temperature is None:
            temperature, whose = stated[0], f"that of line {own.line}"
        if stated and not math.isclose(stated[0], temperature or 0, rel_tol=_SAME_TEMPERATURE):
            raise InputError(
                f"{place} has the temperature {stated[0]:g}, and {whose} is {temperature:.4g}. "
                "Give windows that all ran at one temperature, and give that."
            )
    numbers = np.array([own.numbers[: 2 * size] for own in listed])
    return numbers[:, :size], numbers[:, size:]


def restrained_positions(table: Table, size: int) -> np.ndarray:
    """(rows, variables). WHAM never uses the first column, and ignores further ones."""
    names = table.names[1 : 1 + size]
    if len(names) < size or table.text_columns & set(names):
        raise InputError(
            f"{table.path} is not a series as WHAM reads it. Each row needs a time or any other "
            f"first column, and then {'the variable' if size == 1 else 'the two variables'}."
        )
    positions = read_columns(table, names)
    require_complete(table, positions, "restrained variable")
    return positions
