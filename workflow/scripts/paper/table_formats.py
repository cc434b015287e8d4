"""Tables as Markdown and LaTeX. pandas lays them out, and the escapes here keep text as text."""

import re
import textwrap
from typing import Any

import pandas as pd
from tabulate import LATEX_ESCAPE_RULES

from ranndy_app.storage.records import is_number

# A row that starts with [ or * would be read as an option of the line break before it.
_LATEX = str.maketrans(LATEX_ESCAPE_RULES | {"|": r"\textbar{}", "[": "{[}", "*": "{*}"})
_TITLE_WIDTH = 12  # characters. A long title on one line would shrink the whole table.


def _one_line(cell: Any) -> str:
    return " ".join(str(cell).split())


def _sides(table: pd.DataFrame) -> list[str]:
    return ["right" if numeric else "left" for numeric in table.map(is_number).all()]


def markdown(table: pd.DataFrame, caption: str) -> str:
    def escape(cell: Any) -> str:
        return re.sub(r"([\\`*_\[\]<>|$&~#])", r"\\\1", _one_line(cell))

    escaped = table.map(escape).rename(columns=escape)
    text = escaped.to_markdown(index=False, disable_numparse=True, colalign=_sides(table))
    return f"{text}\n\n{escape(caption)}\n"


def latex(table: pd.DataFrame, caption: str) -> str:
    """A table environment that needs the packages booktabs and graphicx."""

    def escape(cell: Any) -> str:
        return _one_line(cell).translate(_LATEX)

    def stacked(title: str, side: str) -> str:
        lines = textwrap.wrap(title, _TITLE_WIDTH, break_long_words=False)
        return rf"\shortstack[{side}]{{" + r"\\".join(rf"\strut {escape(x)}" for x in lines) + "}"

    sides = "".join(side[0] for side in _sides(table))
    escaped = table.map(escape).set_axis(list(map(stacked, table.columns, sides)), axis="columns")
    text = escaped.to_latex(index=False, column_format=sides, caption=escape(caption))
    opening, closing = r"\begin{tabular}", r"\end{tabular}"
    text = text.replace(opening, "\\smallskip\n\\resizebox{\\textwidth}{!}{%\n" + opening)
    return text.replace(closing, closing + "}")
