"""The syntax of Maestro files (.mae, .cms): nested blocks of properties and tables."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from ranndy.errors import InputError
from ranndy.io.text import open_text

_SKIPPED, _QUOTED = r"(?:\s+|#[^#\n]*#?)*+", r'"(?:[^"\\]|\\.)*+"'
_NAME = re.compile(rf"{_SKIPPED}({_QUOTED}|[{{}}]|[^\s{{}}]+)", re.DOTALL)
# A value ends only at white space, as msys reads it, so it may hold a brace.
_VALUE = re.compile(rf"{_SKIPPED}({_QUOTED}|\S+)", re.DOTALL)
_DEEPEST = 50  # blocks within blocks. Real files have three.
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


class _Tokens:
    def __init__(self, text: str, value: re.Pattern[str]) -> None:
        self.text, self.place, self.value_pattern = text, 0, value

    def _take(self, pattern: re.Pattern[str]) -> str:
        if not (match := pattern.match(self.text, self.place)):
            raise SyntaxError("it ends inside a block")
        self.place = match.end()
        return match[1]

    def name(self) -> str:
        return self._take(_NAME)

    def value(self) -> str:
        return self._take(self.value_pattern)

    def blocks(self) -> list[Block]:
        found = []
        while _NAME.match(self.text, self.place):
            found.append(_block(self.name(), self))
        return found


def read_blocks(path: str | Path) -> list[Block]:
    with open_text(path, errors="replace") as handle:
        text = handle.read()
    with suppress(SyntaxError):
        return _Tokens(text, _VALUE).blocks()
    try:  # a block may close right behind its last value
        return _Tokens(text, _NAME).blocks()
    except SyntaxError as error:
        raise InputError(
            f"{path} is truncated or not a Maestro file: {error}. Copy or export it again."
        ) from None


def _block(name: str, tokens: _Tokens, depth: int = 0) -> Block:
    if name == "{":  # the version block at the top has no name
        name = ""
    elif tokens.name() != "{":
        raise SyntaxError(f"no block opens after {name[:40]!r}")
    if depth > _DEEPEST:
        raise SyntaxError(f"blocks lie more than {_DEEPEST} deep")
    keys = list(iter(tokens.name, ":::"))

    if table := _TABLE_NAME.fullmatch(name):
        n_rows, width = int(table[2][:12]), len(keys) + 1  # each row starts with its number
        cells = list(islice(iter(tokens.value, ":::"), n_rows * width))
        if len(cells) < n_rows * width or (end := tokens.name()) not in (":::", "}"):
            raise SyntaxError(f"{name[:40]} does not hold {n_rows} rows of {len(keys)} values")
        if end == ":::" and tokens.name() != "}":
            raise SyntaxError(f"{name[:40]} does not close after its rows")
        columns = {key: [*map(_value, cells[i + 1 :: width])] for i, key in enumerate(keys)}
        return Block(table[1], n_rows, columns)

    block = Block(name, 1, {key: [_value(tokens.value())] for key in keys})
    block.children = [_block(child, tokens, depth + 1) for child in iter(tokens.name, "}")]
    return block


def _value(token: str) -> str:
    if token.startswith('"'):
        return re.sub(r"\\(.)", r"\1", token[1:-1]).strip()
    return "" if token == "<>" else token


def quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
