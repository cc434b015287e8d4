"""Tables in text files: CSV, TSV, white space, and those of GROMACS, PLUMED and Colvars."""

import math
import re
import statistics
from collections import deque
from collections.abc import Callable, Generator, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from ranndy.errors import InputError
from ranndy_app.limits import MAX_COLUMNS, require_columns
from ranndy_app.reading.tables import engine_rows, headers
from ranndy_app.reading.tables.column_roles import is_clock_name
from ranndy_app.reading.tables.dialect import detect_dialect, is_missing, is_numeral
from ranndy_app.reading.tables.engine_rows import Line
from ranndy_app.reading.tables.table import BLOCK_CELLS, Table, column_names
from ranndy_app.reading.text import is_cut_short, open_text, unfinished_note

_COMMENT = ("#", "@", "%", "//")
_EMPTY = ' \t\n,;|"\N{NO-BREAK SPACE}\x1a'
# The layout is told from this many rows or, if they are long, until rows times letters reach this.
_SAMPLE_LINES, _FEWEST_LINES = 200, 4
_SAMPLE_LETTERS = 20_000_000
_MOST_HEADER_LINES = 3 * MAX_COLUMNS  # PLUMED gives two to each periodic column
_BLOCK_LINES = 50_000  # as text, a line takes more memory than its few numbers do
_DEGREES = re.compile(r"\bdeg(rees?)?\b", re.IGNORECASE)
_TIME_AXIS = re.compile(r"time|frame|step|\b[fpnuµm]?s\b|^t?$", re.IGNORECASE)


def _is_comment(line: str) -> bool:
    text = line.lstrip()
    # Spreadsheets write failed cells as #N/A or #DIV/0!, and those rows must not vanish.
    return text.startswith(_COMMENT) and not re.match(r"#(N/A|[A-Z/0]+[!?])", text)


