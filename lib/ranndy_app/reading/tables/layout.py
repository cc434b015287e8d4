"""What pandas must be told of a text table: its delimiter, decimal mark, first row and names."""

import csv
import re
import statistics
import unicodedata
from collections.abc import Iterator

from ranndy.errors import InputError
from ranndy_app.reading.tables.column_roles import is_clock_name
from ranndy_app.reading.tables.dates import DATE

# Spreadsheets write failed cells as #N/A or #DIV/0!, and those rows must not vanish.
COMMENT = re.compile(r"[ \t]*(?!#N/A|#[A-Z/0]+[!?])(?:[#@%]|//).*")
EMPTY = ' \t\n,;|"\N{NO-BREAK SPACE}\x1a'
_MISSING = re.compile(r"\s*[+-]?(nan|na|#?n/a|null|none|nat)?\s*", re.I)
_SPELLING = str.maketrans("\N{MINUS SIGN}DdE", "-eee")
_NUMBER = {mark: re.compile(rf"[+-]?(\d+(\{mark}\d*)?|\{mark}\d+)(e[+-]?\d+)?") for mark in ".,"}
_THOUSANDS = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,' ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.' ]\d{3})+,\d*"),
}
_UNIT = re.compile(r"[(\[].*[)\]]|[fpnuµm]?s|nm|Å|rad|deg(rees?\w*)?|k(J|cal)/mol|K|UTC|-")
_OPEN_QUOTE = re.compile(r'(^|[,;\t\n])"[^"]*\Z')


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def number_in(cell: str, decimal: str) -> float | None:
    """Also with a typographic minus, Fortran's exponent or thousands separators, unlike pandas."""
    text = unicodedata.normalize("NFKC", cell).translate(_SPELLING).strip()
    if _THOUSANDS[decimal].fullmatch(text):
        text = re.sub(rf"[^\d{decimal}-]", "", text)
    return float(text.replace(",", ".")) if _NUMBER[decimal].fullmatch(text) else None


def is_numeral(cell: str) -> bool:
    return bool(_NUMBER["."].fullmatch(cell)) or any(number_in(cell, m) is not None for m in ".,")


def has_open_quote(text: str) -> bool:
    """Whether it ends within a quoted cell, which may hold line breaks."""
    return '"' in text and bool(_OPEN_QUOTE.search(text[-1000:]) and text.count('"') % 2)


def numbered_rows(lines: Iterator[str], first: int) -> Iterator[tuple[int, str]]:
    """The rows that are not blank, each with the number of its first line."""
    numbered = enumerate(lines, first)
    for number, line in numbered:
        while has_open_quote(line):
            line += next(numbered, (0, '"'))[1]
        if line.strip():
            yield number, line


def split(line: str, delimiter: str | None) -> list[str]:
    """None stands for white space."""
    if delimiter is None:
        cells = re.findall(r'"[^"]*"|[^ \t\n]+', line.partition(" #")[0])
        return [cell.strip('"').strip() for cell in cells]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a cell is beyond the size limit
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def delimiter_of(lines: list[str]) -> str | None:
    """Semicolons and tabs never fill the rows by chance, whereas commas may mark decimals."""

    def separates(mark: str, line: str) -> bool:
        if mark not in line:
            return False
        if mark == "," and len(words := split(line, None)) > 1:
            return any(mark in word and not is_numeral(word) for word in words)
        spaced = (cell.split(" ") for cell in split(line, mark) if mark == "\t" and " " in cell)
        return not any(is_numeral(c[0]) and is_numeral(c[-1]) for c in spaced)

    rows = [line for line in lines[-20:] if re.search(r"\d", line)]  # below any titles
    return next((m for m in ";\t|," if 2 * sum(separates(m, r) for r in rows) > len(rows)), None)


def decimal_of(path: str, rows: dict[int, list[str]], delimiter: str | None) -> str:
    cells = [(n, cell) for n, row in rows.items() for cell in row if "," in cell or "." in cell]
    commas = [(n, cell) for n, cell in cells if "," in cell and number_in(cell, ",") is not None]
    if not commas or len(commas) < sum(is_numeral(cell) for _, cell in cells) / 2:
        return "."
    if delimiter != ";" and all(_THOUSANDS["."].fullmatch(cell) for _, cell in commas):
        raise InputError(
            f"{path}, line {commas[0][0]}: the comma in {commas[0][1]!r} may mark decimals or "
            "thousands. Save the table with decimal points and no thousands separators."
        )
    return ","


