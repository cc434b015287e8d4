"""Umbrella windows, from the metadata file of Grossfield's WHAM: a path, a centre and a spring."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ranndy.errors import InputError
from ranndy_app.biased.columns import require_complete
from ranndy_app.reading.tables.column_roles import assign_roles
from ranndy_app.reading.tables.table import Table, read_columns
from ranndy_app.reading.text import read_text
from ranndy_app.units import TURNS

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
    found = []
    for line, text in enumerate(read_text(metadata).splitlines(), start=1):
        text = text.partition(" #")[0].strip(" \t\x1a\N{ZERO WIDTH NO-BREAK SPACE}")
        numbers = list[float]()
        if not text.strip() or text.startswith("#"):
            continue
        while len(words := text.rsplit(None, 1)) == 2 and (value := _number(words[1])) is not None:
            text, numbers = words[0], [value, *numbers]
        if not 2 <= len(numbers) <= 6:
            raise InputError(f"{metadata}, line {line}, is not as WHAM writes it. {_LAYOUT}")
        found.append(Listed(_located(Path(metadata).absolute(), text, line), numbers, line))
    if len(found) < 2:
        raise InputError(f"{metadata} lists fewer than two windows. {_LAYOUT}")
    return found


def _wraps(period: float, positions: list[np.ndarray], centres: np.ndarray) -> bool:
    """Whether some frames are near their centre only when a whole turn is taken off."""
    steps = np.concatenate([own - centre for own, centre in zip(positions, centres, strict=True)])
    turned = np.abs(steps - period * np.rint(steps / period))
    around = np.abs(steps) > period / 2
    near = np.quantile(turned, 0.99) < period / 4
    return bool(around.any() and near and np.ptp(centres) <= 1.001 * period)


@dataclass(frozen=True)
class Umbrella:
    variables: list[str]
    positions: list[np.ndarray]
    """Per window, (rows, variables)."""
    centres: np.ndarray
    springs: np.ndarray
    """In the energy's unit."""
    periods: np.ndarray


def _dimensions(listed: list[Listed], tables: list[Table], columns: list[list[str]]) -> int:
    """Four numbers may also be one centre and spring, a correlation time and a temperature."""
    if min(len(own.numbers) for own in listed) < 4 or min(map(len, columns)) < 2:
        return 1
    if min(len(own.numbers) for own in listed) > 4:
        return 2
    seconds = np.array([own.numbers[1] for own in listed])
    pairs = zip(tables, columns, strict=True)
    values = np.array([np.nanmedian(read_columns(table, own[1:2])) for table, own in pairs])
    follows = np.ptp(seconds) and np.median(np.abs(values - seconds)) < np.ptp(seconds) / 2
    return 2 if follows or any(own.numbers[1] <= 0 for own in listed) else 1


def read_windows(
    metadata: str,
    listed: list[Listed],
    tables: list[Table],
    periodic: dict[str, float],
    temperature: float | None,
) -> Umbrella:
    """The restrained variables are the first columns after the time, as WHAM has them."""
    layouts = {tuple(table.names): table for table in reversed(tables)}
    by_layout = {names: assign_roles(table, None) for names, table in layouts.items()}
    roles = [by_layout[tuple(table.names)] for table in tables]
    size = _dimensions(listed, tables, [own.features for own in roles])
    for own in listed:
        if min(own.numbers[size : 2 * size]) < 0:
            raise InputError(f"{metadata}, line {own.line}, has a negative spring. {_LAYOUT}")
        stated = own.numbers[2 * size + 1 :]
        if stated and temperature and not math.isclose(stated[0], temperature, rel_tol=0.005):
            raise InputError(
                f"{metadata}, line {own.line}, has the temperature {stated[0]:g}, and "
                f"--temperature is {temperature:g}. Give windows that all ran at that temperature."
            )
    positions = [read_columns(t, own.features[:size]) for t, own in zip(tables, roles, strict=True)]
    for table, own_positions in zip(tables, positions, strict=True):
        require_complete(table, own_positions, "restrained variable")
    centres = np.array([own.numbers[:size] for own in listed])
    names = roles[0].features[:size]
    known = {name: p for own in roles for name, p in own.periods.items()} | tables[0].periods
    periods = [
        (known | periodic).get(name)
        or next((t for t in TURNS if _wraps(t, [p[:, k] for p in positions], centres[:, k])), 0)
        for k, name in enumerate(names)
    ]
    springs = np.array([own.numbers[size : 2 * size] for own in listed])
    return Umbrella(names, positions, centres, springs, np.array(periods, float))
