"""Tables whose lines are not plain rows, rewritten as PLUMED would have written them."""

import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from ranndy.errors import InputError

Line = tuple[int, str]

# Colvars pads the name of its first column, and right-aligns the steps in twelve places.
_COLVARS_HEADER = re.compile(r"#\s*step\s")
_COLVARS_LAYOUT = re.compile(r"# step {6,}\S.*\n(?=[ \d]{12} ) *\d+ ")
_CELL = re.compile(r"\([^)]*\)|\S+")
# Enough rows of `gmx rama` for many frames of a large protein.
_RAMA_SAMPLE_ROWS = 100_000
_MOST_COPIES = 24  # of one chain in a complex
# Rows of the same chain differ by less than this share of what rows of two copies do.
_SAME_CHAIN = 0.8


def is_colvars(path: str, lines: list[str]) -> bool:
    if not lines or not _COLVARS_HEADER.match(lines[0]):
        return False
    start = "".join(lines[:2])
    return ".traj" in path[-15:] or bool(_COLVARS_LAYOUT.match(start) or re.search(r"\( ", start))


def colvars_rows(path: str, lines: Iterator[Line]) -> Iterator[Line]:
    """A vector in brackets becomes the columns name[0], name[1], ..."""
    header: Line | None = None
    for number, line in lines:
        if _COLVARS_HEADER.match(line):
            header = number, line
            continue
        if header and not line.startswith("#"):
            names, cells = header[1].lstrip("#").split(), _CELL.findall(line)
            if len(names) != len(cells):
                raise InputError(
                    f"{path}, line {number}: {len(cells)} values where there are {len(names)} "
                    "columns. Mend that line or, if the file was cut off there, remove it."
                )
            fields = [
                f"{name}[{axis}]" if cell.startswith("(") else name
                for name, cell in zip(names, cells, strict=True)
                for axis in range(cell.count(",") + 1)
            ]
            yield header[0], f"#! FIELDS {' '.join(fields)}\n"
            header = None
        yield number, re.sub(r"[(),]", " ", line) if "(" in line else line


def is_rama(axes: dict[str, str], first_row: str) -> bool:
    named = (axes.get("x", "").lower(), axes.get("y", "").lower()) == ("phi", "psi")
    return named and bool(re.fullmatch(r"\s*\S+\s+\S+\s+\w*[A-Za-z]\S*\s*", first_row))


def rama_rows(path: str, lines: Iterator[Line]) -> Iterator[Line]:
    """`gmx rama` writes a row for each residue of each frame. Those of a frame become one."""
    rows = ((n, line.split()) for n, line in lines if not line.lstrip().startswith(("#", "@", "&")))
    sample = list(islice(rows, _RAMA_SAMPLE_ROWS))
    residues = [cells[-1] for _, cells in sample[: _rows_per_frame([c for _, c in sample])]]
    yield 0, f"#! FIELDS {' '.join(f'{a}_{r}' for r in residues for a in ('phi', 'psi'))}\n"
    rows_again = chain(sample, rows)
    while frame := list(islice(rows_again, len(residues))):
        if [cells[2:] for _, cells in frame] != [[residue] for residue in residues]:
            raise InputError(
                f"{path}, line {frame[0][0]}: this frame does not list the {len(residues)} "
                "residues of the first. If the file was cut off there, remove the rest."
            )
        yield frame[0][0], " ".join(angle for _, cells in frame for angle in cells[:2]) + "\n"


def _rows_per_frame(rows: list[list[str]]) -> int:
    labels = [cells[-1] for cells in rows]
    starts = (n for n in range(1, len(labels)) if labels[n] == labels[0])
    # The last row may be cut off, and is reported later.
    period = next((n for n in starts if labels[n:-1] == labels[: -n - 1]), None)
    if period is None:
        return labels.index(labels[0], 1) if labels.count(labels[0]) > 1 else len(labels)
    # Copies of a chain have the same labels. Only their angles tell them from later frames.
    try:
        angles = np.radians(np.array([cells[:2] for cells in rows[:-1]], dtype=float))
    except ValueError:
        return period
    lags = range(period, min(period * _MOST_COPIES, len(angles) // _MOST_COPIES) + 1, period)
    change = np.array([np.mean(1 - np.cos(angles[lag:] - angles[:-lag])) for lag in lags])
    if len(lags) == 0 or change.min() >= _SAME_CHAIN * change[0]:
        return period
    return lags[int(np.argmax(change <= change.min() / _SAME_CHAIN))]
