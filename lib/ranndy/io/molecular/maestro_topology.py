"""The atoms of Maestro files, which mdtraj does not read."""

from pathlib import Path

from mdtraj.core.element import Element

from ranndy.errors import InputError
from ranndy.io.molecular.atom_table import AtomTable, Place
from ranndy.io.molecular.maestro import Block, read_blocks
from ranndy.molecules.elements import Clues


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
