"""Tables as CSV, Markdown and LaTeX, in which text stays text."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

from ranndy.io.records import Rows, is_number

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}


def _numeric_columns(rows: Rows) -> list[bool]:
    return [all(map(is_number, column)) for column in zip(*rows, strict=True)]


def markdown(header: Sequence[str], rows: Rows, caption: str) -> str:
    def escape(cell: Any) -> str:
        return re.sub(r"([\\`*_\[\]<>|$&~#])", r"\\\1", " ".join(str(cell).split()))

    rule = ["---:" if numeric else "---" for numeric in _numeric_columns(rows)]
    lines = [map(escape, header), rule, *(map(escape, row) for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) + f"\n{escape(caption)}\n"


def latex(header: Sequence[str], rows: Rows, caption: str) -> str:
    """A table environment that needs the packages booktabs and graphicx."""

    def escape(cell: Any) -> str:
        return "".join(
            _LATEX.get(character, character) for character in " ".join(str(cell).split())
        )

    def line(cells: Sequence[Any]) -> str:
        return " & ".join(map(escape, cells)) + r" \\"

    def stacked(title: str, side: str) -> str:
        """A long title on one line would shrink the whole table."""
        lines = r"\\".join(map(escape, textwrap.wrap(title, 12, break_long_words=False)))
        return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{lines}\end{{tabular}}"

    alignment = "".join("r" if numeric else "l" for numeric in _numeric_columns(rows))
    titles = " & ".join(map(stacked, header, alignment)) + r" \\"
    opening = [r"\begin{table}", r"\centering", rf"\caption{{{escape(caption)}}}", r"\smallskip"]
    opening += [r"\resizebox{\textwidth}{!}{%", rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    closing = [r"\bottomrule", r"\end{tabular}}", r"\end{table}", ""]
    return "\n".join([*opening, titles, r"\midrule", *map(line, rows), *closing])
