"""The periods of a set of tables' features: those declared, and those of angles by name."""

import re

import numpy as np

from ranndy.errors import InputError
from ranndy_app.reading.tables.table import Table
from ranndy_app.units import TURNS

_TORSION = r"(^|[^a-z])(phi|psi|chi|omega|dihedral|torsion)($|[^a-z])"
_NAMES = [rf"{_TORSION}|[ _(\[]{unit}[)\]]?$" for unit in ("rad(ians?)?", "(°|deg(rees?)?)")]
_WRAP = 0.8  # a jump by this share of a turn goes the short way, across the bound
_PRINTED_BOUND = 1.002  # pi may be printed as 3.142


def _extents(table: Table, names: list[str]) -> list[np.ndarray]:
    """Each column's lowest and highest value, and its largest jump from one row to the next."""
    low, high, jump = np.full((3, len(names)), np.nan)
    for block in table.blocks(names, strict=False):
        low, high = np.fmin(low, np.fmin.reduce(block)), np.fmax(high, np.fmax.reduce(block))
        jump = np.fmax(jump, np.fmax.reduce(np.abs(np.diff(block, axis=0)), initial=0))
    return [low, high, jump]


def periods_of(tables: list[Table], labels: list[str]) -> dict[int, float]:
    """A name leaves the unit open. A wrap settles it, and so do files with different ranges."""
    declared = [{n: own.periods[n] for n in labels if n in own.periods} for own in tables]
    for table, own in zip(tables, declared, strict=True):
        if own != declared[0]:
            raise InputError(
                f"{table.path} and {tables[0].path} declare different periodic columns. Give them "
                "the same '#! SET' lines."
            )
    periods = declared[0]
    for turn, pattern in zip(TURNS, _NAMES, strict=True):
        if periods or not (names := [n for n in labels if re.search(pattern, n, re.I)]):
            continue
        low, high, jump = np.stack([_extents(table, names) for table in tables], axis=1)
        near = np.maximum(-low, high) <= 2 * _PRINTED_BOUND * turn
        inside = near & (high - low <= _PRINTED_BOUND * turn)
        wraps = np.any(inside & (jump > _WRAP * turn), axis=0)
        if len(mixed := np.flatnonzero(wraps & ~near.all(axis=0))) and turn == TURNS[0]:
            raise InputError(
                f"The angle {names[mixed[0]]!r} wraps as radians do, and goes far beyond them in "
                f"{tables[near[:, mixed[0]].argmin()].path}. Give all files the same unit."
            )
        shifted = inside.all(axis=0) & (high.max(axis=0) - low.min(axis=0) > _PRINTED_BOUND * turn)
        if np.any(wraps | (shifted & (low.min(axis=0) < 0))):
            periods = dict.fromkeys(np.array(names)[wraps | inside.all(axis=0)].tolist(), turn)
    return {index: periods[name] for index, name in enumerate(labels) if name in periods}