def numeric_columns(path: str, rows: list[list[str]]) -> list[bool]:
    """A column that mixes numbers and text counts as numeric, so that bad cells are reported."""
    if not (rows := [row for row in rows if any(map(is_numeral, row))]):
        raise InputError(
            f"{path} holds no rows of numbers. Give plain text with one row per frame, in cells "
            "separated by commas, semicolons, tabs or spaces."
        )
    width = statistics.mode(map(len, reversed(rows)))
    return [
        sum(map(is_numeral, cells)) > 1
        or (any(cells) and 2 * sum(map(is_numeral, cells)) >= sum(not is_missing(c) for c in cells))
        for cells in zip(*(row for row in rows if len(row) == width), strict=True)
    ]


def _are_dates(*cells: str) -> bool:
    return all(DATE.fullmatch(cell) and not is_numeral(cell) for cell in cells)


def first_data_line(rows: dict[int, list[str]], numeric: list[bool]) -> int:
    last = rows[max(rows)]

    def is_data(row: list[str]) -> bool:
        cells = [cell for cell, wanted in zip(row, numeric, strict=False) if wanted]
        numerals = [cell for cell in cells if is_numeral(cell) or cell.lower() in ("nan", "-nan")]
        if len(row) == len(last) and any(map(_are_dates, row, last)):
            return True
        if not numerals or any(map(is_clock_name, cells)):
            return False
        # A row with a bad cell is still data, to be refused later, and not a header.
        measured = not all(map(str.isdigit, numerals)) and 2 * len(numerals) >= len(cells)
        sound = all(is_numeral(cell) or is_missing(cell) for cell in cells)
        return sound or (measured and len(row) >= len(numeric))

    first = next((number for number, row in rows.items() if is_data(row)), max(rows))
    later = [number for number in rows if number > first]
    # pandas heads unnamed columns 0, 1, 2, ...
    cells = rows[first][1:] if rows[first][0] == "" else rows[first]
    if later and cells == [str(column) for column in range(len(cells))]:
        whole = all(cell.lstrip("-").isdigit() for number in later for cell in rows[number])
        return first if whole and rows[first][0] else later[0]
    return first


def plain_names(lines: list[str], delimiter: str | None, width: int) -> list[str] | None:
    """From the last line above the data that has a name for each column, and a row of units."""
    rows = [row for line in lines[-3:] if (row := _header_cells(line, delimiter, width))]
    if len(rows) < 2:
        return [rows[0][0] or "index", *rows[0][1:]] if rows else None  # pandas leaves it unnamed
    names, units = rows[-2:]
    known = [bool(_UNIT.fullmatch(cell)) for cell in units if cell]
    timed = any(map(is_clock_name, names)) and not any(map(is_clock_name, units))
    if not (all(known) or (any(known) and timed)):
        return rows[-1]
    units = [cell.strip("()[]-") for cell in units]
    return [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]


def names_after_row_names(
    lines: list[str], delimiter: str | None, rows: list[list[str]]
) -> list[str] | None:
    """R's write.table starts each row with a number or a name, for which it has no heading."""
    names = split(lines[-1], delimiter) if lines and not COMMENT.match(lines[-1]) else []
    firsts = {row[0] for row in rows if row[0].isdigit() or not is_numeral(row[0])}
    is_header = names and len(names) == len(rows[0]) - 1 and not any(map(is_numeral, names))
    return ["index", *names] if is_header and len(firsts) == len(rows) else None


def _header_cells(line: str, delimiter: str | None, width: int) -> list[str] | None:
    text, commented = line.lstrip("#%"), line.startswith(("#", "%"))
    splits = [split(text, delimiter)]
    if delimiter is None or commented:
        with_units = re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", text)
        splits += [with_units, re.split(r"\s{2,}|\t", text.strip()), split(text, ",")]
        splits.sort(key=lambda cells: any(cell.endswith(",") for cell in cells))
    for cells in splits:
        is_title = width > 2 and sum(map(bool, cells)) <= 1 and not _UNIT.fullmatch("".join(cells))
        is_disabled_row = commented and all(map(is_numeral, cells))
        if len(cells) >= width and not (any(cells[width:]) or is_title or is_disabled_row):
            return cells[:width]
    return None
