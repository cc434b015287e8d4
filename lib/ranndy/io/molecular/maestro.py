"""The syntax of Maestro files (.mae, .cms): nested blocks of properties and tables."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ranndy.errors import InputError
from ranndy.io.text import open_text

_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|#[^#]*(?:#|$)|[{}]|[^\s{}]+')
_TABLE_NAME = re.compile(r"(.+)\[(\d+)\]")


@dataclass
class Block:
    """Each property holds one value per row; a block that is not a table has one row."""

    name: str
    n_rows: int
    columns: dict[str, list[str]]
    children: list["Block"] = field(default_factory=list)

    def child(self, name: str) -> "Block":
        """The first block of that name, or an empty one."""
        return next((block for block in self.children if block.name == name), Block(name, 0, {}))

    def column(self, *names: str) -> list[str]:
        """Row by row, the first of the named properties that is not blank."""
        present = [self.columns[name] for name in names if name in self.columns]
        return [
            next((values[row] for values in present if values[row]), "")
            for row in range(self.n_rows)
        ]


def read_blocks(path: str | Path) -> list[Block]:
    with open_text(path, errors="replace") as lines:
        tokens = (
            token for line in lines for token in _TOKEN.findall(line) if not token.startswith("#")
        )
        try:
            return [_block(token, tokens) for token in tokens]
        except (StopIteration, SyntaxError) as error:
            reason = str(error) or "it ends inside a block"
            raise InputError(
                f"{path} is truncated or not a Maestro file: {reason}. Copy or export it again."
            ) from None


def _block(name: str, tokens: Iterator[str]) -> Block:
    if name == "{":  # the version block at the top has no name
        name = ""
    elif next(tokens) != "{":
        raise SyntaxError(f"no block opens after {name[:40]!r}")
    keys = []
    while (token := next(tokens)) != ":::":
        keys.append(token)

    if table := _TABLE_NAME.fullmatch(name):
        cells = []
        while (token := next(tokens)) not in (":::", "}"):
            cells.append(token)
        n_rows, width = int(table[2]), len(keys) + 1  # each row starts with its number
        if len(cells) != n_rows * width or (token == ":::" and next(tokens) != "}"):
            raise SyntaxError(f"{name[:40]} does not hold {n_rows} rows of {len(keys)} values")
        columns = {key: [*map(_value, cells[i + 1 :: width])] for i, key in enumerate(keys)}
        return Block(table[1], n_rows, columns)

    block = Block(name, 1, {key: [_value(next(tokens))] for key in keys})
    while (token := next(tokens)) != "}":
        block.children.append(_block(token, tokens))
    return block


def _value(token: str) -> str:
    if token.startswith('"'):
        return re.sub(r"\\(.)", r"\1", token[1:-1]).strip()
    return "" if token == "<>" else token


def quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
