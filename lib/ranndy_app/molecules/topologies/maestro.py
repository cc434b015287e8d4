"""The syntax of Maestro files (.mae, .cms): nested blocks of properties and tables."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from mdtraj.core.element import Element

from ranndy.errors import InputError
from ranndy_app.molecules.names import Clues
from ranndy_app.molecules.topologies.atom_table import AtomTable, Place
from ranndy_app.reading.text import open_text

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
        blocks = []
        while _NAME.match(self.text, self.place):
            blocks.append(_block(self.name(), self))
        return blocks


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


def read_maestro(path: str | Path) -> AtomTable:
    """The atoms and bonds of a .mae or .cms file, in the order of its trajectories."""
    structures = [block for block in read_blocks(path) if block.name in ("f_m_ct", "p_m_ct")]
    # A .cms file lists the whole system first, and then all of it again in parts.
    parts = [block for block in structures if block.column("s_ffio_ct_type") != ["full_system"]]
    table = AtomTable([], [], lists_all_bonds=True, standardize=False)
    try:
        for part, structure in enumerate(parts or structures):
            _add_structure(table, structure, part)
    except (ValueError, KeyError) as error:
        raise InputError(
            f"{path} has an invalid residue number, element or bond ({error}). Export it again."
        ) from None
    if not any(structure.child("m_atom").n_rows for structure in structures):
        raise InputError(
            f"{path} lists no atoms: its m_atom block is empty or missing. Give another topology "
            "of the trajectory with --top."
        )
    return table


def _add_structure(table: AtomTable, structure: Block, part: int) -> None:
    first_atom = len(table.atoms)
    real = structure.child("m_atom")
    for block in (real, structure.child("ffio_ff").child("ffio_pseudo")):
        rows = zip(
            block.column("s_m_chain_name", "s_ffio_chain_name"),
            block.column("s_m_pdb_segment_name", "s_ffio_pdb_segment_name"),
            block.column("i_m_residue_number", "i_ffio_residue_number"),
            block.column("s_m_insertion_code"),
            block.column("s_m_pdb_residue_name", "s_ffio_pdb_residue_name"),
            block.column("s_m_pdb_atom_name", "s_m_atom_name", "s_ffio_atom_name"),
            block.column("i_m_atomic_number"),
            strict=True,
        )
        for chain, segment, number, insertion, residue, name, atomic_number in rows:
            place = Place(residue or "UNK", int(number or 0), insertion, chain, segment, part)
            table.places.append(place)
            if block is real:
                symbol = _symbol(int(atomic_number or 0))
                table.atoms.append(Clues(name or symbol or "V", symbol))
            else:
                table.atoms.append(Clues(name or "V", mass=0.0))

    bonds = structure.child("m_bond")
    by_number = dict(enumerate(range(first_atom, len(table.atoms)), start=1))
    ends = zip(bonds.column("i_m_from"), bonds.column("i_m_to"), strict=True)
    table.bonds += [(by_number[int(first)], by_number[int(second)]) for first, second in ends]


def _symbol(atomic_number: int) -> str:
    if atomic_number <= 1:  # for 1, the table would give deuterium
        return "H" if atomic_number == 1 else ""
    return str(Element.getByAtomicNumber(atomic_number).symbol)
