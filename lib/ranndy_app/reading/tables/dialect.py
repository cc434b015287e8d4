"""How a text table separates its cells and writes its numbers."""

import csv
import re
import unicodedata
from dataclasses import dataclass

from ranndy.errors import InputError

_SPELLING = str.maketrans(
    {"\N{MINUS SIGN}": "-", "D": "e", "d": "e"}
    | dict.fromkeys("'\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}")
)
_NUMERAL = re.compile(r"[+-]?(\d+([.,]\d+)*\.?|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_PLAIN = re.compile(r"-?\d+(\.\d*)?(e[+-]?\d+)?")
_DOTTED_DATE = re.compile(r"\d{1,4}\.\d\d?\.\d{1,4}")
_LONGEST_NUMBER = 400  # the largest double, written out
_MISSING = {"nan", "inf", "infinity", "na", "n/a", "#n/a", "null", "none", ""}
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+,\d*"),
}
_SPACED_THOUSANDS = re.compile(r"(?<=\d) (?=\d{3}(\D|$))")
_SCORED_LINES = 20  # the last of the sample, which lie below any titles
_SCORED_LETTERS = 20_000  # of each
_TIE_BREAK = 1e-3  # of two delimiters that give as many numbers, the one that splits wins


def _respelled(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell.translate(_SPELLING))


def is_numeral(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if _PLAIN.fullmatch(cell):
        return True
    if len(cell) > _LONGEST_NUMBER or _DOTTED_DATE.fullmatch(cell):
        return False
    plain = _SPACED_THOUSANDS.sub("", _respelled(cell))
    return bool(_NUMERAL.fullmatch(plain)) and min(plain.count("."), plain.count(",")) <= 1


def is_missing(cell: str) -> bool:
    return cell.lower().lstrip("+-") in _MISSING


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None  # None for runs of white space
    decimal: str = "."

    def split(self, line: str) -> list[str]:
        if self.delimiter is None:
            cells = re.findall(r'"[^"]*"|[^ \t\n]+', line.partition(" #")[0])
            return [cell.strip('"').strip() for cell in cells]
        try:
            cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error:  # a cell beyond the size limit, so this is not the delimiter
            cells = [line]
        return [cell.strip() for cell in cells]

    def number(self, cell: str) -> float:
        """Raises ValueError for anything else."""
        plain = _SPACED_THOUSANDS.sub("", _respelled(cell))
        other = "," if self.decimal == "." else "."
        if _GROUPED[self.decimal].fullmatch(plain):
            plain = plain.replace(other, "")
        if other in plain or "_" in plain:
            raise ValueError(cell)
        return float(plain.replace(",", "."))


def detect_dialect(path: str, lines: list[tuple[int, str]]) -> Dialect:
    """The dialect under which most of the numbered sample `lines` are numbers."""
    lines = [(number, line[:_SCORED_LETTERS]) for number, line in lines]

    def score(dialect: Dialect) -> tuple[bool, float]:
        rows = [
            [cell for cell in dialect.split(line) if cell] for _, line in lines[-_SCORED_LINES:]
        ]
        numerals = [sum(is_numeral(cell) or is_missing(cell) for cell in row) for row in rows]
        splits = sum(len(row) > 1 and n > 0 for row, n in zip(rows, numerals, strict=True))
        # Semicolons and tabs never occur by chance, whereas commas and spaces do.
        decisive = dialect.delimiter in (";", "\t", "|") and 2 * splits >= len(rows)
        share = sum(numerals) / max(1, sum(map(len, rows)))
        return decisive, share + _TIE_BREAK * splits / len(rows)

    delimiter = max((Dialect(d) for d in (None, ",", ";", "\t", "|")), key=score).delimiter
    if delimiter == "\t" and score(Dialect(None))[1] > score(Dialect("\t"))[1]:
        delimiter = None  # tabs and spaces mixed
    numerals = [
        (number, _respelled(cell))
        for number, line in lines
        for cell in Dialect(delimiter).split(line)
        if ("," in cell or "." in cell) and is_numeral(cell)
    ]
    commas = [(number, cell) for number, cell in numerals if cell.rfind(",") > cell.rfind(".")]
    if not commas or 2 * len(commas) < len(numerals):
        return Dialect(delimiter)
    if delimiter != ";" and all(_GROUPED["."].fullmatch(cell) for _, cell in commas):
        number, cell = commas[0]
        raise InputError(
            f"{path}, line {number}: the comma in {cell!r} may mark decimals or thousands. Save "
            "the table with decimal points and no thousands separators."
        )
    return Dialect(delimiter, ",")