class TextTable(Table):
    def __init__(self, path: str, size: int | None = None) -> None:
        super().__init__(path)
        self.size = size
        self.rewrite: Callable[[str, Iterator[Line]], Iterator[Line]] | None = None
        head = self._head()
        self._recognize([line for _, line in head])
        if self.rewrite:
            head = self._head()
        sample = [(number, line) for number, line in head if not _is_comment(line)]
        if not sample:
            raise InputError(f"{path} holds no rows of numbers. Leave it out.")
        self.dialect = detect_dialect(path, sample)
        rows = {number: self.dialect.split(line) for number, line in sample}
        numeric = self._numeric_columns(list(rows.values()))
        self.first_line = self._first_data_line(rows, numeric)
        above = [line.strip(" \n") for number, line in head if number < self.first_line]
        self._name_columns(above, len(numeric))
        self._refuse_ambiguous_commas([line for n, line in sample if n >= self.first_line])
        if len(numeric) == len(self.names):
            self.text_columns = {n for n, ok in zip(self.names, numeric, strict=True) if not ok}
            first = dict(zip(self.names, rows[self.first_line], strict=False))
            self.first_texts = {n: cell for n, cell in first.items() if n in self.text_columns}
        self.preamble = above
        self.header = above[-1].strip() if above else None
        self._read_axes(headers.xvg_axes(above), list(rows.values()))

    def _recognize(self, lines: list[str]) -> None:
        first_row = next((line for line in lines if not _is_comment(line)), "")
        if engine_rows.is_colvars(self.path, lines):
            self.program, self.rewrite = "Colvars", engine_rows.colvars_rows
        elif engine_rows.is_rama(headers.xvg_axes(lines), first_row):
            self.program, self.rewrite = "gmx rama", engine_rows.rama_rows
            self.notes.append("The rows of gmx rama, one for each residue, are joined into frames.")
        elif any(map(headers.plumed_fields, lines)):
            self.program, self.time_unit = "PLUMED", "ps"
            self.notes.append("PLUMED's time is taken to be in ps, its default unit.")

    def _read_axes(self, axes: dict[str, str], rows: list[list[str]]) -> None:
        """What the axes of an xvg file say about its rows and columns."""
        if self.program == "gmx rama":
            self.periods = dict.fromkeys(self.names, 360.0)
        if _DEGREES.search(axes.get("y", "")):
            self.periods = dict.fromkeys(self.names[1:], 360.0)
        if _TIME_AXIS.search(axes.get("x", "")):
            return
        # Two projections against each other have a row for each frame, and go up and down.
        firsts = [
            float(row[0]) for row in rows if re.fullmatch(r"[-+]?\d*\.?\d+(e[-+]?\d+)?", row[0])
        ]
        if re.match(r"residue|atom", axes["x"], re.IGNORECASE) or firsts == sorted(firsts):
            raise InputError(
                f"{self.path} is a plot against {axes['x']!r}, so its rows are not frames in time. "
                "Give a time series, such as those of gmx distance, angle -ov or rama."
            )

    def _lines(self) -> Iterator[Line]:
        return self.rewrite(self.path, self._raw_lines()) if self.rewrite else self._raw_lines()

    def _raw_lines(self, blank: str | None = None) -> Iterator[Line]:
        """Rows of empty cells are skipped or, between others, given as `blank`."""
        earlier, empty = deque[str](maxlen=_SAMPLE_LINES // 2), []
        # Numbers are ASCII in every code page, so an unknown one can only garble a name.
        with open_text(self.path, errors="replace", size=self.size) as handle:
            for number, line in enumerate(handle, start=1):
                if not line.strip(_EMPTY):
                    if blank and line.strip(" \t\n\x1a"):
                        empty.append((number, blank))
                    continue
                if line[-1] != "\n" and not _is_comment(line) and is_cut_short(line, earlier):
                    if (note := unfinished_note(self.path)) not in self.notes:
                        self.notes.append(note)
                    return
                if empty:
                    yield from empty
                    empty = []
                earlier.append(line)
                yield number, line.lstrip("\N{ZERO WIDTH NO-BREAK SPACE}") or " #"

    def _head(self) -> list[Line]:
        head, n_rows, n_letters = [], 0, 0
        for number, line in self._lines():
            head.append((number, line))
            if not _is_comment(line):
                n_rows, n_letters = n_rows + 1, n_letters + len(line)
                cells = max(len(line.split()), *(line.count(mark) + 1 for mark in ",;|\t"))
                require_columns(self.path, cells)
            if len(head) > _MOST_HEADER_LINES:
                break
            if n_rows >= _SAMPLE_LINES or (
                n_rows * n_letters > _SAMPLE_LETTERS and n_rows >= _FEWEST_LINES
            ):
                break
        return head

    def _numeric_columns(self, all_rows: list[list[str]]) -> list[bool]:
        """One flag per column, from the rows that look most like data."""
        rows = [row for row in all_rows if any(map(is_numeral, row))]
        if not rows:
            raise InputError(
                f"{self.path} holds no rows of numbers. Give a table with one row per frame, in "
                "cells separated by commas, semicolons, tabs or spaces."
            )
        rows = [row for row in rows if 2 * sum(map(is_numeral, row)) >= len(row)] or rows
        width = statistics.mode(len(row) for row in rows)
        columns = list(zip(*(row for row in rows if len(row) == width), strict=True))
        # A last column without values or a name is a delimiter at the end of each row.
        while not any(columns[-1]) and not any(
            len(row) == width and row[len(columns) - 1] for row in all_rows
        ):
            columns.pop()
        # A column that mixes numbers and text counts as numeric, so its bad cells are reported.
        return [
            sum(map(is_numeral, cells)) > 1
            or (any(cells) and 2 * sum(is_numeral(c) or is_missing(c) for c in cells) >= len(cells))
            for cells in columns
        ]

    def _first_data_line(self, rows: dict[int, list[str]], numeric: list[bool]) -> int:
        def is_data(row: list[str]) -> bool:
            cells = [cell for cell, wanted in zip(row, numeric, strict=False) if wanted]
            if any(map(is_clock_name, cells)):
                return False
            numerals = [c for c in cells if is_numeral(c) or c.lower().lstrip("-") == "nan"]
            # A row with a bad cell is still data, to be refused later, and not a header.
            measured = sum(not cell.isdigit() for cell in numerals)
            flawed = len(row) >= len(numeric) and measured > 0 and 2 * len(numerals) >= len(cells)
            return flawed or bool(numerals and all(is_numeral(c) or is_missing(c) for c in cells))

        first, *later = [n for n, row in rows.items() if is_data(row)] or [max(rows)]
        # pandas heads unnamed columns 0, 1, 2, ...
        cells = rows[first][1:] if rows[first][0] == "" else rows[first]
        if later and cells == [str(column) for column in range(len(cells))]:
            whole = all(cell.lstrip("-").isdigit() for n in later for cell in rows[n])
            if not whole or rows[first][0] == "":
                return later[0]
        return first

    def _name_columns(self, above: list[str], width: int) -> None:
        fields = [found for line in above if (found := headers.plumed_fields(line))]
        if fields:
            names: list[str] | None = fields[-1]
            self.periods = headers.plumed_periods(self.path, above)
        else:
            names = headers.xvg_names(above, width) or headers.plain_names(
                above, self.dialect, width
            )
        self.named = names is not None
        self.names = column_names(names or [""] * width)
        if not self.named and above and not _is_comment(above[-1]):
            self.notes.append(
                f"The line above the numbers in {Path(self.path).name} does not have {width} "
                "names, so it is taken as a title and the columns are numbered."
            )
        if any("\N{REPLACEMENT CHARACTER}" in name for name in self.names):
            self.notes.append(f"{Path(self.path).name} is not UTF-8, so names may look garbled.")

    def _refuse_ambiguous_commas(self, lines: list[str]) -> None:
        if not self.named and all(re.fullmatch(r"-?\d+,\d+", line.strip()) for line in lines):
            raise InputError(
                f"{self.path}, line {self.first_line}: {lines[0].strip()!r} may be one number "
                "with a decimal comma, or two. Use decimal points, or add a header of two names."
            )

    def _stretches(self) -> Iterator[tuple[list[str], list[Line], bool]]:
        """Blocks of data lines, each with its column names and whether it follows a header."""
        names, block, restarted, ended = self.names, list[Line](), False, False
        size = max(1, min(_BLOCK_LINES, BLOCK_CELLS // len(names)))
        # With a clock, a row of empty cells shows as a gap in time, if it is one.
        timed = self.rewrite or any(map(is_clock_name, names))
        blank = None if timed else (self.dialect.delimiter or " ").join(["nan"] * len(names))
        for number, line in self._raw_lines(blank) if blank else self._lines():
            if number < self.first_line:
                continue
            text = line.strip()
            if text[0] not in "-0123456789" or text == self.header:
                fields = headers.plumed_fields(text)
                if fields or text == self.header:
                    if block:
                        yield names, block, restarted
                    names, block, restarted = column_names(fields) if fields else names, [], True
                    continue
                ended |= text == "&"
                if text == "&" or _is_comment(text):
                    continue
            if ended:
                raise InputError(
                    f"{self.path}, line {number}: a second data set starts after '&'. Save the "
                    "sets as columns side by side, or as separate files."
                )
            block.append((number, line))
            if len(block) == size:
                yield names, block, restarted
                block, restarted = [], False
        if block:
            yield names, block, restarted

    def measure(self) -> tuple[int, list[int]]:
        n_rows, restarts = 0, []
        seen = dict.fromkeys(self.names)
        for names, block, restarted in self._stretches():
            if restarted:
                restarts.append(n_rows)
                seen |= dict.fromkeys(names)
            n_rows += len(block)
        self.later_names = list(seen)[len(self.names) :]
        return n_rows, restarts

    def blocks(self, names: list[str], *, strict: bool = True) -> Generator[np.ndarray]:
        for present, block, _ in self._stretches():
            place = {name: index for index, name in enumerate(present)}
            there = [name in place for name in names]
            if strict and not all(there):
                raise InputError(
                    f"{self.path}, line {block[0][0]}: the column {names[there.index(False)]!r} is "
                    "gone after the restart. Choose columns that are there throughout with "
                    "--columns."
                )
            columns = [place.get(name, 0) for name in names]
            values = self._parse_at_once(block, len(present))
            if values is None or np.isinf(values := values[:, columns]).any():
                values = np.array([self._parse_row(row, present, columns, strict) for row in block])
            yield values if all(there) else np.where(there, values, np.nan)

    def texts(self, name: str) -> np.ndarray:
        cells = []
        for present, block, _ in self._stretches():
            rows = (dict(zip(present, self.dialect.split(line), strict=False)) for _, line in block)
            cells += [row.get(name, "")[:100] for row in rows]
        return np.array(cells)

    def _parse_at_once(self, block: list[Line], width: int) -> np.ndarray | None:
        """The fast way, for rows of plain numbers."""
        lines = [line for _, line in block]
        if self.dialect.decimal == ",":
            if self.dialect.delimiter == "," or any("." in line for line in lines):
                return None
            lines = [line.replace(",", ".") for line in lines]
        try:
            values = np.loadtxt(
                lines, delimiter=self.dialect.delimiter, comments=None, quotechar='"', ndmin=2
            )
        except ValueError:
            return None
        return values if values.shape == (len(lines), width) else None

    def _parse_row(
        self, line: Line, names: list[str], columns: list[int], strict: bool
    ) -> list[float]:
        number, text = line
        cells = self.dialect.split(text)
        if len(cells) < len(names) or any(islice(cells, len(names), None)):
            raise InputError(
                f"{self.path}, line {number}: {len(cells)} values where there are {len(names)} "
                "columns. Mend that line or, if the file was cut off there, remove it."
            )
        values = []
        for column in columns:
            try:
                values.append(self.dialect.number(cells[column]))
            except ValueError:
                values.append(math.nan)
            absent = is_missing(cells[column]) and "inf" not in cells[column].lower()
            if strict and not math.isfinite(values[-1]) and not absent:
                raise self._bad_cell(number, names[column], cells[column])
        return values

    def _bad_cell(self, number: int, name: str, cell: str) -> InputError:
        where = f"{self.path}, line {number}, column {name!r}"
        if is_numeral(cell) and {",", "."} & set(cell) - {self.dialect.decimal}:
            return InputError(
                f"{where}: {cell!r} is ambiguous in a table whose decimal mark is "
                f"{self.dialect.decimal!r}. Use one decimal mark and no thousands separators."
            )
        return InputError(
            f"{where}: {cell[:40]!r} is not a finite number. Mend it, empty the cell, or leave the "
            "column out with --columns."
        )
