"""What the values of a table's columns show, in one pass that stops as soon as it can."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from ranndy_app.reading.tables.table import Table

# A column that goes up this often and never down is no fluctuating quantity: the odds are 1e-6.
_FEWEST_RISES = 20


@dataclass(frozen=True)
class Extent:
    low: float
    high: float
    jump: float  # the largest change from one row to the next
    whole: bool  # whether all values are whole numbers


def scan(
    table: Table, watched: list[str], others: list[str]
) -> tuple[dict[str, Extent], list[str]]:
    """The extent of each `watched` column, and those of the `others` that only ever rise."""
    names, n = [*watched, *others], len(watched)
    low, high, jump, whole = np.full(n, np.inf), np.full(n, -np.inf), np.zeros(n), np.ones(n, bool)
    rising, rises = np.arange(n, len(names)), np.zeros(len(names), dtype=int)
    last = np.full((1, len(names)), np.nan)
    with closing(table.blocks(names, strict=False)) as blocks, np.errstate(invalid="ignore"):
        for block in blocks:
            values = block[:, :n]
            low, high = np.fmin(low, np.fmin.reduce(values)), np.fmax(high, np.fmax.reduce(values))
            jump = np.fmax(jump, np.fmax.reduce(np.abs(np.diff(values, 1, 0, last[:, :n]))))
            whole &= np.all((values == np.rint(values)) | np.isnan(values), axis=0)
            changes = np.diff(block[:, rising], 1, 0, last[:, rising])
            rises[rising] += np.sum(changes > 0, axis=0)
            rising, last = rising[~np.any(changes < 0, axis=0)], block[-1:]
            if not watched and len(rising) == 0:
                break
    extents = {name: Extent(low[i], high[i], jump[i], whole[i]) for i, name in enumerate(watched)}
    return extents, [names[column] for column in rising if rises[column] >= _FEWEST_RISES]
